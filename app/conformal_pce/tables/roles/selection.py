"""Finds the columns that a caller's lists refer to: by name, position, range or pattern."""

import fnmatch
import re
from collections.abc import Collection, Sequence

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.names import fold
from conformal_pce.tables.table import Column, Table

_RANGE = re.compile(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*")


def expand(table: Table, name: str, taken: Collection[int], option: str) -> list[Column] | None:
    """Return the columns of a range or a pattern, less the `taken` ones. None means that it is neither."""
    if span := _RANGE.fullmatch(name):
        first, last = map(int, span.groups())
        found = table.counted[first - 1 : last] if 1 <= first <= last <= len(table.counted) else []
    elif table.named and ("*" in name or "?" in name):
        pattern = re.compile(fnmatch.translate(name.strip().replace("[", "[[]")), re.IGNORECASE)
        found = [
            c for c in table.columns if pattern.match(c.heading.name) or pattern.match(c.heading.written)
        ]
    else:
        return None
    if any(match_names([name], table.columns)):
        return None
    if not (free := [column for column in found if column.position not in taken]):
        raise InputError(
            "unknown_column",
            f"{quote(name)} in `{option}` fits no column that is still free. The file has "
            f"{len(table.counted)}, counted from 1: {describe_columns(table.counted)}.",
        )
    return free


def reference(column: Column, table: Table) -> str:
    """Return a name that picks this column and no other."""
    if not table.named:
        return str(column.position)
    name = column.heading.name
    return name if name and table.name_counts[name] == 1 else f"column {column.position}"


def find(table: Table, names: Sequence[str], usable: Sequence[Column]) -> list[Column | None]:
    """Look for each name among the headings, then the positions, then the default names."""
    known = {str(number): column for number, column in enumerate(table.counted, 1)}
    known |= {f"column {column.position}": column for column in table.columns}
    if not table.named:
        known |= {f"x{index}": column for index, column in enumerate(usable, 1)}
    matches = match_names(names, table.columns)
    return [match or known.get(name.strip().lower()) for name, match in zip(names, matches, strict=True)]


def select(table: Table, names: Sequence[str], usable: Sequence[Column], option: str) -> list[Column]:
    found = find(table, names, usable)
    if unknown := [name for name, column in zip(names, found, strict=True) if column is None]:
        if len(set(names)) < len(names):
            raise InputError("duplicate_column", f"`{option}` lists a column twice. List each once.")
        _refuse_split_name(table, names, option)
        raise InputError(
            "unknown_column",
            f"`{option}` names {quote_all(unknown)}, but the file's columns are "
            f"{describe_columns(table.columns)}. Use those names, or positions counted from 1."
            + " Give each name on its own."
            * any("," in name for name in unknown),
        )
    return [column for column in found if column]


def _refuse_split_name(table: Table, names: Sequence[str], option: str) -> None:
    """A form or a query splits a list at its commas, and so also a name that has one."""
    listed = f",{fold(','.join(names))},"
    whole = {fold(name) for name in names}
    for number, column in enumerate(table.counted, 1):
        for name in (column.heading.name, column.heading.written):
            if "," in name and fold(name) not in whole and f",{fold(name)}," in listed:
                raise InputError(
                    "unknown_column",
                    f"The name {quote(name)} was split at its comma. Write `{option}` as a JSON list, such "
                    f'as ["a, b", "c"], or use the position of the column, {number}.',
                )
