"""Gives each column of a training table its role, and reports how the file was read."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import Labels, as_labels
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.roles.categories import unsuitable
from conformal_pce.tables.roles.choice import choose, name_of, without
from conformal_pce.tables.roles.inputs import ReadInputs, read_inputs
from conformal_pce.tables.roles.marks import marked_columns
from conformal_pce.tables.roles.results import first_result
from conformal_pce.tables.roles.selection import find, reference, select
from conformal_pce.tables.roles.skips import Skip, why_skipped
from conformal_pce.tables.roles.status import failed_rows, find_status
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
    """By default the last usable column is the output, and the other usable ones are the inputs.

    `declared` has what the caller said of each input, in order, whether or not it has names.
    """
    skips = {column.position: skip for column in table.columns if (skip := why_skipped(column, table))}
    by_default = [column for column in table.columns if column.position not in skips]
    ignored = select(table, ignore, by_default, "ignore")
    listed = [*filter(None, find(table, [*(inputs or ()), *(outputs or ())], by_default)), *ignored]
    status, status_columns = find_status(table, {c.position for c in [*listed, *filter(None, [groups])]})
    skips |= {column.position: Skip("status") for column in status_columns}
    skips |= {column.position: Skip("ignored") for column in ignored}
    if groups and is_label(groups):
        skips[groups.position] = Skip("groups")
    xs, ys, assumed = choose(table, inputs, outputs, skips, len(declared))
    if not (inputs or declared):
        failed = np.isnan([column.values for _, column in ys]).any(axis=0) | (
            status.failed if status else False
        )
        found = [column for _, column in xs if column.position in skips or not column.contents.fault]
        if len(odd := unsuitable(found, [column for _, column in ys], np.asarray(failed))) < len(xs):
            xs, skips = [(name, column) for name, column in xs if column.position not in odd], skips | odd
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
    if groups and not inputs and groups.position in {c.position for c in by_default} and is_label(groups):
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
        status=status,
        ignored=tuple(column.heading.name for column in ignored if failed_rows(column) is not None),
        labels=table.rows,
        warnings=tuple(notices),
        group_names=run_numbers(table, [column for _, column in xs + ys]),
        source=_report(table, xs, ys, skips) | {"suggested_outputs": results},
    )


def group_column(table: Table, name: str) -> Column:
    """Return the column that `groups` refers to."""
    return select(table, [name], [c for c in table.columns if not why_skipped(c, table)], "groups")[0]


def run_numbers(table: Table, used: Sequence[Column]) -> Labels | None:
    """Return what tells the groups apart in the file itself: run numbers that repeat, or else its blocks."""
    for column in without(table.columns, used):
        skip = why_skipped(column, table)
        if skip and skip.reason == "run number" and 1 < len(set(labels := column.as_labels())) < table.height:
            return labels
    return None if table.blocks is None else as_labels(table.blocks.tolist())


def _likely_results(xs: Chosen, runs: ReadInputs) -> Chosen:
    start = first_result(runs.x, np.isin(np.arange(len(xs)), runs.detected))
    return [] if start is None else xs[start:]


def is_label(column: Column) -> bool:
    """A column of fractions, or one with a unit, is a quantity that also happens to name the groups."""
    return not column.heading.unit and not (column.values % 1 > 0).any()


def _fail_short_rows(table: Table, y: FloatArray) -> None:
    """A line that stops before its result is a failed run. In any other, cells may have slipped."""
    complete = ~np.isnan(y[table.short_rows]).any(axis=1)
    if complete.any():
        raise table.short_row_error(table.short_rows[complete])
    y[table.short_rows] = np.nan


def _report(table: Table, xs: Chosen, ys: Chosen, skips: dict[int, Skip]) -> dict[str, object]:
    roles = {column.position: (name, "input") for name, column in xs}
    roles |= {column.position: (name, "output") for name, column in ys}
    columns = []
    for column in table.columns:
        name, role = roles.get(column.position, (name_of(column), "skipped"))
        reason = skips.get(column.position, Skip("not chosen")).reason if role == "skipped" else None
        columns.append({"name": name, "unit": column.heading.unit, "role": role, "reason": reason})
    return {
        **{field: table.source.get(field) for field in _SOURCE_FIELDS},
        "rows": table.height,
        "skipped_lines": table.source.get("skipped_lines", []),
        "columns": columns,
    }
