"""Finds the names, the units and the first row of data among the first lines of a file or sheet."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from conformal_pce.errors import InputError
from conformal_pce.messages import Notice, quote
from conformal_pce.tables.cells import is_number, is_word, parse_cell
from conformal_pce.tables.header_lines import (
    Shape,
    are_names,
    are_units,
    fit_cells,
    join_variables,
    numbered_names,
    resolve_aliases,
)
from conformal_pce.tables.lines import Line
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.options import WHITESPACE
from conformal_pce.tables.table import Heading, no_rows

HEAD_LINES = 500
_SAMPLE_CELLS = 20_000


@dataclass(frozen=True)
class Layout:
    """The data begin at line `start`. `above` holds the lines before it."""

    shape: Shape
    headings: list[Heading]
    start: int
    above: list[Line]
    header_line: int | None
    unit_line: int | None
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class _Header:
    line: Line
    names: list[str]
    unit_line: Line | None = None
    units: Sequence[str] = ()
    doubt: str | None = None


def find_layout(head: Sequence[Line], delimiter: str | None, header: int | None, training: bool) -> Layout:
    """`header` is the user's option. Only a `training` table may lose a doubtful first row to the names."""
    lines = [line for line in join_variables(head) if line.filled]
    rows = [line for line in lines if line.number > (header or 0) and _may_be_data(line)]
    shape = _find_shape(rows, delimiter)
    first = next((line for line in rows if _is_full_row(line, shape)), rows[-1])
    before = [line for line in lines if line.number < first.number]
    found = None
    if header:
        found = _stated_header(lines, header, shape)
    elif header is None:
        found = _find_header(before, shape) or _header_with_numbers(rows, first, shape, training)
    if found:
        start = (found.unit_line or found.line).number + 1
        headings = resolve_aliases(headings_of(found.names, found.units), before)
    else:
        start = min([first.number, *(line.number for line in before if _is_partial_row(line, shape))])
        names = numbered_names(before, shape.width) if header is None else None
        if header is None and names is None:
            _refuse_misfit([line for line in before if line.number < start], start, shape)
        headings = headings_of(names or [""] * shape.width)
    for line in before:
        start += line.number == start and line.is_decoration
    return Layout(
        shape,
        headings,
        start,
        [line for line in lines if line.number < start],
        found.line.number if found else None,
        found.unit_line.number if found and found.unit_line else None,
        (Notice("header_assumed", found.doubt),) if found and found.doubt else (),
    )


def _may_be_data(line: Line) -> bool:
    return not line.is_comment and not line.is_decoration


def _find_shape(rows: Sequence[Line], delimiter: str | None) -> Shape:
    """Learn the shape from the last lines of the sample, which are past any preamble."""
    numbered = [line for line in rows if any(map(is_number, line.cells))]
    if not numbered:
        raise _no_numbers(rows)
    weights: Counter[int] = Counter()
    for line in reversed(numbered):
        weights[len(line.cells)] += min(sum(map(is_number, line.cells[:20])), 2) ** 2
    width = weights.most_common(1)[0][0]
    alike = [line for line in numbered if len(line.cells) == width]
    sample = alike[len(alike) // 3 :][-max(_SAMPLE_CELLS // width, 3) :]
    counts = [sum(is_number(line.cells[index]) for line in sample) for index in range(width)]
    numeric = tuple(index for index, count in enumerate(counts) if 2 * count > max(counts))
    if delimiter not in (None, WHITESPACE):
        while width > numeric[-1] + 1 and not any(line.cells[width - 1].strip() for line in alike):
            width -= 1
    firsts = [line.cells[0].strip() for line in alike]
    labelled = len(set(firsts)) == len(firsts) and (
        all(line.text.startswith('"') and not line.text.rstrip().endswith('"') for line in alike)
        or (delimiter in (WHITESPACE, "\t") and (0 not in numeric or _count_up(firsts)))
    )
    return Shape(width, numeric, delimiter, labelled)


def _count_up(cells: Sequence[str]) -> bool:
    counts = ([str(first + index) for index in range(len(cells))] for first in (0, 1))
    return len(cells) > 2 and list(cells) in counts


def _no_numbers(rows: Sequence[Line]) -> InputError:
    if len(rows) < 2:
        return no_rows("The file has no rows of data.")
    cell = rows[-1].filled[-1]
    if cell.strip(" ()").endswith(("i", "j")) and any(map(str.isdigit, cell)):
        return InputError(
            "complex_number",
            f"Line {rows[-1].number}: {quote(cell)} is a complex number. Send real numbers only.",
        )
    return no_rows(
        f"No numbers were found: line {rows[-1].number} has {quote(cell)}. If the cells were not told "
        "apart, send a delimiter, such as delimiter=semicolon."
    )


def _is_full_row(line: Line, shape: Shape) -> bool:
    if shape.delimiter == WHITESPACE and len(line.cells) != shape.width:
        return False
    return 2 * shape.count_numbers(line.cells) > len(shape.numeric) and not are_units(line.cells, shape)


def _is_partial_row(line: Line, shape: Shape) -> bool:
    """Whether a line above the first full row of a table with no names is a row all the same."""
    if not _may_be_data(line):
        return False
    if not any(is_word(line.cells[index]) for index in shape.numeric if index < len(line.cells)):
        return len(line.cells) >= shape.width or shape.count_numbers(line.cells) > 0
    return len(line.filled) >= shape.width and shape.count_numbers(line.cells) > 0


def _stated_header(lines: Sequence[Line], number: int, shape: Shape) -> _Header:
    index = next((index for index, line in enumerate(lines) if line.number == number), None)
    names = None if index is None else fit_cells(lines[index], shape)
    if index is None or names is None:
        raise InputError(
            "header_mismatch",
            f"Line {number} does not have a name for each of the {shape.width} columns. "
            "Send header= with the line number of the names, or header=0 if there are none.",
        )
    return _with_units(_Header(lines[index], names), lines[index + 1 :], shape)


def _with_units(header: _Header, below: Sequence[Line], shape: Shape) -> _Header:
    line = next((line for line in below if not line.is_decoration), None)
    if line is None or not (units := fit_cells(line, shape)) or not are_units(units, shape):
        return header
    return _Header(header.line, header.names, line, units)


def _find_header(before: Sequence[Line], shape: Shape) -> _Header | None:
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
        header = _with_units(_Header(upper, cells), below, shape)
        if header.unit_line is line and line.number - upper.number <= 1 + below[0].is_decoration:
            return header
        if line.number == upper.number + 1 and all(over_numbers) and not upper.is_comment and shape.width > 2:
            doubt = (
                f"Lines {upper.number} and {line.number} both look like names, and line {line.number} "
                "was used. Delete the one that is not."
            )
            return _Header(line, names, doubt=doubt)
    return _with_units(_Header(line, names), [other for other in before if other.number > line.number], shape)


def _header_with_numbers(rows: Sequence[Line], first: Line, shape: Shape, training: bool) -> _Header | None:
    """Recognise "x1,x2,10,20,30", whose outputs are named by frequency, and the "0,1,2" of pandas."""
    line = next(line for line in rows if line is first or _is_partial_row(line, shape))
    cells = [cell.strip() for cell in line.cells[: shape.width]]
    rest = [other for other in rows if other.number > line.number]
    if not rest or len(cells) < shape.width:
        return None
    doubt = f"Line {line.number} was read as the names of the columns. If it is data, send header=0."
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return _Header(line, cells, doubt=doubt)
    if len(cells) > 2 and cells == list(map(str, range(len(cells)))) and _all_have_decimals(rest, shape):
        if not training:
            raise InputError(
                "ambiguous_header",
                f"Line {line.number} may be a point, or the column numbers that pandas writes. "
                f"Send header=0 if it is a point, or header={line.number} if it is not.",
            )
        return _Header(line, cells, doubt=doubt)
    top = cells[shape.numeric[0]]
    if top[:1].isalpha() and parse_cell(top, ".") is None and all(cells) and len(set(cells)) == len(cells):
        return _Header(line, cells, doubt=doubt)
    return None


def _all_have_decimals(rows: Sequence[Line], shape: Shape) -> bool:
    return all(any(not cell.strip().isdigit() for cell in line.cells[: shape.width]) for line in rows)


def _refuse_misfit(above: Sequence[Line], start: int, shape: Shape) -> None:
    """Names that do not fit the data must not pass for a title: the columns would go by position."""
    line = next((line for line in reversed(above) if _may_be_data(line)), None)
    if line is None or len(line.filled) < 2 or any(map(is_number, line.cells)):
        return
    if shape.delimiter == WHITESPACE and line.number < start - 2:
        return
    raise InputError(
        "header_mismatch",
        f"Line {line.number} has {len(line.filled)} names, but line {start} has {shape.width} cells. Give "
        "each column one name, and quote any name or number that contains the delimiter. "
        f"If line {line.number} is a title, send header=0.",
    )
