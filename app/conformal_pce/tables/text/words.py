"""The shape and the names of a table in which no column is made of plain numbers."""

import re
from collections import Counter
from collections.abc import Sequence

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.options import WHITESPACE
from conformal_pce.tables.table import no_rows
from conformal_pce.tables.text.cells import is_number, is_word, split_quantity
from conformal_pce.tables.text.header import Header
from conformal_pce.tables.text.header_lines import Shape
from conformal_pce.tables.text.lines import Line

_COMPLEX = re.compile(r"[-+(\d.][-+\d.,eE* ]*[ij]\)?")
_GRADE = re.compile(r"\d{3,5}-?[A-Za-z]\w{0,3}")


def is_table_of_words(rows: Sequence[Line], shape: Shape) -> bool:
    """Whether the only numbers are the index of pandas, or levels such as 304 among others such as 316L."""
    if len(shape.numeric) > 1:
        return False
    [index] = shape.numeric
    top, *cells = (line.cells[index].strip() for line in rows if len(line.cells) >= shape.width)
    if not top:
        names = rows[0].filled
        return index == 0 and len(names) == shape.width - 1 and all(map(is_word, names))
    first_number = next((row for row, cell in enumerate(cells) if is_number(cell)), 0)
    heading_cells = (top, *cells[:first_number][-2:])
    word_count = sum(is_word(cell) and cell not in heading_cells for cell in cells[first_number:-1])
    graded = any(_GRADE.fullmatch(cell) and is_word(cell) for cell in cells)
    return is_word(top) and (graded or 10 * word_count > len(cells))


def shape_of_words(rows: Sequence[Line], delimiter: str | None, training: bool) -> Shape:
    """Refuse text that is no table, or whose cells were not told apart."""
    if not rows:
        raise no_rows("The file has no rows of data.")
    last = rows[-1]
    cell = last.filled[-1]
    if _COMPLEX.fullmatch(cell.strip()):
        raise InputError(
            "complex_number",
            f"Line {last.number}: {quote(cell)} is a complex number. Send real numbers only.",
        )
    widths = Counter(len(line.cells) for line in reversed(rows))
    width = widths.most_common(1)[0][0]
    if delimiter not in (None, WHITESPACE):
        while width > 1 and not any("".join(line.cells[width - 1 :]).strip() for line in rows):
            width -= 1
    distinct = len({line.cells[0] for line in rows}) == len(rows)
    if training and width == 1 and len(rows) > 1 and distinct and not split_quantity(cell):
        raise no_rows(
            f"No numbers were found: line {last.number} has {quote(cell)}. If the cells were not told "
            "apart, set `delimiter`, for example to semicolon."
        )
    return Shape(width, (), delimiter, labelled=False)


def names_of_words(rows: Sequence[Line], shape: Shape) -> Header | None:
    """Take the first line that is as full as any. A title has fewer cells, and an index has no name."""

    def filled_cells(line: Line) -> int:
        return sum(bool(cell.strip()) for cell in line.cells[1 : shape.width])

    line = max(rows, key=filled_cells)
    names = (line.cells + [""] * shape.width)[: shape.width]
    return None if any(map(split_quantity, names)) else Header(line, names)
