"""Finds the names, the units and the first row of data among the first lines of a file or sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from conformal_pce.common.messages import Notice
from conformal_pce.errors import InputError
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.options import WHITESPACE
from conformal_pce.tables.table import Heading
from conformal_pce.tables.text.cells import is_number
from conformal_pce.tables.text.header import (
    Header,
    find_header,
    header_below_numbers,
    header_below_settings,
    header_of_curve,
    header_with_numbers,
    is_partial_row,
    stated_header,
)
from conformal_pce.tables.text.header_lines import (
    Shape,
    are_units,
    join_variables,
    numbered_names,
    resolve_aliases,
    rule_out_types,
)
from conformal_pce.tables.text.lines import Line
from conformal_pce.tables.text.turned import refuse_names_down_the_side
from conformal_pce.tables.text.words import is_table_of_words, names_of_words, shape_of_words

# The layout is learned from this many lines and cells. More see past a longer preamble, and slow every read.
HEAD_LINES = 500
_SAMPLE_CELLS = 20_000
_NO_POINTS = re.compile(r"\b(?:DATAPACKING|F|ZONETYPE) ?= ?(?:BLOCK|FE[A-Z]+)\b", re.I)
_TITLE = re.compile(r'= ?"[^"]*"')


@dataclass(frozen=True)
class TextLayout:
    """The data begin at line `start`. `above` holds the lines before it."""

    shape: Shape
    headings: list[Heading]
    start: int
    above: list[Line]
    header_line: int | None
    unit_line: int | None
    notices: tuple[Notice, ...]


def find_layout(
    head: Sequence[Line], delimiter: str | None, header_line: int | None, training: bool
) -> TextLayout:
    """`header_line` is the user's `header`. Only `training` may lose a doubtful first row to the names."""
    lines = [line for line in join_variables(head) if line.filled]
    rows = [line for line in lines if line.number > (header_line or 0) and line.may_be_data]
    _refuse_step_log(rows)
    _refuse_field_data(lines)
    shape = _find_shape(rows, delimiter)
    if shape is None or is_table_of_words(rows, shape):
        return _layout_of_words(lines, rows, delimiter, header_line, training)
    first = next((line for line in rows if _is_full_row(line, shape)), rows[-1])
    before = [line for line in lines if line.number < first.number]
    before = rule_out_types(before, shape)
    lines = before + lines[len(before) :]
    header = None
    if header_line:
        header = stated_header(lines, header_line, shape)
    elif header_line is None:
        header = (
            header_of_curve(lines, first, shape, training)
            or header_below_settings(rows, first, shape)
            or find_header(before, shape)
            or (header_below_numbers(rows, shape) if training else None)
            or header_with_numbers(rows, first, shape, training)
        )
    if header:
        start = (header.unit_line or header.line).number + 1
        headings = resolve_aliases(headings_of(header.names, header.units), before)
    else:
        partial_rows = [line.number for line in before if is_partial_row(line, shape)]
        start = min([first.number, *partial_rows])
        names = numbered_names(before, shape.width) if header_line is None else None
        if header_line is None and names is None:
            _refuse_misfit([line for line in before if line.number < start], start, shape)
            if training:
                refuse_names_down_the_side([line for line in rows if line.number >= start], shape)
        headings = headings_of(names or [""] * shape.width)
    for line in before:
        if line.number == start and line.is_decoration:
            start += 1
    return _layout(lines, shape, headings, start, header)


def _layout(
    lines: Sequence[Line], shape: Shape, headings: list[Heading], start: int, header: Header | None
) -> TextLayout:
    above = [line for line in lines if line.number < start]
    if header is None:
        return TextLayout(shape, headings, start, above, None, None, ())
    unit_line = header.unit_line.number if header.unit_line else None
    notices = (Notice("header_assumed", header.warning),) if header.warning else ()
    return TextLayout(shape, headings, start, above, header.line.number, unit_line, notices)


def _layout_of_words(
    lines: Sequence[Line],
    rows: Sequence[Line],
    delimiter: str | None,
    header_line: int | None,
    training: bool,
) -> TextLayout:
    """With no numbers to show where the data start, the first full line holds the names."""
    shape = shape_of_words(rows, delimiter, training)
    header = None
    if header_line:
        header = stated_header(lines, header_line, shape)
    elif header_line is None:
        comments = [line for line in lines if line.number < rows[0].number]
        every_column = replace(shape, numeric=tuple(range(shape.width)))
        header = names_of_words(rows, shape) or find_header(comments, every_column)
    if header is None:
        return _layout(lines, shape, headings_of([""] * shape.width), rows[0].number, None)
    # Below the names, nothing tells units from a first row of words.
    names_only = Header(header.line, header.names)
    return _layout(lines, shape, headings_of(header.names), header.line.number + 1, names_only)


def _refuse_step_log(rows: Sequence[Line]) -> None:
    steps = [line.number for line in rows if re.match(r"\.step \w+=", line.text or line.cells[0])]
    if len(steps) > 1:
        raise InputError(
            "unsupported_layout",
            f"The file is a SPICE step log: the parameters are listed from line {steps[0]}, apart from the "
            "measurements. Export one table with a row for each step and a column for each parameter.",
        )


def _refuse_field_data(lines: Sequence[Line]) -> None:
    """Tecplot's blocks of one variable, and the node numbers of its elements, would pass for rows."""
    for line in lines:
        keyword = _NO_POINTS.search(_TITLE.sub("", line.text[:2000]))
        if keyword and line.is_decoration:
            raise InputError(
                "unsupported_layout",
                f"Line {line.number} has {keyword[0]}, so the lines of this Tecplot zone are not one point "
                "each. Export an ordered zone with DATAPACKING=POINT, or a CSV file.",
            )


def _find_shape(rows: Sequence[Line], delimiter: str | None) -> Shape | None:
    """Learn the shape from the last lines of the sample, which are past any preamble."""
    numbered = [line for line in rows if any(map(is_number, line.cells))]
    if not numbered:
        return None
    weights: Counter[int] = Counter()
    for line in reversed(numbered):
        number_count = sum(map(is_number, line.cells[:20]))
        weights[len(line.cells)] += min(number_count, 2) ** 2
    width = weights.most_common(1)[0][0]
    alike = [line for line in numbered if len(line.cells) == width]
    sample_size = max(_SAMPLE_CELLS // width, 3)
    sample = alike[len(alike) // 3 :][-sample_size:]
    counts = [sum(is_number(line.cells[index]) for line in sample) for index in range(width)]
    numeric = tuple(index for index, count in enumerate(counts) if 2 * count > max(counts))
    if delimiter not in (None, WHITESPACE):
        while width > numeric[-1] + 1 and _is_blank_column(alike, width - 1):
            width -= 1
    return Shape(width, numeric, delimiter, _may_be_labelled(alike, numeric, delimiter))


def _is_blank_column(rows: Sequence[Line], index: int) -> bool:
    return not any(line.cells[index].strip() for line in rows)


def _may_be_labelled(rows: Sequence[Line], numeric: tuple[int, ...], delimiter: str | None) -> bool:
    """Whether the first cell of each row may be a label that has no heading."""
    firsts = [line.cells[0].strip() for line in rows]
    if len(set(firsts)) < len(firsts):
        return False
    if all(line.text.startswith('"') and not line.text.rstrip().endswith('"') for line in rows):
        return True
    return delimiter in (WHITESPACE, "\t") and (0 not in numeric or _count_up(firsts))


def _count_up(cells: Sequence[str]) -> bool:
    counts = ([str(first + index) for index in range(len(cells))] for first in (0, 1))
    return len(cells) > 2 and list(cells) in counts


def _is_full_row(line: Line, shape: Shape) -> bool:
    if shape.delimiter == WHITESPACE and len(line.cells) != shape.width:
        return False
    mostly_numbers = 2 * shape.count_numbers(line.cells) > len(shape.numeric)
    return mostly_numbers and not are_units(line.cells, shape)


def _refuse_misfit(above: Sequence[Line], start: int, shape: Shape) -> None:
    """Names that do not fit the data must not pass for a title: the columns would go by position."""
    line = next((line for line in reversed(above) if line.may_be_data), None)
    if line is None or len(line.filled) < 2 or any(map(is_number, line.cells)):
        return
    if shape.delimiter == WHITESPACE and line.number < start - 2:
        return
    raise InputError(
        "header_mismatch",
        f"Line {line.number} has {len(line.filled)} names, but line {start} has {shape.width} cells. Give "
        "each column one name, and quote any name or number that contains the delimiter. "
        f"If line {line.number} is a title, set `header` to 0.",
    )
