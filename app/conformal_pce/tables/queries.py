"""Lines a table's columns up with a surrogate's names. No row is dropped or moved."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import product
from types import MappingProxyType

import numpy as np

from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels, quote, quote_all
from conformal_pce.data.dataset import Query
from conformal_pce.data.variables import Variables
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.errors import InputError
from conformal_pce.tables.levels import positions
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.names import fold, split_heading
from conformal_pce.tables.table import Column, Contents, Fault, Heading, Table, Texts, about
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values, as_rows


def as_query(values: Values, variables: Variables) -> Query:
    """Return points in the order of a surrogate's inputs. An optional one with an empty cell is omitted."""
    values = with_levels(values, bool(variables.categories))
    query = line_up_values(
        values, "x", variables.inputs, variables.input_units, variables.categories, variables.optional
    )
    blank = [n for n in variables.optional if np.isnan(query.x[:, n]).any()]
    if blank:
        query.x[:, blank] = 0.0
        query = replace(query, omitted=tuple(sorted([*query.omitted, *blank])))
    return query


def with_levels(values: Values, has_categories: bool) -> Values:
    """Numbers that may be the names of levels are read as a table's cells are."""
    if isinstance(values, Table) or not has_categories:
        return values
    rows = as_rows(values, "x")
    columns = (Column(position, Heading(), cells) for position, cells in enumerate(rows.T, 1))
    return Table(tuple(columns), BY_INDEX, {"format": "rows"}, flat=values.ndim < 2)


def line_up_values(
    values: Values,
    field: str,
    names: Sequence[str],
    units: Sequence[str | None],
    categories: Mapping[int, Categorical] = MappingProxyType({}),
    optional: Sequence[int] = (),
    aside: Collection[Column] = (),
    outputs: Collection[str] = (),
) -> Query:
    """Return an array or a table in the order of the names."""
    if isinstance(values, Table):
        return query_columns(values, names, units, categories, optional, aside, outputs)
    return Query(x=as_rows(values, field, len(names)))


def query_columns(
    table: Table,
    names: Sequence[str],
    units: Sequence[str | None],
    categories: Mapping[int, Categorical] = MappingProxyType({}),
    optional: Sequence[int] = (),
    aside: Collection[Column] = (),
    outputs: Collection[str] = (),
) -> Query:
    """Match columns by name, or by position if the table has no names. Missing values are NaN.

    The `categories` are keyed by their place among the names, and the `optional` ones may be absent. The
    caller has a use of its own for the columns set `aside`. `outputs` says which names are no inputs.
    """
    table, columns = line_up(table, names, optional, outputs)
    x = np.zeros((table.height, len(names)))
    notices = list(table.notices)
    for n, column in columns.items():
        if n not in categories:
            _check_unit(column, names[n], units[n] or split_heading(names[n]).unit, outputs)
    for n, column in columns.items():
        if n in categories:
            x[:, n] = positions(column, table, names[n], categories[n])
        else:
            x[:, n] = table.numbers(column, names[n], outputs)
            notices += column.cell_notices(names[n], outputs)
    _check_rows(table)
    used = {column.position for column in (*columns.values(), *aside)}
    others = [column for column in table.columns if column.position not in used]
    unused = [column for column in others if column.heading.name or not column.is_empty]
    if unused:
        message = f"Columns that were not used: {describe_columns(unused)}."
        notices.append(Notice("columns_ignored", message, **about(column.name for column in unused)))
    notices += _spacing_notice(table)
    if not table.named and table.source.get("skipped_lines") and len(names) > 1:
        message = f"No line names the columns, so they were taken in the order {quote_all(names)}."
        notices.append(Notice("columns_by_position", message, **about(names, outputs)))
    omitted = tuple(n for n in optional if n not in columns)
    return Query(x=x, labels=table.rows, warnings=tuple(notices), omitted=omitted)


def line_up(
    table: Table, names: Sequence[str], optional: Sequence[int], outputs: Collection[str] = ()
) -> tuple[Table, dict[int, Column]]:
    """Return the table, turned if it is a flat list of one row, and the columns of the names."""
    required = [n for n in range(len(names)) if n not in optional]
    if table.named:
        return table, _by_name(table, names, required, outputs)
    if table.flat and table.height > 1 and _is_one_point(table, len(names), len(required)):
        table = _as_row(table)
    return table, _by_position(table, names, required)


def _is_one_point(flat: Table, all_inputs: int, required_inputs: int) -> bool:
    """A list with text in it has a level, so it is a point only if it gives every input."""
    if flat.columns[0].contents.fault is not None:
        return flat.height == all_inputs
    return required_inputs != 1 and flat.height in (required_inputs, all_inputs)


def _as_row(table: Table) -> Table:
    column = table.columns[0]
    first = np.zeros(1, dtype=np.int64)
    columns = []
    for index, label in enumerate(column.as_labels()):
        value = column.values[index : index + 1]
        contents = Contents()
        if label and np.isnan(value[0]):
            fault = Fault(0, label, "not_a_number", "is not a number.")
            contents = Contents(fault, is_text=True, texts=Texts(first, first, (label,)))
        columns.append(Column(index + 1, Heading(), value, contents))
    return replace(table, columns=tuple(columns), rows=table.rows.take(first), flat=False)


def _by_name(
    table: Table, names: Sequence[str], required: Sequence[int], outputs: Collection[str]
) -> dict[int, Column]:
    matches = match_names(names, table.columns)
    used = {column.position for column in matches if column}
    absent = [n for n, column in enumerate(matches) if column is None]
    # An optional input may be absent, but not misspelt.
    spare_names = [
        fold(column.heading.name)
        for column in table.columns
        if column.contents.is_text and column.position not in used
    ]
    missing = [
        names[n] for n in absent if n in required or get_close_matches(fold(names[n]), spare_names, 1, 0.8)
    ]
    if missing:
        advice = " To go by position, set `header` to 0." if table.source.get("header_line") else ""
        raise InputError(
            "missing_column",
            f"No column is named {quote_all(missing)}. The columns are {describe_columns(table.columns)}. "
            f"Add or rename what is missing.{advice}",
            **about(missing, outputs),
        )
    return {n: column for n, column in enumerate(matches) if column}


def _by_position(table: Table, names: Sequence[str], required: Sequence[int]) -> dict[int, Column]:
    is_array = table.source.get("format") == "rows"
    data = [column for column in table.columns if not column.heading.is_index]
    numbers = data if is_array else [column for column in data if not column.contents.is_text]
    for columns, places in product((data, numbers), (range(len(names)), required)):
        if len(columns) == len(places):
            return dict(zip(places, columns, strict=True))
    count = f"{table.height} values" if table.flat else f"{len(data)} columns"
    raise InputError(
        "wrong_width" if is_array else "column_count",
        f"The table has no names and {count}, but {len(names)} are needed: {quote_all(names)}. "
        "Send exactly those, in that order, or name the columns.",
    )


def _spacing_notice(table: Table) -> list[Notice]:
    """Results that are pasted beside the file's rows would not line up with them."""
    if table.rows.numbers is None:
        return []
    jumps = np.flatnonzero(np.diff(table.rows.numbers) > 1) + 1
    if not len(jumps):
        return []
    message = (
        f"The reply has one row for each row of data, and none for the space above {table.rows.name(jumps)}."
    )
    return [Notice("rows_not_adjacent", message, rows=table.rows.indices(jumps))]


def _check_unit(column: Column, name: str, unit: str | None, outputs: Collection[str]) -> None:
    stated = column.heading.unit
    retyped = column.heading.name != split_heading(name).name
    if column.heading.unit_in_cells and not unit:
        raise InputError(
            "unit_mismatch",
            f"The cells of {column.label} are in {quote(stated)}, but the surrogate was trained with no "
            "unit. Write plain numbers on the scale of the training runs.",
            **about([name], outputs),
        )
    if stated and unit and not same_unit(stated, unit, retyped):
        raise InputError(
            "unit_mismatch",
            f"The {column.label} is in {quote(stated)}, but the surrogate was trained in {quote(unit)}. "
            "Units are not converted: convert the values, or correct the heading.",
            **about([name], outputs),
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
            rows=table.gap_rows(),
        )
