"""Measures an xlsx workbook by its XML."""

import re
from collections import Counter

from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats.archive import unpack
from conformal_pce.tables.formats.sizes.sheets import SMALL_RANGE, Extent, check_shared_strings, xml_parser

_REFERENCE = re.compile(r"([A-Za-z]{1,7})(\d{1,10})")
_MEASURED = re.compile(rb"[<:](?:sheetData|sst)[\s>]")


class _Survey:
    """Follows the XML of the sheets and the shared strings."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._lengths: list[int] = []
        self._uses: Counter[int] = Counter()
        self._column_numbers: dict[str, int] = {}

    def read(self, xml: bytes) -> None:
        self._row = self._column = 0
        self._size = len(xml)
        self._extent = Extent(self._limits)
        self._shared = False
        self._index: list[str] = []
        self._parser = xml_parser()
        self._parser.StartElementHandler = self._start
        self._parser.Parse(xml, True)
        self._count_use()
        self._extent.refuse_sparse()

    def check_strings(self) -> None:
        check_shared_strings(self._lengths, self._uses, self._limits)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._index:
            self._count_use()
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._enter_cell(attributes)
        elif tag in ("v", "is", "f"):
            self._extent.fill(self._row, self._column)  # A cell with only a format takes no room.
            self._parser.CharacterDataHandler = self._index.append if self._shared and tag == "v" else None
        elif tag == "row":
            self._row = int(attributes.get("r", self._row + 1))
            self._column = 0
        elif tag == "si":
            self._lengths.append(0)
            self._parser.CharacterDataHandler = self._lengthen
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > max(self._size, SMALL_RANGE):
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
        self._row = int(match[2])
        self._column = self._column_numbers[letters]

    def _lengthen(self, text: str) -> None:
        self._lengths[-1] += len(text.encode())

    def _count_use(self) -> None:
        if text := "".join(self._index).strip():
            self._uses[int(text)] += 1
        self._index.clear()


def check_xlsx(data: bytes, limits: Limits) -> None:
    survey = _Survey(limits)
    for _, xml in unpack(data, limits):
        if _MEASURED.search(xml):
            survey.read(xml)
    survey.check_strings()
