"""Lines a table's columns up with a surrogate's names. No row is dropped or moved."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.messages import Notice, RowLabels, quote, quote_all
from conformal_pce.data.dataset import Query
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.names import split_heading
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.units import same_unit


def query_columns(table: Table, names: Sequence[str], units: Sequence[str | None]) -> Query:
    """Match columns by name, or by position if the table has no names. Missing values are NaN."""
    if table.flat and len(names) > 1 and table.height == len(names):
        return Query(x=table.numbers(list(table.columns)).T, labels=table.rows, warnings=table.notices)
    chosen = _by_name(table, names) if table.named else _by_position(table, names)
    for column, name, unit in zip(chosen, names, units, strict=True):
        _check_unit(column, name, unit or split_heading(name).unit)
    x = table.numbers(chosen)
    _check_rows(table)
    notices = [*table.notices, *(column.contents.notice for column in chosen if column.contents.notice)]
    used = {column.position for column in chosen}
    unused = [c for c in table.columns if c.position not in used and (c.heading.name or not c.is_empty)]
    if unused:
        notices.append(Notice("columns_ignored", f"Columns that were not used: {describe_columns(unused)}."))
    notices += _spacing_notice(table)
    if not table.named and table.source.get("skipped_lines") and len(names) > 1:
        message = f"No line names the columns, so they were taken in the order {quote_all(names)}."
        notices.append(Notice("columns_by_position", message))
    return Query(x=x, labels=table.rows, warnings=tuple(notices))


def _by_name(table: Table, names: Sequence[str]) -> list[Column]:
    found = match_names(names, table.columns)
    if missing := [name for name, column in zip(names, found, strict=True) if column is None]:
        advice = " To go by position, set `header` to 0." if table.source.get("header_line") else ""
        raise InputError(
            "missing_column",
            f"No column is named {quote_all(missing)}. The columns are {describe_columns(table.columns)}. "
            f"Add or rename what is missing.{advice}",
        )
    return [column for column in found if column]


def _by_position(table: Table, names: Sequence[str]) -> list[Column]:
    data = [column for column in table.columns if not column.heading.is_index]
    for columns in (data, [column for column in data if not column.contents.is_text]):
        if len(columns) == len(names):
            return columns
    count = f"{table.height} values" if table.flat else f"{len(data)} columns"
    raise InputError(
        "column_count",
        f"The table has no names and {count}, but {len(names)} are needed: {quote_all(names)}. "
        "Send exactly those, in that order, or name the columns.",
    )


def _spacing_notice(table: Table) -> list[Notice]:
    """Results that are pasted beside the file's rows would not line up with them."""
    jumps = () if table.rows.numbers is None else np.flatnonzero(np.diff(table.rows.numbers) > 1) + 1
    if not len(jumps):
        return []
    message = (
        f"The reply has one row for each row of data, and none for the space above {table.rows.name(jumps)}."
    )
    return [Notice("rows_not_adjacent", message)]


def _check_unit(column: Column, name: str, unit: str | None) -> None:
    stated = column.heading.unit
    retyped = column.heading.name != split_heading(name).name
    if column.heading.unit_in_cells and not unit:
        raise InputError(
            "unit_mismatch",
            f"The cells of {column.label} are in {quote(stated)}, but the surrogate was trained with no "
            "unit. Write plain numbers on the scale of the training runs.",
        )
    if stated and unit and not same_unit(stated, unit, retyped):
        raise InputError(
            "unit_mismatch",
            f"The {column.label} is in {quote(stated)}, but the surrogate was trained in {quote(unit)}. "
            "Units are not converted: convert the values, or correct the heading.",
        )


def _check_rows(table: Table) -> None:
    if len(table.short_rows):
        raise table.short_row_error(table.short_rows)
    if table.gaps:
        lines = RowLabels(np.array(table.gaps), "line").name(range(len(table.gaps)))
        raise InputError(
            "empty_row",
            f"No values in {lines}. Leaving a row out would shift the results below it, so fill it in "
            "or delete it.",
        )
