"""Finds what separates the cells of a text file, and splits lines there."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from conformal_pce.tables.options import WHITESPACE
from conformal_pce.tables.text.cells import is_number, is_word, split_quantity
from conformal_pce.tables.text.lines import COMMENT_MARKS, Line

# Rarer marks come first: a file that splits well at semicolons has its commas inside the cells.
_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)
_TOKEN = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_REMARK = re.compile(r'(?<=\d)\s+[#!] [^"]*$')
_GLUED = re.compile(r"[-+\d.eEdD]*[,;\s][-+\d.eEdD,;\s]*")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?")
# A larger sample is harder for odd lines to mislead, but is split once for every candidate delimiter.
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 4000


def records(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    """Split lines at a delimiter other than whitespace. A quoted cell may span lines."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def split_line(text: str, delimiter: str) -> list[str]:
    """Split one line."""
    if (
        delimiter == WHITESPACE
        and ("#" in text or "!" in text)
        and not text.lstrip().startswith(COMMENT_MARKS)
    ):
        text = _REMARK.sub("", text)
    if '"' not in text:
        return text.split() if delimiter == WHITESPACE else text.rstrip("\n").split(delimiter)
    if delimiter == WHITESPACE:
        return [quoted or bare for quoted, bare in _TOKEN.findall(text)]
    return next(records([text.rstrip("\n")], delimiter))


def find_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that splits the most lines into equally many cells, some of them numbers."""
    texts = [line[:_SAMPLE_CHARACTERS].strip("\n ") for line in lines]
    texts = [text for text in texts if text.strip() and not _is_comment(text)]
    if _is_one_column(texts):
        return ";"
    sample = [text for text in texts if re.search(r"\d", text)][-_SAMPLE_LINES:]
    scores = {mark: _score(sample, mark) for mark in _CANDIDATES}
    best = max(scores.values())
    lone_numbers = sum(is_number(text) and not {",", " "} & set(text) for text in sample)
    if scores[WHITESPACE] == best:
        between_words = _mark_between_words(texts)
        if between_words:
            return between_words
    if best == 0 or best < lone_numbers:
        return next((mark for mark in _CANDIDATES[:-1] if texts and mark in texts[-1]), ";")
    if scores[WHITESPACE] == best and _is_aligned_with_tabs(texts):
        return WHITESPACE
    return next(mark for mark in _CANDIDATES if scores[mark] >= 0.7 * best)


def _is_comment(text: str) -> bool:
    cells = re.split(r"[,;\s]", text.strip(), maxsplit=1)
    return Line(0, cells, text).is_comment


def _mark_between_words(texts: Sequence[str]) -> str | None:
    """The mark that splits a table of text evenly, though its cells have spaces as in "grade 5"."""
    for mark in _CANDIDATES[:-1]:
        if texts and all(mark in text for text in texts):
            rows = [split_line(text, mark) for text in texts[-_SAMPLE_LINES:]]
            numeric = any(is_number(cell) or _GLUED.fullmatch(cell) for cell in rows[-1])
            if len(set(map(len, rows))) == 1 and not numeric:
                return mark
    return None


def _is_one_column(texts: Sequence[str]) -> bool:
    """Whether the commas and spaces below one name belong to numbers, as in "0,5" and "2 mm"."""
    if len(texts) < 2:
        return False
    name, *cells = texts
    if not is_word(name) or set(name) & set(",;\t|"):
        return False
    is_one_word = " " not in name.partition(" [")[0]
    return all(_DECIMAL_COMMA.fullmatch(cell) or (is_one_word and split_quantity(cell)) for cell in cells)


def _is_aligned_with_tabs(texts: Sequence[str]) -> bool:
    """Whether two tabs in a row are padding, rather than an empty cell."""
    without_numbers = (text for text in reversed(texts) if not any(map(is_number, text.split())))
    names = next(without_numbers, "")
    last_row = texts[-1]
    return "\t\t" in last_row and len(names.split()) == len(last_row.split())


def _score(texts: Sequence[str], delimiter: str) -> float:
    by_width: defaultdict[int, float] = defaultdict(float)
    for text in texts:
        cells = split_line(text, delimiter)
        # A line that was cut short for the sample has no telling width, and half a last cell.
        cut = len(text) >= _SAMPLE_CHARACTERS - 20
        whole_cells = cells[:-1] if cut else cells
        width = 0 if cut else len(cells)
        kinds = Counter(_kind(cell.strip(), delimiter) for cell in whole_cells[:40])
        if len(cells) > 1 and kinds["number"]:
            by_width[width] += 0.4 if kinds["glued"] else 1.0
    return max(by_width.values(), default=0.0)


def _kind(cell: str, delimiter: str) -> str:
    may_be_several = delimiter == "," and " " in cell
    if (is_number(cell) and not may_be_several) or split_quantity(cell):
        return "number"
    if _GLUED.fullmatch(cell) and any(map(str.isdigit, cell)):
        return "glued"
    return "other"
