"""Reads a training table's columns in their roles, and reports how the file was read."""

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Output
from conformal_pce.errors import InputError
from conformal_pce.tables.roles.assignment import Assignment, assign
from conformal_pce.tables.roles.choice import check_choice, without
from conformal_pce.tables.roles.marks import marked_columns
from conformal_pce.tables.roles.reading import ReadInputs, read_inputs, read_outputs
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.roles.results import first_result
from conformal_pce.tables.roles.selection import reference, select
from conformal_pce.tables.roles.skips import is_label, why_skipped
from conformal_pce.tables.roles.status import failed_rows
from conformal_pce.tables.roles.warnings import (
    Chosen,
    assume_output,
    input_warnings,
    result_warnings,
    status_warnings,
    unused_columns,
)
from conformal_pce.tables.table import Column, Table, about, about_outputs

_SOURCE_FIELDS = ("format", "encoding", "delimiter", "decimal", "sheet", "header_line", "unit_line")
_LEAVE_OUT = " To leave the column out, put its name or position in `ignore`."


def training_runs(table: Table, roles: Roles, groups: Column | None = None) -> Runs:
    """Read a table as the `roles` ask. `groups` is the column that they name as the groups, if any."""
    inputs = roles.input_names or None
    outputs = roles.output_names
    declared = roles.inputs or ()
    assignment = assign(table, inputs, outputs, roles.ignore, groups, len(declared))
    xs = assignment.xs
    ys = assignment.ys
    check_choice(xs, ys)
    notices = list(table.notices)
    if assignment.assumed:
        notices.append(assume_output(table, xs, ys[0], assignment.skips))

    points = read_inputs(table, xs, declared, "" if inputs else _LEAVE_OUT)
    y, output_notices = read_outputs(table, ys, "" if outputs else _LEAVE_OUT)
    _fail_short_rows(table, y)
    notices += points.notices
    notices += output_notices

    usable = [column for column in table.columns if column.position not in assignment.skips]
    likely_results: Chosen = []
    if inputs:
        notices += unused_columns(usable, xs + ys, "note")
        notices += status_warnings(xs + ys, assignment.skips)
    else:
        _, marked_results = marked_columns(table)
        notices += unused_columns(without(usable, marked_results), xs + ys, "caution")
        # Inputs that were declared in order would no longer fit if a column were left out.
        ignored = None if declared else assignment.ignored
        notices += input_warnings(table, xs, ys, assignment.skips, ignored)
        if assignment.assumed:
            likely_results = _likely_results(xs, points)
    notices += result_warnings(table, likely_results, ys)
    if groups:
        notices += _check_groups(groups, assignment, inputs_listed=bool(inputs))

    suggested_outputs = None
    if likely_results:
        suggested_outputs = [reference(column, table) for _, column in likely_results + ys]
    ignored_statuses = [column for column in assignment.ignored if failed_rows(column) is not None]
    return Runs(
        x=points.x,
        y=y,
        inputs=points.inputs,
        detected=points.detected,
        outputs=[Output(name, column.heading.unit) for name, column in ys],
        status=assignment.status,
        ignored=tuple(column.heading.name for column in ignored_statuses),
        labels=table.rows,
        warnings=tuple(notices),
        group_names=assignment.group_names,
        source=_report(table, assignment) | {"suggested_outputs": suggested_outputs},
    )


def group_column(table: Table, name: str) -> Column:
    """Return the column that `groups` refers to."""
    # Only a table with no names needs its usable columns counted, as x1, x2 and so on.
    usable = [] if table.named else [column for column in table.columns if not why_skipped(column, table)]
    return select(table, [name], usable, "groups")[0]


def _likely_results(xs: Chosen, points: ReadInputs) -> Chosen:
    categorical = np.isin(np.arange(len(xs)), points.detected)
    start = first_result(points.x, categorical)
    return [] if start is None else xs[start:]


def _check_groups(groups: Column, assignment: Assignment, inputs_listed: bool) -> list[Notice]:
    """Refuse groups that are an output, and say so if they would otherwise have been an input."""
    for name, column in assignment.ys:
        if column.position == groups.position:
            message = f"The {groups.label} is an output, and results must not decide groups."
            raise InputError("invalid_groups", message, **about_outputs([name]))
    if inputs_listed or groups.position in assignment.inherent_skips or not is_label(groups):
        return []
    message = f"The {groups.label} names the groups, so it is no input. If it is one, list it in `inputs`."
    return [Notice("column_skipped", message, **about([groups.name]))]


def _fail_short_rows(table: Table, y: FloatArray) -> None:
    """A line that stops before its result is a failed run. In any other, cells may have slipped."""
    complete = ~np.isnan(y[table.short_rows]).any(axis=1)
    if complete.any():
        raise table.short_row_error(table.short_rows[complete])
    y[table.short_rows] = np.nan


def _report(table: Table, assignment: Assignment) -> dict[str, object]:
    columns = [
        {"name": name, "unit": column.heading.unit, "role": role, "reason": reason}
        for column, (name, role, reason) in zip(table.columns, assignment.roles(), strict=True)
    ]
    return {
        **{field: table.source.get(field) for field in _SOURCE_FIELDS},
        "rows": table.height,
        "skipped_lines": table.source.get("skipped_lines", []),
        "columns": columns,
    }
