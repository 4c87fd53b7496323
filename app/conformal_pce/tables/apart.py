"""Runs whose `x` and `y` come apart in a request or a call, so that no column needs to be told its role."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Query, Runs, Status
from conformal_pce.data.variables import Output, declared_marginal, name_inputs, name_outputs
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.queries import line_up, query_columns, with_levels
from conformal_pce.tables.roles import is_label, run_numbers
from conformal_pce.tables.roles.categories import unsuitable
from conformal_pce.tables.roles.inputs import ReadInputs, read_inputs
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.roles.skips import Skip, why_skipped
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import Chosen
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.values import Values, as_rows


def runs_apart(x: Values, y: Values, roles: Roles, groups: Column | None) -> Runs:
    """Return the runs. `groups` is the column of `x` that names their groups, if there is one."""
    if roles.ignore:
        raise InputError("invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out.")
    declared = roles.inputs or ()
    x = with_levels(x, any(isinstance(declared_marginal(own), Categorical) for own in declared))
    if isinstance(x, Table):
        chosen, warnings, status = _training_columns(x, roles, groups)
        points = read_inputs(x, chosen, declared)
        numbers = run_numbers(x, [column for _, column in chosen]) if x.named else None
    else:
        # A copy, so that the caller's later edits cannot reach the model.
        rows, warnings, status, numbers = as_rows(x, "x").copy(), [], None, None
        points = ReadInputs(rows, name_inputs(roles.inputs, rows.shape[1]), (), [])
    results, outputs = _training_results(y, roles.output_names)
    return Runs(
        x=points.x,
        y=results.x,
        inputs=points.inputs,
        outputs=outputs,
        detected=points.detected,
        status=status,
        warnings=(*warnings, *points.notices, *results.warnings),
        group_names=numbers,
    )


def _training_columns(
    x: Table, roles: Roles, groups: Column | None
) -> tuple[Chosen, list[Notice], Status | None]:
    """Values keyed by name bring their own names and units, unless `roles` chooses among them."""
    if x.source.get("format") == "rows":
        return (
            list(
                zip((str(i.name) for i in name_inputs(roles.inputs, len(x.columns))), x.columns, strict=True)
            ),
            [],
            None,
        )
    if names := roles.input_names:
        found, notices = line_up(x, names, ())[1], list(x.notices)
        kept, chosen = list(found.values()), [(names[n], column) for n, column in found.items()]
        status = find_status(x, {column.position for column in kept})[0]
        message = "Columns that were not used: {}."
    else:
        (status, marks), notices = find_status(x, ()), []
        skips = {
            c.position: Skip("groups") if c is groups and is_label(c) else why_skipped(c, x)
            for c in x.columns
        }
        skips |= {column.position: Skip("status") for column in marks}
        kept = [c for c in x.columns if not skips[c.position]]
        if not 0 < len(roles.inputs or ()) == len(kept):
            kept = [c for c in x.columns if not (skip := skips[c.position]) or skip.is_category]
            sound = [column for column in kept if skips[column.position] or not column.contents.fault]
            odd = unsuitable(sound, (), status.failed if status else np.zeros(x.height, dtype=bool))
            kept = [column for column in kept if column.position not in odd] or kept
        if not kept:
            raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
        chosen = [(c.heading.name or f"x{n}", c) for n, c in enumerate(kept, 1)]
        message = "Not taken as inputs: {}. To use one, list it in `inputs`."
    used = {column.position for column in kept}
    if unused := [column for column in x.columns if column.position not in used]:
        notices.append(Notice("columns_ignored", message.format(describe_columns(unused))))
    return chosen, notices, status


def _training_results(y: Values, names: Sequence[str] | None) -> tuple[Query, list[Output]]:
    if not isinstance(y, Table):
        results = Query(x=as_rows(y, "y").copy())
    elif names:
        units = [column.heading.unit if column else None for column in match_names(names, y.columns)]
        return query_columns(y, names, units), list(map(Output, names, units))
    else:
        results = Query(x=np.stack(list(map(y.numbers, y.columns)), axis=1))
        if y.named:
            return results, [Output(column.heading.name, column.heading.unit) for column in y.columns]
    return results, list(map(Output, name_outputs(names, results.x.shape[1])))
