"""Chooses a table's inputs and outputs, and reports how the file was read."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import Labels
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import Input, Output
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, duplicate_error, match_names
from conformal_pce.tables.names import fold
from conformal_pce.tables.roles.skips import Skip, why_skipped
from conformal_pce.tables.roles.warnings import Chosen, assume_output, input_warnings, unused_columns
from conformal_pce.tables.table import Column, Table

_SOURCE_FIELDS = ("format", "encoding", "delimiter", "decimal", "sheet", "header_line", "unit_line")


def training_runs(
    table: Table,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    ignore: Sequence[str] = (),
    groups: Column | None = None,
) -> Runs:
    """By default the last usable column is the output, and the other usable ones are the inputs."""
    skips = {column.position: skip for column in table.columns if (skip := why_skipped(column, table))}
    by_default = [column for column in table.columns if column.position not in skips]
    skips |= {column.position: Skip("ignored") for column in _select(table, ignore, by_default, "ignore")}
    if groups and is_label(groups):
        skips[groups.position] = Skip("groups")
    usable = [column for column in table.columns if column.position not in skips]
    choose = _choose_by_name if table.named else _choose_by_position
    xs, ys = choose(table, inputs or None, outputs or None, usable)
    _check_choice(xs, ys)
    notices = list(table.notices)
    if not outputs:
        notices.append(assume_output(table, xs, ys[0], skips))
    advice = " To leave the column out, put its name or position in `ignore`."
    x = table.numbers([column for _, column in xs], "" if inputs else advice)
    y = table.numbers([column for _, column in ys], "" if outputs else advice)
    _fail_short_rows(table, y)
    notices += [column.contents.notice for _, column in xs + ys if column.contents.notice]
    notices += unused_columns(usable, xs + ys) if inputs else input_warnings(xs, ys, skips)
    if groups and groups.position in {column.position for _, column in ys}:
        raise InputError(
            "invalid_groups", f"The {groups.label} is an output, and results must not decide groups."
        )
    if groups and not inputs and groups.position in {c.position for c in by_default} and is_label(groups):
        message = (
            f"The {groups.label} names the groups, so it is no input. If it is one, list it in `inputs`."
        )
        notices.append(Notice("column_skipped", message))
    return Runs(
        x=x,
        y=y,
        inputs=[Input(name, unit=column.heading.unit) for name, column in xs],
        outputs=[Output(name, column.heading.unit) for name, column in ys],
        labels=table.rows,
        warnings=tuple(notices),
        group_names=run_numbers(table, [column for _, column in xs + ys]),
        source=_report(table, xs, ys, skips),
    )


def group_column(table: Table, name: str) -> Column:
    """Return the column that `groups` refers to."""
    return _select(table, [name], [c for c in table.columns if not why_skipped(c, table)], "groups")[0]


def run_numbers(table: Table, used: Sequence[Column]) -> Labels | None:
    """Return what tells the groups apart in the file itself: a column of run numbers in which some repeat."""
    for column in _without(table.columns, used):
        skip = why_skipped(column, table)
        if skip and skip.reason == "run number" and 1 < len(np.unique(column.values)) < table.height:
            return column.as_labels()
    return None


def is_label(column: Column) -> bool:
    """A column of fractions, or one with a unit, is a quantity that also happens to name the groups."""
    return not column.heading.unit and not (column.values % 1 > 0).any()


def _find(table: Table, names: Sequence[str], usable: Sequence[Column]) -> list[Column | None]:
    """Look for each name among the headings, then the positions, then the default names."""
    known = {str(column.position): column for column in table.columns}
    known |= {f"column {column.position}": column for column in table.columns}
    if not table.named:
        known |= {f"x{index}": column for index, column in enumerate(usable, 1)}
    matches = match_names(names, table.columns)
    return [match or known.get(name.strip().lower()) for name, match in zip(names, matches, strict=True)]


def _select(table: Table, names: Sequence[str], usable: Sequence[Column], option: str) -> list[Column]:
    found = _find(table, names, usable)
    if unknown := [name for name, column in zip(names, found, strict=True) if column is None]:
        if len(set(names)) < len(names):
            raise InputError("duplicate_column", f"`{option}` lists a column twice. List each once.")
        _refuse_split_name(table, names, option)
        raise InputError(
            "unknown_column",
            f"`{option}` names {quote_all(unknown)}, but the file's columns are "
            f"{describe_columns(table.columns)}. Use those names, or positions counted from 1.",
        )
    return [column for column in found if column]


def _refuse_split_name(table: Table, names: Sequence[str], option: str) -> None:
    """A form or a query splits a list at its commas, and so also a name that has one."""
    listed = f",{fold(','.join(names))},"
    whole = {fold(name) for name in names}
    for column in table.columns:
        for name in (column.heading.name, column.heading.written):
            if "," in name and fold(name) not in whole and f",{fold(name)}," in listed:
                raise InputError(
                    "unknown_column",
                    f"The name {quote(name)} was split at its comma. Write `{option}` as a JSON list, such "
                    f'as ["a, b", "c"], or use the position of the column, {column.position}.',
                )


def _without(columns: Sequence[Column], others: Sequence[Column]) -> list[Column]:
    taken = {column.position for column in others}
    return [column for column in columns if column.position not in taken]


def _choose_by_name(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, usable: list[Column]
) -> tuple[Chosen, Chosen]:
    xs = _select(table, inputs or (), usable, "inputs")
    ys = _select(table, outputs, usable, "outputs") if outputs else _without(usable, xs)[-1:]
    xs = xs or _without(usable, ys)
    return [(_name(column), column) for column in xs], [(_name(column), column) for column in ys]


def _name(column: Column) -> str:
    return column.heading.name or f"column {column.position}"


def _choose_by_position(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, usable: list[Column]
) -> tuple[Chosen, Chosen]:
    """Names that refer to no column label the columns in order: inputs first, outputs last."""
    found = _find(table, inputs or (), usable)
    xs = [column for column in found if column] if all(found) else []
    if outputs and all(_find(table, outputs, usable)):
        ys = _select(table, outputs, usable, "outputs")
    else:
        ys = _without(usable, xs)[-len(outputs or "y") :]
    rest = _without(usable, ys)
    if inputs and not xs and len(inputs) == len(rest) + 1 == len(table.columns) - len(ys):
        rest = _without(table.columns, ys)  # What looked like a run number has been given a name.
    if (inputs and not xs and len(inputs) != len(rest)) or (outputs and len(outputs) != len(ys)):
        raise InputError(
            "unknown_column",
            f"The file has no names and {len(usable)} columns of data, which does not fit "
            f"{quote_all([*(inputs or ()), *(outputs or ())])}. Name every column in order, or choose "
            "columns by position, counted from 1.",
        )
    return _label(xs or rest, inputs, "x"), _label(ys, outputs, "y")


def _label(columns: Sequence[Column], given: Sequence[str] | None, letter: str) -> Chosen:
    reference = r"\s*\d+\s*" if letter == "x" else r"\s*x?\d+\s*"
    if given and not all(re.fullmatch(reference, name) for name in given):
        return list(zip(given, columns, strict=True))
    if letter == "y" and len(columns) == 1:
        return [("y", columns[0])]
    return [(f"{letter}{index}", column) for index, column in enumerate(columns, 1)]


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
