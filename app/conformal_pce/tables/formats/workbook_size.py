"""Measures an xlsx file before calamine reads it.

calamine allocates the whole rectangle around a sheet's cells and copies a shared string into every
cell that uses it, so a file of a few kilobytes can ask for any amount of memory.
"""

import io
import re
import zipfile
from collections import Counter
from xml.parsers import expat

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError

_REFERENCE = re.compile(r"([A-Za-z]{1,7})(\d{1,10})")
_MEASURED = re.compile(rb"[<:](?:sheetData|sst)[\s>]")
_CHUNK = 2**20
# The reader allocates every cell that a sheet spans, so a large range must be filled to one cell in so many.
# Looser bounds let a stray cell waste memory, and tighter ones refuse sparse tables.
_SMALL_RANGE = 2_000_000
_EMPTY_PER_FILLED = 20
_LAST_ROW = 2**20


class _Survey:
    """Follows the XML of the sheets and the shared strings."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._lengths: list[int] = []
        self._uses: Counter[int] = Counter()
        self._column_numbers: dict[str, int] = {}

    def read(self, xml: bytes) -> None:
        self._row = self._column = self._cells = self._spanned = 0
        self._size = len(xml)
        self._box: list[int] = []
        self._shared = self._in_strings = False
        self._index: list[str] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.Parse(xml, True)
        self._count_use()
        if self._spanned > max(_SMALL_RANGE, _EMPTY_PER_FILLED * self._cells):
            raise InputError(
                "sparse_sheet",
                f"A sheet spans {self._spanned:,} cells, and nearly all are empty. "
                "Delete the stray cells far from the table.",
            )

    def string_bytes(self) -> int:
        """The size of the shared strings once each cell has its copy."""
        lengths = self._lengths
        return sum(lengths[index] * uses for index, uses in self._uses.items() if index < len(lengths))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._index:
            self._count_use()
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._enter_cell(attributes)
        elif tag in ("v", "is", "f"):
            self._fill_cell()
            self._parser.CharacterDataHandler = self._index.append if self._shared and tag == "v" else None
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "si":
            self._lengths.append(0)
            self._parser.CharacterDataHandler = self._lengthen
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > max(self._size, _SMALL_RANGE):
            raise ValueError("more texts than the file can hold")

    def _enter_cell(self, attributes: dict[str, str]) -> None:
        self._shared = attributes.get("t") == "s"
        if "r" not in attributes:
            self._column += 1
            return
        match = _REFERENCE.fullmatch(attributes["r"])
        if match is None:
            raise ValueError("not a cell reference")
        letters = match[1]
        if letters not in self._column_numbers:
            places = enumerate(reversed(letters.upper()))
            self._column_numbers[letters] = sum((ord(letter) - 64) * 26**place for place, letter in places)
        self._row, self._column = int(match[2]), self._column_numbers[letters]

    def _fill_cell(self) -> None:
        """Grow the rectangle. Cells that have only a format are not in it."""
        self._cells += 1
        row, column = self._row, self._column
        top, bottom, left, right = self._box or (row, row - 1, column, column)
        if not (top <= row <= bottom and left <= column <= right):
            top, bottom, left, right = min(top, row), max(bottom, row), min(left, column), max(right, column)
            self._box = [top, bottom, left, right]
            self._spanned = (bottom - top + 1) * (right - left + 1)
            self._limits.check("table_cells", self._spanned, "cells in the range that a sheet spans")
            if bottom > _LAST_ROW:
                raise ValueError("past the last row of a sheet")

    def _lengthen(self, text: str) -> None:
        self._lengths[-1] += len(text.encode())

    def _count_use(self) -> None:
        if text := "".join(self._index).strip():
            self._uses[int(text)] += 1
        self._index.clear()

    def _refuse_doctype(self, *_: object) -> None:
        raise ValueError("a workbook has no document type")


def check_workbook(data: bytes, limits: Limits) -> None:
    """Refuse a zip archive that is not an xlsx workbook, or is larger inside than the limits allow."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        names = {member.filename.lower().replace("\\", "/").rpartition("/")[2] for member in members}
        if "workbook.xml" not in names or names & {"workbook.bin", "content.xml"}:
            raise InputError(
                "unsupported_format",
                "The file is a zip archive, but no xlsx workbook. Send one table as xlsx, CSV or npy.",
            )
        unpacked = sum(member.file_size for member in members)
        limits.check("unpacked_bytes", unpacked, "bytes in the unpacked workbook")
        survey = _Survey(limits)
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("a compression that workbooks do not use")
            # Reading stops at the declared size, where a false one fails the checksum.
            with archive.open(member) as stream:
                xml = b"".join(iter(lambda: stream.read(_CHUNK), b""))
            if _MEASURED.search(xml):
                survey.read(xml)
    limits.check("unpacked_bytes", survey.string_bytes(), "bytes of text in the workbook's cells")
