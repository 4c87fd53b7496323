"""Reads a line above the data as names or as units, in the ways that tools write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from conformal_pce.tables.names import split_heading
from conformal_pce.tables.options import WHITESPACE
from conformal_pce.tables.table import Heading
from conformal_pce.tables.text.cells import is_number, is_word
from conformal_pce.tables.text.dialect import split_line
from conformal_pce.tables.text.lines import Line
from conformal_pce.tables.units import is_dimensionless, is_unit, unbracket

_PREFIX = re.compile(r"\s*(?:[#%!]+|//)?\s*(?:(?:variables|columns|fields|units)\s*[=:]\s*)?", re.I)
_PROSE = re.compile(r"\S*[:=]|by|the|of|from|with|for|and|this|generated|created|written|exported", re.I)
_SETTING = re.compile(r"[^=@()]+=.+")
_TYPE = re.compile(
    r"<?(?:types?|data|u?int(?:eger)?\d*|float\d*|double|dbl|real|num(?:ber|eric)?|long|decimal|continuous"
    r"|discrete|bool(?:ean)?|str(?:ing)?|text|object|categor(?:y|ical))>?",
    re.I,
)
_ALIAS = re.compile(r"(P\d+) - (.+)")
_NUMBERED = re.compile(r"\W*(?:col(?:umn)?\.? ?)?(\d+)\s*[:=.)]\s+(\S.*)", re.I)
_QUOTED_ONLY = re.compile(r'\s*"[^"]*",?\s*')
_LONGEST_HEADER = 2**17 - 1


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like. `delimiter` is None for a sheet.

    `numeric` lists the columns of numbers, and is empty for a table of text.
    `labelled` says that the first cell of a row may be a label with no heading, as R writes it.
    """

    width: int
    numeric: tuple[int, ...]
    delimiter: str | None
    labelled: bool

    @property
    def needed(self) -> int:
        """The number of cells that a line must have. Those after the last number may be left off."""
        return self.numeric[-1] + 1 if self.numeric else self.width

    def count_numbers(self, cells: Sequence[str]) -> int:
        return sum(is_number(cells[index]) for index in self.numeric if index < len(cells))


def fit_cells(line: Line, shape: Shape) -> list[str] | None:
    """Split a line above the data so that it has a cell for each column, if that can be done."""
    options = list(_splits(line, shape))
    for cells in options:
        if len(cells) == shape.width:
            return cells
    for cells in options:
        if shape.labelled and len(cells) == shape.width - 1:
            return ["", *cells]
    plainest = options[0]
    if shape.delimiter != WHITESPACE and len(plainest) >= shape.needed:
        return plainest + [""] * (shape.width - len(plainest))
    return None


def are_names(cells: Sequence[str], line: Line, shape: Shape) -> bool:
    """Whether the cells name the columns of numbers."""
    above = [cells[index].strip() for index in shape.numeric]
    if any(map(is_number, above)) or not any(map(is_word, above)):
        return False
    if line.is_comment and any(_PROSE.fullmatch(cell) for cell in above):
        return False
    if line.is_comment and all(_SETTING.fullmatch(cell) for cell in above):
        return False
    named = sum(map(bool, above))
    only_index_unnamed = named == len(above) - 1 and not above[0]
    return 2 * named > len(above) or only_index_unnamed


def are_units(cells: Sequence[str], shape: Shape) -> bool:
    """Whether most cells above the columns of numbers are known units or stand in brackets."""
    above = (cells[index].strip() for index in shape.numeric if index < len(cells))
    stated = [cell for cell in above if not is_dimensionless(cell)]
    if any(is_number(unbracket(cell)) and unbracket(cell) != "1" for cell in stated):
        return False
    stated = [cell for cell in stated if cell.lower().strip("#:") not in ("unit", "units", "einheit")]
    known = sum(unbracket(cell) != cell or is_unit(cell) for cell in stated)
    return 5 * known >= 3 * len(stated) > 0


def rule_out_types(lines: Sequence[Line], shape: Shape) -> list[Line]:
    """Turn a row of types below the names, such as "int,float,float", into a ruled line."""
    kept = list(lines[:1])
    for upper, line in pairwise(lines):
        if _holds_types(line, shape) and _holds_names(upper, shape):
            line = Line(line.number, ["==="])
        kept.append(line)
    return kept


def _holds_types(line: Line, shape: Shape) -> bool:
    cells = fit_cells(line, shape)
    if not cells:
        return False
    return all(_TYPE.fullmatch(cells[index].strip()) for index in shape.numeric)


def _holds_names(line: Line, shape: Shape) -> bool:
    """Whether the line names every column of numbers but the first, which may be an index."""
    names = fit_cells(line, shape)
    if not names:
        return False
    return all(names[index].strip() for index in shape.numeric[1:]) and are_names(names, line, shape)


def join_variables(lines: Sequence[Line]) -> list[Line]:
    """Join Tecplot's VARIABLES record, which may give each name a line of its own."""
    joined: list[Line] = []
    absorbed: list[Line] = []  # They stay as ruled lines, which nothing takes for data.
    for line in lines:
        previous = joined[-1].text if joined else ""
        if previous.lstrip().upper().startswith("VARIABLES") and _QUOTED_ONLY.fullmatch(line.text):
            joined[-1] = joined[-1]._replace(text=f"{previous.rstrip()} {line.text}")
            absorbed.append(Line(line.number, ["==="]))
        else:
            joined.append(line)
    return sorted(joined + absorbed)


def numbered_names(lines: Sequence[Line], width: int) -> list[str] | None:
    """The names from comments such as "# Column 2: load", if there is one for each column."""
    matches = (_NUMBERED.fullmatch(line.text[:200].strip()) for line in lines if line.is_comment)
    names = {int(match[1]): match[2] for match in matches if match}
    return list(names.values()) if list(names) == list(range(1, width + 1)) else None


def resolve_aliases(headings: Sequence[Heading], above: Sequence[Line]) -> list[Heading]:
    """Replace the P1, P2, ... of ANSYS Workbench by what a comment "P1 - width [mm]" calls them."""
    comment_cells = (cell for line in above if line.is_comment for cell in line.cells)
    matches = (_ALIAS.fullmatch(cell.strip("# ")) for cell in comment_cells)
    meanings = {match[1]: split_heading(match[2]) for match in matches if match}
    names = [meaning.name for meaning in meanings.values()]
    resolved = []
    for heading in headings:
        if meaning := meanings.get(heading.name):
            name = meaning.name if names.count(meaning.name) == 1 else heading.name
            heading = replace(heading, name=name, unit=heading.unit or meaning.unit)
        resolved.append(heading)
    return resolved


def _splits(line: Line, shape: Shape) -> Iterator[list[str]]:
    if shape.delimiter is None or len(line.text) > _LONGEST_HEADER:
        if line.is_comment:
            yield [line.cells[0].lstrip("#%! "), *line.cells[1:]]
        else:
            yield line.cells
        return
    text = _PREFIX.sub("", line.text.rstrip("\n"), count=1)
    if text.startswith('("') and text.rstrip().endswith(")"):  # Fluent
        text = text.rstrip()[1:-1]
    rewritten = text != line.text.strip("\n").lstrip()
    if shape.delimiter != WHITESPACE:
        yield split_line(text, shape.delimiter) if rewritten else line.cells
    if shape.delimiter in (WHITESPACE, "\t") or rewritten:
        yield from (split_line(text, mark) for mark in ",;" if mark in text)
        yield _attach_units(split_line(text, WHITESPACE))
        yield split_line(text, WHITESPACE)
        yield re.split(r"\s{2,}|\t", text.strip())
    if line.cells and line.cells[0].strip() == "#" and shape.delimiter != WHITESPACE:
        yield line.cells


def _attach_units(tokens: Sequence[str]) -> list[str]:
    """Put "width" and "[mm]" together again."""
    cells: list[str] = []
    for token in tokens:
        last = cells[-1] if cells else ""
        unclosed = last.count("[") > last.count("]") or last.count("(") > last.count(")")
        lacks_unit = last and not last.endswith(("]", ")"))
        if unclosed or (lacks_unit and token.startswith(("[", "("))):
            cells[-1] += f" {token}"
        else:
            cells.append(token)
    return cells
