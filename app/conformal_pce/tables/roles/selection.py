"""Finds the columns that a caller's lists refer to: by name, position, range or pattern."""

import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Sequence

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.names import fold
from conformal_pce.tables.table import Column, Subject, Table, about, about_outputs

_RANGE = re.compile(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*")


def expand(table: Table, name: str, taken: Collection[int], option: str) -> list[Column] | None:
    """Return the columns of a range or a pattern, less the `taken` ones. None means that it is neither."""
    if span := _RANGE.fullmatch(name):
        first, last = map(int, span.groups())
        in_table = 1 <= first <= last <= len(table.counted)
        fitting = table.counted[first - 1 : last] if in_table else []
    elif table.named and ("*" in name or "?" in name):
        glob = name.strip().replace("[", "[[]")
        pattern = re.compile(fnmatch.translate(glob), re.IGNORECASE)
        fitting = [
            column
            for column in table.columns
            if pattern.match(column.heading.name) or pattern.match(column.heading.written)
        ]
    else:
        return None
    if any(match_names([name], table.columns)):
        return None
    free = [column for column in fitting if column.position not in taken]
    if not free:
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
    """Return the column of each name in the field `option`, or refuse the names that fit none."""
    columns = find(table, names, usable)
    unknown = [name for name, column in zip(names, columns, strict=True) if column is None]
    if not unknown:
        return [column for column in columns if column]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        message = f"`{option}` lists a column twice. List each once."
        raise InputError("duplicate_column", message, **_listed_in(option, repeated))
    _refuse_split_name(table, names, usable, option)
    message = (
        f"`{option}` names {quote_all(unknown)}, but the file's columns are "
        f"{describe_columns(table.columns)}. Use those names, or positions counted from 1."
    )
    if any("," in name for name in unknown):
        message += " Give each name on its own."
    raise InputError("unknown_column", message, **_listed_in(option, unknown))


def _refuse_split_name(table: Table, names: Sequence[str], usable: Sequence[Column], option: str) -> None:
    """A form or a query splits a list at its commas, and so also a name that has one."""
    listed = f",{fold(','.join(names))},"
    whole = {fold(name) for name in names}
    for number, column in enumerate(table.counted, 1):
        for name in (column.heading.name, column.heading.written):
            if "," in name and fold(name) not in whole and f",{fold(name)}," in listed:
                rejoined = _rejoin(table, names)
                is_cure = all(find(table, rejoined, usable))
                raise InputError(
                    "unknown_column",
                    f"The name {quote(name)} was split at its comma. Write `{option}` as a JSON list, such "
                    f'as ["a, b", "c"], or use the position of the column, {number}.',
                    remedy={option: rejoined} if is_cure else None,
                    **_listed_in(option, [column.name]),
                )


def _rejoin(table: Table, pieces: Sequence[str]) -> list[str]:
    """Put a column in place of each stretch of pieces that spells its name."""
    by_pieces = {
        tuple(fold(name).split(",")): column
        for column in table.counted
        for name in (column.heading.name, column.heading.written)
        if "," in name
    }
    lengths = sorted({len(key) for key in by_pieces}, reverse=True)
    folded = tuple(map(fold, pieces))
    names = []
    start = 0
    while start < len(pieces):
        stretches = (folded[start : start + length] for length in lengths)
        stretch = next((stretch for stretch in stretches if stretch in by_pieces), None)
        names.append(reference(by_pieces[stretch], table) if stretch else pieces[start])
        start += len(stretch) if stretch else 1
    return names


def _listed_in(option: str, names: Sequence[str]) -> Subject:
    return about_outputs(names) if option == "outputs" else about(names)
