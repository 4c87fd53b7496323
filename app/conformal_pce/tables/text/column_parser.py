"""Turns a column's cells into numbers, batch by batch, and keeps count of what is not one."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote
from conformal_pce.tables.table import MOST_TEXTS, Column, Contents, Fault, Heading, Texts
from conformal_pce.tables.text.cells import is_number, parse_cell, reads_either_way, tidy
from conformal_pce.tables.text.quantities import Quantities

# This many of a column's texts are recognised without being parsed again.
_MOST_REMEMBERED = 200
_REAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?[-+]?(?:{_REAL} ?[-+] ?)?{_REAL} ?\*?[ij]\)?|\( ?[-+]?{_REAL}, ?[-+]?{_REAL} ?\)")
_STARTS_AS_NUMBER = re.compile(
    r"""[-+~<>=≈≤≥±$€£(\['" ]*[.,]?\d|=[\w(]|\w+ ?= ?[-\d.e]+$"""
    r"""|[\w.]+\([\['" ]*[-+]?(?:\d+\.|\.\d|\d+e[-+]\d)"""  # tensor(2.1), but not the label run(2)
)
_DATE_OR_CODE = re.compile(
    r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?![\d.,])|\d+:\d\d|\d+\.? [a-z]{3,9}\.? \d{4}"
    r"|\d+(?:(?:\.\d+){3}$|_|-[a-z]|\.[a-z]{3,4}$)|[\da-f-]{7,}$(?<!\d-)"
)
_PLAIN_CHARACTERS = re.compile(r"[-+\d.eEdD \n]*", re.ASCII)


@dataclass(frozen=True)
class Decimal:
    """The decimal `mark`, and whether the user `stated` it or the file `shows` it."""

    mark: str = "."
    stated: bool = False
    shown: bool = False

    @classmethod
    def of(cls, stated: str | None, shown: str | None) -> "Decimal":
        return cls(stated or shown or ".", stated is not None, shown is not None)


class ColumnParser:
    """Reads one column."""

    def __init__(self, decimal: Decimal) -> None:
        self.filled = False
        self._decimal = decimal
        self._thousands = "," if decimal.mark == "." else "."
        self._texts = 0
        self._first_text: Fault | None = None
        self._first_near_number: Fault | None = None
        self._near_numbers = 0
        self._either_way: tuple[int, str] | None = None
        self._surely_grouped = False
        self._seen: set[str] = set()
        self._codes: dict[str, int] = {}
        self._coded = array("q")
        self._quantities = Quantities(decimal.mark)

    def read(self, cells: Sequence[str], start: int) -> FloatArray:
        """Return the numbers of the cells, of which the first is in row `start`."""
        values = self._read_plain(cells)
        if values is None:
            return np.array([self._read_cell(cell, row) for row, cell in enumerate(cells, start)])
        self.filled = True
        return values

    def add_text(self, text: str, row: int, problem: str | None = None) -> None:
        """Count a cell that is no number. One with a `problem` was surely meant as a number."""
        self._texts += 1
        self._keep(text, row)
        if number := self._quantities.add(text, row):
            self._note_grouping(number, row)
        if len(self._seen) < _MOST_REMEMBERED:
            self._seen.add(text.strip())
        if self._first_text is None:
            self._first_text = self._fault(text, row, problem)
        if problem or _is_near_number(text):
            self._near_numbers += 1
            self._first_near_number = self._first_near_number or self._fault(text, row, problem)

    def column(self, position: int, heading: Heading, values: FloatArray) -> Column:
        """Sum up the column, given all its numbers. Those that came with a unit are filled in."""
        if not self._quantities.fill(values):
            contents = self._judge(values)
        elif fault := self._quantities.conflict(heading.unit):
            contents = Contents(fault)
        else:
            contents = self._judge_grouping(values)
            if not heading.unit:
                heading = replace(heading, unit=self._quantities.unit, unit_in_cells=True)
        rows, codes = np.frombuffer(self._coded, np.int64).reshape(-1, 2).T
        texts = Texts(rows, codes, tuple(self._codes)) if len(self._codes) <= MOST_TEXTS else None
        return Column(position, heading, values, replace(contents, texts=texts))

    def _keep(self, cell: str, row: int) -> None:
        if len(self._codes) > MOST_TEXTS:
            return
        if text := cell.strip():
            code = self._codes.setdefault(text, len(self._codes))
            self._coded.extend((row, code))

    def _judge(self, values: FloatArray) -> Contents:
        if self._first_text is None:
            return self._judge_grouping(values)
        numbers = int(np.count_nonzero(~np.isnan(values)))
        # Labels may include the odd number, but a tenth of them means that numbers were intended.
        few_numbers = 10 * numbers < numbers + self._texts
        is_text = few_numbers and 2 * self._near_numbers <= self._texts
        fault = self._first_text if is_text or numbers else self._first_near_number
        if fault and fault.remedy and (np.floor(values) < values).any():
            # Other cells do have this decimal mark, so neither mark would fit them all.
            fault = replace(fault, remedy=None)
        return Contents(fault, is_text)

    def _read_plain(self, cells: Sequence[str]) -> FloatArray | None:
        text = "\n".join(cells)
        if self._thousands in text:
            return None
        text = text.replace(",", ".")
        if not _PLAIN_CHARACTERS.fullmatch(text):
            return None
        text = text.replace("D", "e").replace("d", "e")
        try:
            values = np.array(text.split("\n"), dtype=np.float64)
        except ValueError:
            return None
        return values if len(values) == len(cells) else None

    def _read_cell(self, cell: str, row: int) -> float:
        if cell in self._seen and not self._near_numbers and not self._quantities.possible:
            self._texts += 1
            self._keep(cell, row)
            return math.nan
        self.filled = self.filled or bool(cell.strip())
        value = parse_cell(cell, self._decimal.mark)
        if value is None:
            self.add_text(cell, row)
            return math.nan
        if math.isnan(value):
            self._keep(cell, row)
        else:
            self._note_grouping(cell, row)
        return value

    def _note_grouping(self, cell: str, row: int) -> None:
        if self._thousands in cell:
            if not reads_either_way(cell):
                self._surely_grouped = True
            elif self._either_way is None:
                self._either_way = (row, cell)

    def _judge_grouping(self, values: FloatArray) -> Contents:
        """1,234 is taken for thousands only if the file and the column agree."""
        if self._either_way is None or self._decimal.stated or self._surely_grouped:
            return Contents()
        row, text = self._either_way
        if self._decimal.shown and not (np.floor(values) < values).any():
            message = (
                f"{quote(text)} was read as {values[row]:g}, because the file's decimal mark is "
                f"{quote(self._decimal.mark)}."
            )
            return Contents(notice=Notice("thousands_assumed", message, rows=[row]))
        problem = "may have a decimal mark or a thousands mark. Set `decimal` to comma or point to say which."
        return Contents(Fault(row, text, "ambiguous_decimal", problem))

    def _fault(self, text: str, row: int, problem: str | None) -> Fault:
        if _COMPLEX.fullmatch(tidy(text[:200])):
            advice = "Give its real and imaginary parts, or its magnitude, in columns of their own."
            return Fault(row, text, "complex_number", f"is a complex number. {advice}")
        if problem is None and is_number(text):
            problem = (
                f"does not fit the decimal mark {quote(self._decimal.mark)}. "
                f"Use one mark throughout, or set `decimal` to {quote(self._thousands)} if that is the one."
            )
            # A mark that was not stated is that of most cells in the file.
            other_mark = "comma" if self._thousands == "," else "point"
            remedy = {"decimal": other_mark} if self._decimal.stated else None
            return Fault(row, text, "not_a_number", problem, remedy)
        problem = problem or "is not a number. Write a plain number, with any unit in the heading."
        return Fault(row, text, "not_a_number", problem)


def _is_near_number(text: str) -> bool:
    """Whether a number was meant, as in "12 mm" or "<0.1", and not a label or a date."""
    start = text[:60].strip().lower() if text.isascii() else tidy(text[:60])
    if not _STARTS_AS_NUMBER.match(start):
        return False
    return not _DATE_OR_CODE.match(start) or is_number(start)
