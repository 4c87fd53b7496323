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
    cells = line.cells
    has_numbers = shape.count_numbers(cells) > 0
    has_words = any(is_word(cells[index]) for index in shape.numeric if index < len(cells))
    if has_words:
        return len(line.filled) >= shape.width and has_numbers
    return len(cells) >= shape.width or has_numbers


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
    if line is None:
        return header
    units = fit_cells(line, shape)
    if not units or not are_units(units, shape):
        return header
    return replace(header, unit_line=line, units=units)


def _below(lines: Sequence[Line], upper: Line) -> list[Line]:
    return [line for line in lines if line.number > upper.number]


def find_header(before: Sequence[Line], shape: Shape) -> Header | None:
    """Take the names nearest to the data that are not the units of other names. Comments come second."""
    fitted = [(line, fit_cells(line, shape)) for line in before if not line.is_decoration]
    named = [(line, cells) for line, cells in fitted if cells and are_names(cells, line, shape)]
    plain = [(line, cells) for line, cells in named if not line.is_comment]
    if not named:
        return None
    line, names = (plain or named)[-1]
    for upper, cells in named:
        below = _below(before, upper)
        distance = line.number - upper.number
        over_numbers = [cells[index].strip() for index in shape.numeric]
        names_repeat = len(set(over_numbers)) < len(over_numbers)
        if not below or distance not in (1, 2) or names_repeat:
            continue
        header = _with_units(Header(upper, cells), below, shape)
        if header.unit_line is line and distance <= 1 + below[0].is_decoration:
            return header
        if distance == 1 and all(over_numbers) and not upper.is_comment and shape.width > 2:
            warning = (
                f"Lines {upper.number} and {line.number} both look like names, and line {line.number} "
                "was used. Delete the one that is not."
            )
            return Header(line, names, warning=warning)
    return _with_units(Header(line, names), _below(before, line), shape)


def header_below_numbers(rows: Sequence[Line], shape: Shape) -> Header | None:
    """Recognise names below a few settings, such as "mesh size,0.5,0.7", that look like data."""
    searched = min(_MOST_SETTINGS, len(rows) // 2)
    for index, line in enumerate(rows[:searched]):
        if names := _names_every_number(line, shape):
            return _below_numbers(line, names, rows[index + 1 :], shape)
    return None


def _names_every_number(line: Line, shape: Shape) -> list[str] | None:
    names = fit_cells(line, shape)
    if not names or len(set(names)) == 1:
        return None
    return names if all(is_word(names[index]) for index in shape.numeric) else None


def header_below_settings(rows: Sequence[Line], first: Line, shape: Shape) -> Header | None:
    """Recognise names below numbers that cannot be the data: part rows, or one row with names of its own."""
    above = [line for line in rows if line.number < first.number]
    below = [line for line in rows if line.number >= first.number]
    settings = list(takewhile(lambda line: shape.count_numbers(line.cells) < len(shape.numeric), below))
    if not settings and _starts_with_named_settings(above, below, shape):
        settings = below[:2]
    for line in settings[1:_MOST_SETTINGS]:
        names = fit_cells(line, shape) or []
        if len(set(names)) == shape.width and all(map(is_word, names)):
            # The same names above the numbers show that files were joined, and the numbers are a row.
            if any(set(other.cells) & set(names) for other in above):
                return None
            rest = _below(below, line)
            return _below_numbers(line, names, rest, shape) if rest else None
    return None


def _starts_with_named_settings(above: Sequence[Line], below: Sequence[Line], shape: Shape) -> bool:
    """Whether one row of numbers stands between two lines of words, and full rows follow."""
    if not above or len(below) <= 4:
        return False
    setting_names = above[-1].cells
    return (
        len(setting_names) == shape.width > 1
        and all(map(is_word, setting_names))
        and not shape.count_numbers(below[1].cells)
        and shape.count_numbers(below[2].cells) == len(shape.numeric) > 1
    )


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
        line = lines[place]
        below = lines[place + 1 :]
        cells = [cell.strip() for cell in fit_cells(line, shape) or ()]
        if not below or not _names_a_curve(cells, line, below, shape, training):
            continue
        header = _with_units(Header(line, cells, warning=_maybe_data(line)), below, shape)
        rest = [lower for lower in below[:_MOST_SETTINGS] if lower is not header.unit_line]
        if any(lower.number < first.number or _names_every_number(lower, shape) for lower in rest):
            continue  # It is a setting, as in "mesh size,0.5,0.7".
        above = find_header(lines[:place], shape)
        names = list(filter(None, above.names)) if above else []
        # Names that repeat, as in "in,in,out,out", only group the columns.
        if not names or len(set(names)) < len(names):
            return header
    return None


def _names_a_curve(cells: list[str], line: Line, below: Sequence[Line], shape: Shape, training: bool) -> bool:
    count = sum(1 for _ in takewhile(is_number, reversed(cells)))
    curve_start = len(cells) - count
    leading = cells[:curve_start]
    names = list(filter(None, leading))  # An index or a spacer has no name.
    if not all(map(is_word, names)) or not any(name[:1].isalpha() for name in names):
        return False
    points = list(map(_value, cells[curve_start:]))
    directions = {(after > before) - (after < before) for before, after in pairwise(points)}
    if directions not in ({1}, {-1}):
        return False
    if line.is_comment:
        leading_shape = replace(shape, numeric=tuple(range(curve_start)))
        return count > 2 and are_names(cells, line, leading_shape)
    if any(is_word(cells[index]) for index in shape.numeric):
        return True
    # A query must lose no row to a guess.
    return training and count > 2 and _is_unlike_the_rows(leading, points, below)


def _is_unlike_the_rows(names: list[str], points: list[float], below: Sequence[Line]) -> bool:
    """A name does not recur as a level does. Nor may a run's label, but its numbers lie among the rest."""
    for index, name in enumerate(names):
        texts = _column_texts(below, index)
        if name in texts or 2 * len(set(texts)) >= len(texts):
            return False
    for index, point in enumerate(points, len(names)):
        values = [_value(text) for text in _column_texts(below, index) if is_number(text)]
        if not values or not min(values) <= point <= max(values):
            return True
    return False


def _column_texts(lines: Sequence[Line], index: int) -> list[str]:
    return [line.cells[index].strip() for line in lines if index < len(line.cells)]


def _value(cell: str) -> float:
    return parse_cell(cell, "," if "," in cell else ".") or 0.0


def _maybe_data(line: Line) -> str:
    return f"Line {line.number} was read as the names of the columns. If it is data, set `header` to 0."


def header_with_numbers(rows: Sequence[Line], first: Line, shape: Shape, training: bool) -> Header | None:
    """Recognise other names with numbers among them, as in "x1,20,x2", and the "0,1,2" of pandas."""
    line = next(line for line in rows if line is first or is_partial_row(line, shape))
    cells = [cell.strip() for cell in line.cells[: shape.width]]
    rest = _below(rows, line)
    if not rest or len(cells) < shape.width:
        return None
    warning = _maybe_data(line)
    positions = [str(index) for index in range(len(cells))]
    if len(cells) > 1 and cells == ["", *positions[:-1]]:
        return Header(line, cells, warning=warning)
    if len(cells) > 2 and cells == positions and _all_have_decimals(rest, shape):
        if not training:
            raise InputError(
                "ambiguous_header",
                f"Line {line.number} may be a point, or the column numbers that pandas writes. "
                f"Set `header` to 0 if it is a point, or to {line.number} if it is not.",
            )
        return Header(line, cells, warning=warning)
    top = cells[shape.numeric[0]]
    starts_with_name = top[:1].isalpha() and parse_cell(top, ".") is None
    if starts_with_name and all(cells) and len(set(cells)) == len(cells):
        return Header(line, cells, warning=warning)
    return None


def _all_have_decimals(rows: Sequence[Line], shape: Shape) -> bool:
    def is_whole(line: Line) -> bool:
        return all(cell.strip().isdigit() for cell in line.cells[: shape.width])

    return not any(map(is_whole, rows))
