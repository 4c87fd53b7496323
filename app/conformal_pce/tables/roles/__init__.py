"""Reads a training table's columns in their roles, and reports how the file was read."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.roles.assignment import Assignment, assign
from conformal_pce.tables.roles.choice import check_choice, without
from conformal_pce.tables.roles.inputs import ReadInputs, read_inputs
from conformal_pce.tables.roles.marks import marked_columns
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
from conformal_pce.tables.table import Column, Table

_SOURCE_FIELDS = ("format", "encoding", "delimiter", "decimal", "sheet", "header_line", "unit_line")


def training_runs(
    table: Table,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    ignore: Sequence[str] = (),
    groups: Column | None = None,
    declared: Sequence[Input] = (),
) -> Runs:
    """`declared` has what the caller said of each input, in order, whether or not it has names."""
    roles = assign(table, inputs, outputs, ignore, groups, len(declared))
    xs, ys, assumed, skips = roles.xs, roles.ys, roles.assumed, roles.skips
    check_choice(xs, ys)
    notices = [*table.notices, *([assume_output(table, xs, ys[0], skips)] if assumed else [])]
    advice = " To leave the column out, put its name or position in `ignore`."
    runs = read_inputs(table, xs, declared, "" if inputs else advice)
    y = np.stack([table.numbers(column, "" if outputs else advice) for _, column in ys], axis=1)
    _fail_short_rows(table, y)
    notices += [*runs.notices, *(column.contents.notice for _, column in ys if column.contents.notice)]
    usable = [column for column in table.columns if column.position not in skips]
    notices += unused_columns(usable if inputs else without(usable, marked_columns(table)[1]), xs + ys)
    notices += status_warnings(xs + ys, skips) if inputs else input_warnings(xs, ys, skips)
    suggested = [] if inputs or not assumed else _likely_results(xs, runs)
    notices += result_warnings(table, suggested, ys)
    if groups and groups.position in {column.position for _, column in ys}:
        raise InputError(
            "invalid_groups", f"The {groups.label} is an output, and results must not decide groups."
        )
    if groups and not inputs and groups.position not in roles.own_skips and is_label(groups):
        message = (
            f"The {groups.label} names the groups, so it is no input. If it is one, list it in `inputs`."
        )
        notices.append(Notice("column_skipped", message))
    results = [reference(column, table) for _, column in suggested + ys] if suggested else None
    return Runs(
        x=runs.x,
        y=y,
        inputs=runs.inputs,
        detected=runs.detected,
        outputs=[Output(name, column.heading.unit) for name, column in ys],
        status=roles.status,
        ignored=tuple(column.heading.name for column in roles.ignored if failed_rows(column) is not None),
        labels=table.rows,
        warnings=tuple(notices),
        group_names=roles.group_names,
        source=_report(table, roles) | {"suggested_outputs": results},
    )


def group_column(table: Table, name: str) -> Column:
    """Return the column that `groups` refers to."""
    # Only a table with no names needs its usable columns counted, as x1, x2 and so on.
    usable = [] if table.named else [c for c in table.columns if not why_skipped(c, table)]
    return select(table, [name], usable, "groups")[0]


def _likely_results(xs: Chosen, runs: ReadInputs) -> Chosen:
    start = first_result(runs.x, np.isin(np.arange(len(xs)), runs.detected))
    return [] if start is None else xs[start:]


def _fail_short_rows(table: Table, y: FloatArray) -> None:
    """A line that stops before its result is a failed run. In any other, cells may have slipped."""
    complete = ~np.isnan(y[table.short_rows]).any(axis=1)
    if complete.any():
        raise table.short_row_error(table.short_rows[complete])
    y[table.short_rows] = np.nan


def _report(table: Table, roles: Assignment) -> dict[str, object]:
    columns = [
        {"name": name, "unit": column.heading.unit, "role": role, "reason": reason}
        for column, (name, role, reason) in zip(table.columns, roles.roles(), strict=True)
    ]
    return {
        **{field: table.source.get(field) for field in _SOURCE_FIELDS},
        "rows": table.height,
        "skipped_lines": table.source.get("skipped_lines", []),
        "columns": columns,
    }
