"""Inputs and results that come in two tables."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from conformal_pce.common.arrays import BoolArray
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import match_names
from conformal_pce.tables.roles.skips import why_skipped
from conformal_pce.tables.roles.status import failed_rows
from conformal_pce.tables.table import Column, Heading, Table, about
from conformal_pce.tables.values import Values


def is_file(values: Values | None) -> TypeGuard[Table]:
    """Whether these values came as a file, as opposed to a request's own `x` or `y`."""
    return isinstance(values, Table) and values.source.get("format") not in ("json", "rows")


def require_aligned(x: Table, y: Table) -> list[Column]:
    """Refuse tables whose rows may not belong together. Return the columns of `y` that `x` has too."""
    if x.height != y.height and not ((x.flat or y.flat) and 1 in (x.height, y.height)):
        message = f"x has {x.height} rows and y has {y.height}. Send one result for each row of x."
        raise InputError("length_mismatch", message)
    for field, table in (("x", x), ("y", y)):
        if table.gaps:
            raise InputError(
                "empty_row",
                f"Line {table.gaps[0]} of {field} has no values, so the rows below it may have shifted. "
                "Write NaN for a failed run, or delete the line in both.",
                rows=table.gap_rows(),
            )
    named = [column for column in y.columns if column.heading.name]
    namesakes = match_names([column.heading.name for column in named], x.columns)
    pairs = list(zip(namesakes, named, strict=True))
    x_counter = _first_counter(x)
    y_counter = _first_counter(y)
    if x_counter and y_counter:
        pairs.append((x_counter, y_counter))
    repeats = []
    for first, second in pairs:
        if first is None or x.height != y.height or failed_rows(second) is not None:
            continue
        counted = _is_counter(first, x) and not (first.contents.fault or second.contents.fault)
        differ = _counts_differ(first, second) if counted else first.as_labels() != second.as_labels()
        rows = np.flatnonzero(differ)
        if not len(rows):
            repeats.append(second)
        elif counted or first.contents.is_text or _same_labels(first, second):
            raise InputError(
                "rows_differ",
                f"The {second.label} differs between x and y, first in {y.rows.name(rows[:1])} of y. Rows "
                "are paired in order, so sort both files alike.",
                rows=y.rows.indices(rows),
                **about([second.name]),
            )
    return repeats


def side_by_side(x: Table, y: Table) -> Table:
    """Join two files. If only one has names, the other's columns get the default ones."""
    repeats = {column.position for column in require_aligned(x, y)}
    if x.height != y.height:
        raise InputError("too_few_rows", "One of x and y has a single row. Give each run a row of its own.")
    first = list(x.columns)
    second = [column for column in y.columns if column.position not in repeats]
    if x.named and not y.named:
        second = _named(second, "y")
    elif y.named and not x.named:
        first = _named(first, "x")
    if len(x.short_rows):
        raise x.short_row_error(x.short_rows)
    columns = tuple(replace(column, position=n) for n, column in enumerate([*first, *second], 1))
    notices = (*x.notices, *y.notices)
    return replace(
        x,
        columns=columns,
        notices=notices,
        short_rows=y.short_rows,
        flat=False,
        results_from=len(first) + 1,
        result_rows=y.rows,
    )


def _is_counter(column: Column, table: Table) -> bool:
    skip = why_skipped(column, table)
    return skip is not None and skip.reason == "run number"


def _first_counter(table: Table) -> Column | None:
    return next((column for column in table.columns if _is_counter(column, table)), None)


def _counts_differ(first: Column, second: Column) -> BoolArray:
    """Under different names, one file may count from 0 and the other from 1."""
    offset = 0.0
    if first.heading.name != second.heading.name:
        offset = first.values.min() - second.values.min()
    return np.asarray(first.values != second.values + offset)


def _same_labels(first: Column, second: Column) -> bool:
    """Whether one column is the other in another order."""
    return sorted(first.as_labels()) == sorted(second.as_labels())


def _named(columns: list[Column], letter: str) -> list[Column]:
    data = [column for column in columns if not column.heading.is_index]
    names = [f"{letter}{n}" for n in range(1, len(data) + 1)]
    if names == ["y1"]:
        names = ["y"]
    return [
        replace(column, heading=Heading(name, column.heading.unit, name))
        for name, column in zip(names, data, strict=True)
    ]
