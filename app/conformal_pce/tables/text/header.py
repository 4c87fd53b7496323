"""Chooses the line that names the columns, and the line of their units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

from conformal_pce.errors import InputError
from conformal_pce.tables.text.cells import is_number, is_word, parse_cell
from conformal_pce.tables.text.header_lines import Shape, are_names, are_units, fit_cells
from conformal_pce.tables.text.lines import Line

# Names are sought below this many rows of numbers. Looking further risks dropping real runs as settings.
_MOST_SETTINGS = 30


@dataclass(frozen=True)
class Header:
    line: Line
    names: list[str]
    unit_line: Line | None = None
    units: Sequence[str] = ()
    warning: str | None = None


def is_partial_row(line: Line, shape: Shape) -> bool:
    """Whether a line above the first full row of a table with no names is a row all the same."""
    if not line.may_be_data:
        return False
    if not any(is_word(line.cells[index]) for index in shape.numeric if index < len(line.cells)):
        return len(line.cells) >= shape.width or shape.count_numbers(line.cells) > 0
    return len(line.filled) >= shape.width and shape.count_numbers(line.cells) > 0


def stated_header(lines: Sequence[Line], number: int, shape: Shape) -> Header:
    index = next((index for index, line in enumerate(lines) if line.number == number), None)
    names = None if index is None else fit_cells(lines[index], shape)
    if index is None or names is None:
        raise InputError(
            "header_mismatch",
            f"Line {number} does not have a name for each of the {shape.width} columns. "
            "Set `header` to the line number of the names, or to 0 if there are none.",
        )
    return _with_units(Header(lines[index], names), lines[index + 1 :], shape)


def _with_units(header: Header, below: Sequence[Line], shape: Shape) -> Header:
    line = next((line for line in below if not line.is_decoration), None)
    if line is None or not (units := fit_cells(line, shape)) or not are_units(units, shape):
        return header
    return replace(header, unit_line=line, units=units)


def find_header(before: Sequence[Line], shape: Shape) -> Header | None:
    """Take the names nearest to the data that are not the units of other names. Comments come second."""
    fitted = [(line, fit_cells(line, shape)) for line in before if not line.is_decoration]
    named = [(line, cells) for line, cells in fitted if cells and are_names(cells, line, shape)]
    plain = [(line, cells) for line, cells in named if not line.is_comment]
    if not named:
        return None
    line, names = (plain or named)[-1]
    for upper, cells in named:
        below = [other for other in before if other.number > upper.number]
        over_numbers = [cells[index].strip() for index in shape.numeric]
        if (
            not below
            or line.number - upper.number not in (1, 2)
            or len(set(over_numbers)) < len(over_numbers)
        ):
            continue
        header = _with_units(Header(upper, cells), below, shape)
        if header.unit_line is line and line.number - upper.number <= 1 + below[0].is_decoration:
            return header
        if line.number == upper.number + 1 and all(over_numbers) and not upper.is_comment and shape.width > 2:
            warning = (
                f"Lines {upper.number} and {line.number} both look like names, and line {line.number} "
                "was used. Delete the one that is not."
            )
            return Header(line, names, warning=warning)
    return _with_units(Header(line, names), [other for other in before if other.number > line.number], shape)


def header_below_numbers(rows: Sequence[Line], shape: Shape) -> Header | None:
    """Recognise names below a few settings, such as "mesh size,0.5,0.7", that look like data."""
    for index, line in enumerate(rows[: min(_MOST_SETTINGS, len(rows) // 2)]):
        if names := _names_every_number(line, shape):
            return _below_numbers(line, names, rows[index + 1 :], shape)
    return None


def _names_every_number(line: Line, shape: Shape) -> list[str] | None:
    names = fit_cells(line, shape)
    return names if names and all(is_word(names[n]) for n in shape.numeric) and len(set(names)) > 1 else None


def header_below_settings(rows: Sequence[Line], first: Line, shape: Shape) -> Header | None:
    """Recognise names below numbers that cannot be the data: part rows, or one row with names of its own."""
    below = [line for line in rows if line.number >= first.number]
    settings = list(takewhile(lambda line: shape.count_numbers(line.cells) < len(shape.numeric), below))
    above = [line for line in rows if line.number < first.number][-1:]
    named = above and len(above[0].cells) == shape.width > 1 and all(map(is_word, above[0].cells))
    if (
        not settings
        and named
        and len(below) > 4
        and not shape.count_numbers(below[1].cells)
        and shape.count_numbers(below[2].cells) == len(shape.numeric) > 1
    ):
        settings = below[:2]
    for line in settings[1:_MOST_SETTINGS]:
        names = fit_cells(line, shape) or []
        if len(set(names)) == shape.width and all(map(is_word, names)):
            # The same names above the numbers show that files were joined, and the numbers are a row.
            if any(set(other.cells) & set(names) for other in rows if other.number < first.number):
                return None
            rest = [other for other in below if other.number > line.number]
            return _below_numbers(line, names, rest, shape) if rest else None
    return None


def _below_numbers(line: Line, names: list[str], rest: Sequence[Line], shape: Shape) -> Header:
    warning = f"Line {line.number} was read as the names, and the numbers above it were left out."
    return _with_units(Header(line, names, warning=warning), rest, shape)


def header_of_curve(lines: Sequence[Line], first: Line, shape: Shape, training: bool) -> Header | None:
    """Recognise names that go on with the coordinates of a curve, as in "gap,width,400,450,500".

    They may look like the `first` row of data, or stand directly above it or its units.
    """
    lines = [line for line in lines if not line.is_decoration]
    end = lines.index(first) + 1 if first in lines else 0
    for place in range(max(end - 3, 0), end):
        line, below = lines[place], lines[place + 1 :]
        cells = [cell.strip() for cell in fit_cells(line, shape) or ()]
        if not below or not _names_a_curve(cells, line, below, shape, training):
            continue
        header = _with_units(Header(line, cells, warning=_maybe_data(line)), below, shape)
        rest = [own for own in below[:_MOST_SETTINGS] if own is not header.unit_line]
        if any(own.number < first.number or _names_every_number(own, shape) for own in rest):
            continue  # It is a setting, as in "mesh size,0.5,0.7".
        above = find_header(lines[:place], shape)
        names = list(filter(None, above.names)) if above else []
        # Names that repeat, as in "in,in,out,out", only group the columns.
        if not names or len(set(names)) < len(names):
            return header
    return None


def _names_a_curve(cells: list[str], line: Line, below: Sequence[Line], shape: Shape, training: bool) -> bool:
    count = sum(1 for _ in takewhile(is_number, reversed(cells)))
    names = list(filter(None, cells[: len(cells) - count]))  # An index or a spacer has no name.
    if not all(map(is_word, names)) or not any(name[:1].isalpha() for name in names):
        return False
    points = list(map(_value, cells[len(cells) - count :]))
    if {(after > before) - (after < before) for before, after in pairwise(points)} not in ({1}, {-1}):
        return False
    if line.is_comment:
        return count > 2 and are_names(cells, line, replace(shape, numeric=tuple(range(len(cells) - count))))
    if any(is_word(cells[index]) for index in shape.numeric):
        return True
    # A query must lose no row to a guess.
    return training and count > 2 and _is_unlike_the_rows(cells[: len(cells) - count], points, below)


def _is_unlike_the_rows(names: list[str], points: list[float], below: Sequence[Line]) -> bool:
    """A name does not recur as a level does. Nor may a run's label, but its numbers lie among the rest."""
    width = len(names) + len(points)
    columns = [[own.cells[n].strip() for own in below if n < len(own.cells)] for n in range(width)]
    for name, texts in zip(names, columns, strict=False):
        if name in texts or 2 * len(set(texts)) >= len(texts):
            return False
    values = ([_value(text) for text in texts if is_number(text)] for texts in columns[len(names) :])
    return not all(own and min(own) <= point <= max(own) for point, own in zip(points, values, strict=True))


def _value(cell: str) -> float:
    return parse_cell(cell, "," if "," in cell else ".") or 0.0


def _maybe_data(line: Line) -> str:
    return f"Line {line.number} was read as the names of the columns. If it is data, set `header` to 0."


def header_with_numbers(rows: Sequence[Line], first: Line, shape: Shape, training: bool) -> Header | None:
    """Recognise other names with numbers among them, as in "x1,20,x2", and the "0,1,2" of pandas."""
    line = next(line for line in rows if line is first or is_partial_row(line, shape))
    cells = [cell.strip() for cell in line.cells[: shape.width]]
    rest = [other for other in rows if other.number > line.number]
    if not rest or len(cells) < shape.width:
        return None
    warning = _maybe_data(line)
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return Header(line, cells, warning=warning)
    if len(cells) > 2 and cells == list(map(str, range(len(cells)))) and _all_have_decimals(rest, shape):
        if not training:
            raise InputError(
                "ambiguous_header",
                f"Line {line.number} may be a point, or the column numbers that pandas writes. "
                f"Set `header` to 0 if it is a point, or to {line.number} if it is not.",
            )
        return Header(line, cells, warning=warning)
    top = cells[shape.numeric[0]]
    if top[:1].isalpha() and parse_cell(top, ".") is None and all(cells) and len(set(cells)) == len(cells):
        return Header(line, cells, warning=warning)
    return None


def _all_have_decimals(rows: Sequence[Line], shape: Shape) -> bool:
    return all(any(not cell.strip().isdigit() for cell in line.cells[: shape.width]) for line in rows)
