"""Inputs and results that come in two tables."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from conformal_pce.errors import InputError
from conformal_pce.tables.matching import match_names
from conformal_pce.tables.roles.skips import why_skipped
from conformal_pce.tables.roles.status import failed_rows
from conformal_pce.tables.table import Column, Heading, Table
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
            message = f"Line {table.gaps[0]} of {field} has no values, so the rows below it may have shifted."
            raise InputError(
                "empty_row", f"{message} Write NaN for a failed run, or delete the line in both."
            )
    named = [column for column in y.columns if column.heading.name]
    pairs = list(zip(match_names([c.heading.name for c in named], x.columns), named, strict=True))
    counters = [next((c for c in own.columns if _is_counter(c, own)), None) for own in (x, y)]
    if counters[0] and counters[1]:
        pairs.append((counters[0], counters[1]))
    repeats = []
    for first, second in pairs:
        if first is None or x.height != y.height or failed_rows(second) is not None:
            continue
        counted = _is_counter(first, x) and not (first.contents.fault or second.contents.fault)
        # One file may count from 0, and the other from 1.
        start = (
            first.values.min() - second.values.min()
            if counted and first.heading.name != second.heading.name
            else 0
        )
        differ = first.values != second.values + start if counted else first.as_labels() != second.as_labels()
        if not len(rows := np.flatnonzero(differ)):
            repeats.append(second)
        elif counted or first.contents.is_text or _same_labels(first, second):
            raise InputError(
                "rows_differ",
                f"The {second.label} differs between x and y, first in {y.rows.name(rows[:1])} of y. Rows "
                "are paired in order, so sort both files alike.",
            )
    return repeats


def side_by_side(x: Table, y: Table) -> Table:
    """Join two files. If only one has names, the other's columns get the default ones."""
    repeats = {column.position for column in require_aligned(x, y)}
    if x.height != y.height:
        raise InputError("too_few_rows", "One of x and y has a single row. Give each run a row of its own.")
    first, second = list(x.columns), [column for column in y.columns if column.position not in repeats]
    if x.named != y.named:
        first, second = (first, _named(second, "y")) if x.named else (_named(first, "x"), second)
    if len(x.short_rows):
        raise x.short_row_error(x.short_rows)
    columns = tuple(replace(column, position=n) for n, column in enumerate([*first, *second], 1))
    notices = (*x.notices, *y.notices)
    return replace(
        x, columns=columns, notices=notices, short_rows=y.short_rows, flat=False, results_from=len(first) + 1
    )


def _is_counter(column: Column, table: Table) -> bool:
    return (skip := why_skipped(column, table)) is not None and skip.reason == "run number"


def _same_labels(first: Column, second: Column) -> bool:
    """Whether one column is the other in another order."""
    return sorted(first.as_labels()) == sorted(second.as_labels())


def _named(columns: list[Column], letter: str) -> list[Column]:
    data = [column for column in columns if not column.heading.is_index]
    names = ["y"] if letter == "y" and len(data) == 1 else [f"{letter}{n}" for n in range(1, len(data) + 1)]
    return [
        replace(c, heading=Heading(name, c.heading.unit, name)) for name, c in zip(names, data, strict=True)
    ]
