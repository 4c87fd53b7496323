"""Chooses a table's inputs and outputs, and reports how the file was read."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import Labels, as_labels
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.levels import holds_labels
from conformal_pce.tables.matching import describe_columns, duplicate_error
from conformal_pce.tables.roles.inputs import ReadInputs, read_inputs
from conformal_pce.tables.roles.marks import marked_columns
from conformal_pce.tables.roles.results import first_result
from conformal_pce.tables.roles.selection import find, reference, select
from conformal_pce.tables.roles.skips import Skip, why_skipped
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import (
    Chosen,
    assume_output,
    input_warnings,
    result_warnings,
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
    xs, ys, assumed = _choose(table, inputs, outputs, skips, len(declared))
    notices = [*table.notices, *([assume_output(table, xs, ys[0], skips)] if assumed else [])]
    advice = " To leave the column out, put its name or position in `ignore`."
    runs = read_inputs(table, xs, declared, "" if inputs else advice)
    y = np.stack([table.numbers(column, "" if outputs else advice) for _, column in ys], axis=1)
    _fail_short_rows(table, y)
    notices += [*runs.notices, *(column.contents.notice for _, column in ys if column.contents.notice)]
    usable = [column for column in table.columns if column.position not in skips]
    notices += unused_columns(usable, xs + ys) if inputs else input_warnings(xs, ys, skips)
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
    for column in _without(table.columns, used):
        skip = why_skipped(column, table)
        if skip and skip.reason == "run number" and 1 < len(set(labels := column.as_labels())) < table.height:
            return labels
    return None if table.blocks is None else as_labels(table.blocks.tolist())


def _choose(
    table: Table,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    skips: dict[int, Skip],
    count: int,
) -> tuple[Chosen, Chosen, bool]:
    """Return the inputs, the outputs, and whether those were a guess. `count` is how many inputs were listed.

    Marks in the file, and categories, add to the `skips` and take from them.
    """
    marked_inputs, marked = marked_columns(table)
    if table.results_from:
        marked_inputs, marked = (
            list(table.columns[: table.results_from - 1]),
            list(table.columns[table.results_from - 1 :]),
        )
    results = [column for column in marked if column.position not in skips]
    if not inputs and (marked_inputs or (marked and outputs)):
        spare = _without(table.columns, marked_inputs) if marked_inputs else marked
        skips |= {c.position: Skip("not marked as an input") for c in spare if _can_be_input(c, skips)}
    usable = [column for column in table.columns if column.position not in skips]
    usable = sorted([*usable, *_without(results, usable)], key=lambda column: column.position)
    categories = [
        column for column in table.columns if column.position in skips and _can_be_input(column, skips)
    ]
    choose = _choose_by_name if table.named else _choose_by_position
    xs, ys = choose(table, inputs or None, outputs or None, _Offer(usable, results, categories, count))
    _check_choice(xs, ys)
    return xs, ys, not (outputs or results)


def _can_be_input(column: Column, skips: dict[int, Skip]) -> bool:
    return column.position not in skips or skips[column.position].is_category


def _likely_results(xs: Chosen, runs: ReadInputs) -> Chosen:
    start = first_result(runs.x, np.isin(np.arange(len(xs)), runs.detected))
    return [] if start is None else xs[start:]


def is_label(column: Column) -> bool:
    """A column of fractions, or one with a unit, is a quantity that also happens to name the groups."""
    return not column.heading.unit and not (column.values % 1 > 0).any()


def _without(columns: Sequence[Column], others: Sequence[Column]) -> list[Column]:
    taken = {column.position for column in others}
    return [column for column in columns if column.position not in taken]


@dataclass(frozen=True)
class _Offer:
    """The `usable` columns of numbers, those of them that are marked as `results`, and the `categories`."""

    usable: list[Column]
    results: list[Column]
    categories: list[Column]
    count: int

    def inputs(self, ys: Sequence[Column]) -> list[Column]:
        """A list of `count` inputs that fits the numbers alone was written with no thought of categories."""
        numbers = _without(self.usable, [*ys, *self.results])
        found = [] if self.count == len(numbers) > 0 else _without(self.categories, ys)
        return sorted([*numbers, *found], key=lambda column: column.position)


def _choose_by_name(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, offer: _Offer
) -> tuple[Chosen, Chosen]:
    xs = select(table, inputs or (), offer.usable, "inputs")
    default = _without(offer.results, xs) or _without(offer.usable, xs)[-1:]
    ys = select(table, outputs, offer.usable, "outputs") if outputs else default
    return [(_name(column), column) for column in xs or offer.inputs(ys)], [(_name(c), c) for c in ys]


def _name(column: Column) -> str:
    return column.heading.name or f"column {column.position}"


def _choose_by_position(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, offer: _Offer
) -> tuple[Chosen, Chosen]:
    """Names that refer to no column label the columns in order: inputs first, outputs last."""
    usable = offer.usable
    found = find(table, inputs or (), usable)
    xs = [column for column in found if column] if all(found) else []
    if outputs and all(find(table, outputs, usable)):
        ys = select(table, outputs, usable, "outputs")
    else:
        ys = offer.results or _without(usable, xs)[-len(outputs or "y") :]
    rest = offer.inputs(ys)
    if inputs and not xs and len(rest) < len(inputs) == len(table.columns) - len(ys):
        rest = _without(table.columns, ys)  # What looked like a run number or a label has been given a name.
    if (inputs and not xs and len(inputs) != len(rest)) or (outputs and len(outputs) != len(ys)):
        raise InputError(
            "unknown_column",
            f"The file has no names and {len(rest) + len(ys)} columns of data, which does not fit "
            f"{quote_all([*(inputs or ()), *(outputs or ())])}. Name every column in order, or choose "
            "columns by position, counted from 1.",
        )
    return _label(xs or rest, inputs, "x"), _label(ys, outputs, "y")


def _label(columns: Sequence[Column], given: Sequence[str] | None, letter: str) -> Chosen:
    """Only the numbers are counted, so that a column of text does not change their names."""
    position = r"\s*\d+\s*" if letter == "x" else r"\s*x?\d+\s*"
    if given and not all(re.fullmatch(position, name) for name in given):
        return list(zip(given, columns, strict=True))
    if letter == "y" and len(columns) == 1:
        return [("y", columns[0])]
    numbers = (f"{letter}{index}" for index in range(1, len(columns) + 1))
    return [(_name(column) if holds_labels(column) else next(numbers), column) for column in columns]


def _check_choice(xs: Chosen, ys: Chosen) -> None:
    if not xs or not ys:
        found = describe_columns([column for _, column in xs + ys]) or "none"
        raise InputError(
            "too_few_columns",
            f"Training needs an input and an output, and the usable columns of numbers are: {found}. "
            "Choose columns with `inputs` and `outputs`, or set `delimiter` if they were not told apart.",
        )
    by_name: defaultdict[str, list[Column]] = defaultdict(list)
    seen: set[int] = set()
    for name, column in xs + ys:
        if column.position in seen:
            raise InputError("duplicate_column", f"The {column.label} is chosen twice. Give it one role.")
        seen.add(column.position)
        by_name[name].append(column)
    for name, columns in by_name.items():
        if len(columns) > 1:
            raise duplicate_error(name, columns)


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
        name, role = roles.get(column.position, (_name(column), "skipped"))
        reason = skips.get(column.position, Skip("not chosen")).reason if role == "skipped" else None
        columns.append({"name": name, "unit": column.heading.unit, "role": role, "reason": reason})
    return {
        **{field: table.source.get(field) for field in _SOURCE_FIELDS},
        "rows": table.height,
        "skipped_lines": table.source.get("skipped_lines", []),
        "columns": columns,
    }
