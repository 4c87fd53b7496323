"""Runs whose `x` and `y` come apart in a request or a call, so that no column needs to be told its role."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from conformal_pce.common.codes import Severity
from conformal_pce.common.labels import Labels
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Query, Runs, Status
from conformal_pce.data.variables import Output, declared_marginal, name_inputs, name_outputs
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.queries import line_up, query_columns, with_levels
from conformal_pce.tables.roles.assignment import assign, run_numbers
from conformal_pce.tables.roles.choice import without
from conformal_pce.tables.roles.reading import ReadInputs, read_inputs, read_outputs
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import Chosen, status_warnings
from conformal_pce.tables.table import Column, Table, about
from conformal_pce.tables.values import Values, as_rows


@dataclass(frozen=True)
class _InputColumns:
    """The columns of `x` that are inputs, and what its other columns say of the runs."""

    chosen: Chosen
    notices: list[Notice] = field(default_factory=list)
    status: Status | None = None
    run_numbers: Labels | None = None


def runs_apart(x: Values, y: Values, roles: Roles, groups: Column | None) -> Runs:
    """Return the runs. `groups` is the column of `x` that names their groups, if there is one."""
    if roles.ignore:
        raise InputError("invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out.")
    declared = roles.inputs or ()
    has_categories = any(isinstance(declared_marginal(variable), Categorical) for variable in declared)
    x = with_levels(x, has_categories)
    if isinstance(x, Table):
        if len(x.short_rows):
            raise x.short_row_error(x.short_rows)
        columns = _input_columns(x, roles, groups)
        points = read_inputs(x, columns.chosen, declared)
    else:
        columns = _InputColumns([])
        # A copy, so that the caller's later edits cannot reach the model.
        rows = as_rows(x, "x").copy()
        points = ReadInputs(rows, name_inputs(roles.inputs, rows.shape[1]), (), [])
    results, outputs = _training_results(y, roles.output_names)
    return Runs(
        x=points.x,
        y=results.x,
        inputs=points.inputs,
        outputs=outputs,
        detected=points.detected,
        status=columns.status,
        warnings=(*columns.notices, *points.notices, *results.warnings),
        group_names=columns.run_numbers,
    )


def _input_columns(x: Table, roles: Roles, groups: Column | None) -> _InputColumns:
    """Columns bring their own names and units."""
    if x.source.get("format") == "rows":
        names = [str(variable.name) for variable in name_inputs(roles.inputs, len(x.columns))]
        return _InputColumns(list(zip(names, x.columns, strict=True)))
    notices = list(x.notices)
    skips = None
    severity: Severity = "note"
    names = roles.input_names
    if names:
        _, by_place = line_up(x, names, ())
        kept = list(by_place.values())
        chosen = [(names[n], column) for n, column in by_place.items()]
        status, status_columns = find_status(x, {column.position for column in kept})
        unused = without(x.columns, [*kept, *status_columns, *filter(None, [groups])])
        message = "Columns that were not used: {}."
    else:
        default = assign(x, groups=groups, count=len(roles.inputs or ()), has_results=False)
        kept = [column for _, column in default.xs]
        status = default.status
        skips = default.inherent_skips
        if not kept:
            raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
        chosen = [(column.heading.name or f"x{n}", column) for n, column in enumerate(kept, 1)]
        notices += status_warnings(chosen, default.skips)
        unused = without(x.columns, kept)
        message = "Not taken as inputs: {}. To use one, list it in `inputs`."
        if any(default.skips[column.position].is_doubtful for column in unused):
            severity = "caution"
    if unused:
        message = message.format(describe_columns(unused))
        subject = about(column.name for column in unused)
        notices.append(Notice("columns_ignored", message, severity=severity, **subject))
    numbers = run_numbers(x, kept, skips) if x.named else None
    return _InputColumns(chosen, notices, status, numbers)


def _training_results(y: Values, names: Sequence[str] | None) -> tuple[Query, list[Output]]:
    if not isinstance(y, Table):
        rows = as_rows(y, "y").copy()
        return Query(x=rows), list(map(Output, name_outputs(names, rows.shape[1])))
    if names:
        units = [column.heading.unit if column else None for column in match_names(names, y.columns)]
        return query_columns(y, names, units, outputs=names), list(map(Output, names, units))
    if y.named:
        outputs = [Output(column.heading.name, column.heading.unit) for column in y.columns]
    else:
        outputs = list(map(Output, name_outputs(names, len(y.columns))))
    values, notices = read_outputs(
        y, [(output.name, column) for output, column in zip(outputs, y.columns, strict=True)]
    )
    return Query(x=values, warnings=(*y.notices, *notices)), outputs
