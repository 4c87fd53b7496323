"""Reads CSV, TSV and whitespace-separated text, a block of lines at a time."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.messages import Notice
from conformal_pce.errors import InputError
from conformal_pce.tables.options import WHITESPACE, ReadOptions
from conformal_pce.tables.table import Budget, Table
from conformal_pce.tables.text.body import Body
from conformal_pce.tables.text.cells import find_decimal, is_number, reads_either_way
from conformal_pce.tables.text.column_parser import Decimal
from conformal_pce.tables.text.dialect import find_delimiter, records, split_line
from conformal_pce.tables.text.layout import HEAD_LINES, TextLayout, find_layout
from conformal_pce.tables.text.lines import COMMENT_MARKS, Line
from conformal_pce.tables.text.turned import find_runs_across, read_turned

# Larger blocks take fewer calls, but one odd cell sends its whole block down the slow path.
_BLOCK_CHARACTERS = 2**17
# The head ends at this many characters or lines. A larger one passes a longer preamble, and is read slowly.
_HEAD_CHARACTERS = 2**21
_LONGEST_HEAD = 5000
# This bounds the length of a line. More admits longer cells, and lets one line take more memory.
_CHARACTERS_PER_COLUMN = 256
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;]*\s*', re.I)
_NO_DATA = re.compile(r"[\s,;]*$|\s*(?:[%!]|//|#(?!\d|N/A))")
_FORMATS = {WHITESPACE: "whitespace", "\t": "tsv"}


class _Text:
    """The lines of a file, numbered and split on demand."""

    def __init__(self, data: bytes, encoding: str, budget: Budget) -> None:
        self._stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
        self._budget = budget
        self._longest = max(budget.limits.columns * _CHARACTERS_PER_COLUMN, _HEAD_CHARACTERS)
        self.lines_read = 0

    def head(self, lines: int) -> list[str]:
        """Read this many lines, not counting a long preamble of comments."""
        texts: list[str] = []
        size = 0
        while lines and size < _HEAD_CHARACTERS and len(texts) < _LONGEST_HEAD:
            text = self._line()
            if not text:
                break
            texts.append(text.lstrip("\ufeff"))
            size += len(text)
            if not text.startswith(COMMENT_MARKS):
                lines -= 1
        self.lines_read += len(texts)
        return texts

    def blocks(self) -> Iterator[list[str]]:
        while block := self._stream.read(_BLOCK_CHARACTERS):
            checkpoint()
            texts = (block + self._line()).removesuffix("\n").split("\n")
            self.lines_read += len(texts)
            yield texts

    def split(self, texts: Sequence[str], delimiter: str) -> list[Line]:
        """Split the lines just read, and read on if the last one ends inside quotes."""
        first = self.lines_read - len(texts) + 1
        lines = []
        rest = enumerate(texts, first)
        for number, text in rest:
            try:
                cells = split_line(text, delimiter)
                if delimiter != WHITESPACE and text.count('"') % 2 and _opens_quote(text, delimiter):
                    more = chain((text for _, text in rest), iter(self._next_line, ""))
                    cells = _read_quoted(text, more, delimiter)
            except csv.Error as error:
                raise InputError(
                    "unclosed_quote",
                    f"Line {number} has a quote that is not closed, or a cell that is too long. "
                    'Close the quote, and write a quote inside a cell as "".',
                ) from error
            if len(cells) > self._budget.limits.columns:
                self._budget.check(0, len(cells))
            lines.append(Line(number, cells, text))
        return lines

    def _next_line(self) -> str:
        self.lines_read += 1
        return self._line()

    def _line(self) -> str:
        text = self._stream.readline(self._longest)
        if len(text) == self._longest:
            self._budget.check(0, max(map(text.count, ",;\t|")) + 1)
            self._budget.check(0, len(text.split()))
            raise InputError(
                "unreadable_file", "A line is too long for a table. Put each row on its own line."
            )
        return text


def read_delimited(data: bytes, encoding: str, options: ReadOptions, budget: Budget) -> Table:
    """Read a text file."""
    text = _Text(data, encoding, budget)
    texts = text.head(HEAD_LINES + (options.header or 0))
    separator_line = _SEPARATOR_LINE.fullmatch(texts[0]) if texts else None
    delimiter = options.delimiter
    if separator_line:
        texts[0] = ""
        delimiter = delimiter or ReadOptions(separator_line[1]).delimiter
    delimiter = delimiter or find_delimiter(texts)
    head = text.split(texts, delimiter)
    source: dict[str, object] = {
        "format": _FORMATS.get(delimiter, "csv"),
        "encoding": encoding.removesuffix("-sig"),
        "delimiter": "whitespace" if delimiter == WHITESPACE else delimiter,
    }
    _refuse_padding(data, encoding, budget)
    if across := find_runs_across(head):
        cells = (cell for line in head for cell in line.cells)
        decimal = Decimal.of(options.decimal, find_decimal(cells))
        blocks = (text.split(block, delimiter) for block in text.blocks())
        lines = chain(head, chain.from_iterable(blocks))
        notices = _decimal_notice(head, delimiter, decimal)
        return read_turned(across, lines, decimal, budget, source | {"decimal": decimal.mark}, notices)
    layout = find_layout(head, delimiter, options.header, budget.for_training)
    rows = [line for line in head if line.number >= layout.start]
    shown = None if options.decimal else _find_decimal(rows, data, encoding, layout, budget)
    decimal = Decimal.of(options.decimal, shown)
    body = Body(layout, decimal, budget)
    body.add_lines(rows)
    for block in text.blocks():
        values = _plain_numbers(block, delimiter, decimal.mark)
        if values is not None and values.shape == (len(block), body.width):
            body.add_numbers(values, text.lines_read - len(block) + 1)
        else:
            body.add_lines(text.split(block, delimiter))
    return body.finish(source | {"decimal": decimal.mark}, _decimal_notice(rows, delimiter, decimal))


def _refuse_padding(data: bytes, encoding: str, budget: Budget) -> None:
    """Count millions of blank lines and comments without splitting each one, which takes far longer."""
    most = budget.limits.query_rows + _LONGEST_HEAD
    if max(data.count(b"\n"), data.count(b"\r")) <= most:
        return
    text = _Text(data, encoding, budget)
    idle = 0
    for block in text.blocks():
        idle += sum(count for line, count in Counter(block).items() if _NO_DATA.match(line))
        if idle > most:
            budget.check_idle(idle)
        if text.lines_read - idle > getattr(budget.limits, budget.row_limit):
            return


def _opens_quote(text: str, delimiter: str) -> bool:
    """Whether the line ends inside a quoted cell. The quote in 5" pipe opens none."""
    if text.lstrip().startswith(COMMENT_MARKS):
        return False
    return len(list(records([text, "next line"], delimiter))) == 1


def _read_quoted(first: str, more: Iterator[str], delimiter: str) -> list[str]:
    texts = (text.removesuffix("\n") + "\n" for text in chain([first], more))
    cells = next(records(texts, delimiter, strict=True))
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    for inner in inner_lines:
        parts = inner.split(delimiter)
        # Two stray quotes would otherwise swallow the rows between them.
        if len(parts) > 1 and sum(map(is_number, parts)) >= max(len(cells) // 2, 1):
            raise csv.Error
    return cells


def _plain_numbers(texts: list[str], delimiter: str, decimal: str) -> FloatArray | None:
    """Parse a block in C, if it holds nothing but ordinary numbers."""
    if decimal == ",":
        joined = "\n".join(texts)
        if delimiter == "," or "." in joined:
            return None
        texts = joined.replace(",", ".").split("\n")
    if not texts[0].strip():  # NumPy warns about a block with no rows.
        return None
    try:
        return np.loadtxt(texts, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None


def _find_decimal(
    rows: list[Line], data: bytes, encoding: str, layout: TextLayout, budget: Budget
) -> str | None:
    delimiter = layout.shape.delimiter or WHITESPACE
    shown = find_decimal(cell for line in rows if not line.is_comment for cell in line.cells)
    # Between commas, a decimal comma can only stand inside quotes.
    sign_of_comma = b'"' if delimiter == "," else b","
    if shown or sign_of_comma not in data:
        return shown
    # The first rows hold only whole numbers, or only ones like 1,234.
    text = _Text(data, encoding, budget)
    blocks = (text.split(block, delimiter) for block in text.blocks())
    lines = islice(chain.from_iterable(blocks), layout.start - 1, getattr(budget.limits, budget.row_limit))
    return find_decimal(cell for line in lines if not line.is_comment for cell in line.cells)


def _decimal_notice(rows: list[Line], delimiter: str, decimal: Decimal) -> list[Notice]:
    """Semicolons suggest a locale in which 1.200 is twelve hundred."""
    if delimiter != ";" or decimal.stated or decimal.shown:
        return []
    cells = (cell for line in rows if ";" in line.text for cell in line.cells)
    cell = next(filter(reads_either_way, cells), "")
    if "." not in cell:
        return []
    message = (
        f"The point in {cell.strip()} was read as a decimal mark. "
        "If it groups thousands, set `decimal` to comma."
    )
    return [Notice("decimal_assumed", message)]
