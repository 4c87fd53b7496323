"""Reads JSON: records, columns, rows, and the layouts of pandas and MATLAB."""

import json
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from conformal_pce.common.containers import uneven_rows
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import RowLabels, quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.table import Budget, Column, Heading, Table, no_rows
from conformal_pce.tables.text.cells import is_number, is_word
from conformal_pce.tables.text.column_parser import ColumnParser, Decimal
from conformal_pce.tables.text.nesting import check_nesting

_Named = list[tuple[str, Sequence[Any]]]
# A row may nest a few groups. Allowing fewer refuses valid records, and more lets parsing allocate more.
_BRACKETS_PER_ROW = 4
_SPACE = re.compile(r"\s*")


def read_json(text: str, budget: Budget) -> Table:
    """Read one JSON document, or one record or row on each line."""
    check_nesting(text.encode(), budget.limits)
    _check_size(text, budget)
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=float)
    documents: list[object] = []
    text = text.strip()
    end = 0
    try:
        while end < len(text):
            document, end = decoder.raw_decode(text, end)
            documents.append(document)
            budget.check(len(documents), 1)
            if space := _SPACE.match(text, end):
                end = space.end()
    except json.JSONDecodeError as error:
        raise InputError(
            "invalid_json",
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}. "
            "JSON has no comments, no single quotes and no comma before a closing bracket.",
        ) from error
    value = documents[0] if len(documents) == 1 else documents
    return table_from_json(value, budget.limits, budget.row_limit)


def table_from_json(value: object, limits: Limits, row_limit: str) -> Table:
    """Read parsed JSON. A bare number stands for a list of one, and one record for a list of records."""
    budget = Budget(limits, row_limit)
    named = _columns_of(value, budget)
    if not named or not any(cells for _, cells in named):
        raise no_rows("The JSON has no rows.")
    first, first_cells = named[0]
    height = len(first_cells)
    for name, cells in named[1:]:
        length = len(cells)
        if length != height:
            raise InputError(
                "ragged_columns",
                f"Column {quote(first)} has {height} values, but {quote(name)} has {length}. "
                "Give every column one value for each row.",
            )
    budget.check(height, len(named))
    headings = headings_of([name for name, _ in named])
    columns = tuple(_column(index + 1, headings[index], cells) for index, (_, cells) in enumerate(named))
    table = Table(columns, RowLabels(), {"format": "json"})
    return replace(table, flat=len(columns) == 1 and not table.named and not _is_list_of(value, list))


def table_of_rows(rows: Sequence[Any], budget: Budget) -> Table:
    """Read a request's `x` that has text or booleans among its numbers. No row of it holds names."""
    flat = not any(isinstance(row, list) for row in rows)
    if not flat and not (_is_list_of(rows, list) and rows[0] and len(set(map(len, rows))) == 1):
        message = "The rows of x differ in length. Give every row the same."
        raise InputError("ragged_rows", message, rows=uneven_rows(rows))
    budget.check(len(rows), 1 if flat else len(rows[0]))
    by_column = [rows] if flat else list(zip(*rows, strict=True))
    columns = tuple(_column(position, Heading(), cells) for position, cells in enumerate(by_column, 1))
    return Table(columns, RowLabels(), {"format": "rows"}, flat=flat)


def read_rows(text: bytes, budget: Budget) -> Table:
    """Read such rows as JSON."""
    check_nesting(text, budget.limits)
    _check_size(text.decode(), budget)
    return table_of_rows(json.loads(text, parse_int=float), budget)


def _check_size(text: str, budget: Budget) -> None:
    """Bound what parsing allocates. The exact counts are checked afterwards."""
    budget.limits.check("table_cells", text.count(","), "values in the JSON")
    containers = text.count("[") + text.count("{") - budget.limits.columns
    budget.limits.check(budget.row_limit, containers // _BRACKETS_PER_ROW, "rows, at the least")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    record = dict(pairs)
    if len(record) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError("duplicate_column", f"An object has the key {quote(name)} twice. Rename one.")
    return record


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _columns_of(value: Any, budget: Budget) -> _Named:
    if isinstance(value, dict):
        return _from_object(value, budget)
    if not isinstance(value, list):
        return [("", [value])]
    if _is_list_of(value, dict):
        return _from_records(value, budget)
    if not _is_list_of(value, list):
        return [("", value)]
    if _is_list_of(value[0], str) and any(map(is_word, value[0])):
        return _from_rows(value[1:], value[0], budget)
    return _from_rows(value, [""] * len(value[0]), budget)


def _from_rows(rows: Sequence[Sequence[object]], names: Sequence[str], budget: Budget) -> _Named:
    budget.check(len(rows), len(names))
    ragged = [index for index, row in enumerate(rows) if len(row) != len(names)]
    if ragged:
        first = ragged[0]
        message = f"Row {first} has {len(rows[first])} values, but the table has {len(names)} columns."
        raise InputError("ragged_row", message, rows=ragged)
    return [(name, [row[index] for row in rows]) for index, name in enumerate(names)]


def _from_records(records: Sequence[dict[str, Any]], budget: Budget) -> _Named:
    """A key that a record lacks is a missing value. Groups such as {"inputs": {...}} are opened."""
    budget.check(len(records), 1)
    keys: dict[str, object] = {}
    for record in records:
        keys.update(record)
        if len(keys) > budget.limits.columns:
            break
    budget.check(len(records), len(keys))
    named: _Named = []
    for key in keys:
        cells = [record.get(key) for record in records]
        if dict in set(map(type, cells)) and all(cell is None or isinstance(cell, dict) for cell in cells):
            named += _from_records([cell or {} for cell in cells], budget)
        else:
            named.append((key, cells))
        budget.check(len(records), len(named))
    return named


def _from_object(value: dict[str, Any], budget: Budget) -> _Named:
    if _is_list_of(value.get("data"), list) and isinstance(value.get("columns"), list):
        return _from_rows(value["data"], [_key(name) for name in value["columns"]], budget)
    tables = [key for key, item in value.items() if _is_list_of(item, dict)]
    if len(tables) > 1:
        raise InputError("ambiguous_json", f"The JSON has several tables: {quote_all(tables)}. Send one.")
    if tables:
        return _from_records(value[tables[0]], budget)
    if value and all(isinstance(item, dict) for item in value.values()):
        return _from_objects(value, budget)
    budget.check(0, len(value))
    has_lists = any(isinstance(item, list) for item in value.values())
    named: _Named = []
    for key, item in value.items():
        if _is_list_of(item, list):
            width = len(item[0])
            names = [key] if width == 1 else [f"{key}{n + 1}" for n in range(width)]
            named += _from_rows(item, names, budget)
        elif isinstance(item, list):
            named.append((key, item))
        elif not (has_lists and isinstance(item, str) and is_word(item)):  # A title beside the columns.
            named.append((key, [item]))
    return named


def _from_objects(value: dict[str, dict[str, Any]], budget: Budget) -> _Named:
    """The two nested layouts of pandas: columns keyed by row, or rows keyed by column."""
    inner = next(iter(value.values()))
    if any(isinstance(cell, list) for cell in inner.values()):
        return [column for group in value.values() for column in _from_object(group, budget)]
    numbered_outside = all(map(str.isdigit, value))
    numbered_inside = all(map(str.isdigit, inner))
    # Rows are what is numbered. If that does not tell, they are what there is more of.
    rows_outside = numbered_outside if numbered_outside != numbered_inside else len(value) > len(inner)
    if rows_outside:
        return _from_records(list(value.values()), budget)
    budget.check(0, len(value))
    for name, column in value.items():
        if column.keys() != inner.keys():
            raise InputError("ragged_columns", f"Column {quote(name)} has other rows than the first column.")
    return [(name, [column[row] for row in inner]) for name, column in value.items()]


def _key(name: object) -> str:
    return str(name).removesuffix(".0") if isinstance(name, float) else str(name)


def _column(position: int, heading: Heading, cells: Sequence[Any]) -> Column:
    if set(map(type, cells)) <= {float, type(None)}:
        return Column(position, heading, np.array(cells, dtype=np.float64))
    parser = ColumnParser(Decimal())
    values = np.array([_number(cell, row, parser) for row, cell in enumerate(cells)])
    return parser.column(position, heading, values)


def _number(cell: object, row: int, parser: ColumnParser) -> float:
    if isinstance(cell, list) and len(cell) == 1:
        cell = cell[0]
    if isinstance(cell, bool):
        parser.add_text(str(cell).lower(), row)
    elif isinstance(cell, int | float):
        return float(cell) if isinstance(cell, float) or cell.bit_length() < 1024 else math.inf
    elif isinstance(cell, str):
        if not is_number(cell):
            return float(parser.read([cell], row)[0])
        parser.add_text(cell, row, "is text, not a number. Write it without quotes.")
    elif cell is not None and cell != []:  # MATLAB writes an empty value as [].
        problem = None if _is_list_of(cell, str) else "is not one number. Give each value a key of its own."
        parser.add_text("{...}" if isinstance(cell, dict) else "[...]", row, problem)
    return math.nan
