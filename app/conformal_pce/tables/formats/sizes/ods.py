"""Measures an ods workbook, whose rows, cells and spaces may each be repeated any number of times."""

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.archive import unpack
from conformal_pce.tables.formats.sizes.sheets import CELL_BYTES, Extent, xml_parser

_CELLS = ("table:table-cell", "table:covered-table-cell")


class _Survey:
    """Adds up all the sheets, since calamine loads them together."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._extent = Extent(limits)
        self._bytes = 0
        self._row = 0
        self._column = 0
        # How often the open cell is repeated, and how many empty cells came just before it.
        self._copies = 0
        self._empty = 0
        self._rows = 1
        self._open: set[str] = set()

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._enter("cell")
            self._add_cell(attributes)
        elif tag == "table:table-row":
            self._enter(tag)
            self._rows = _count(attributes, "table:number-rows-repeated")
            self._column = 0
            self._empty = 0
        elif tag == "table:table":
            self._enter(tag)
            self._extent = Extent(self._limits)
            self._row = 0
        elif tag == "text:s":
            self._charge(self._copies * _count(attributes, "text:c"))
        elif self._copies > 1:
            self._charge(self._copies)

    def end(self, tag: str) -> None:
        self._open.discard("cell" if tag in _CELLS else tag)
        if tag in _CELLS:
            self._copies = 0
        elif tag == "table:table-row":
            self._row += self._rows
        elif tag == "table:table":
            self._extent.refuse_sparse()
            self._charge(CELL_BYTES * self._extent.spanned)

    def text(self, text: str) -> None:
        self._charge(self._copies * len(text))

    def _enter(self, kind: str) -> None:
        """Nesting would make calamine and this survey count different cells."""
        if kind in self._open:
            raise ValueError("a table inside a table")
        self._open.add(kind)

    def _add_cell(self, attributes: dict[str, str]) -> None:
        repeats = _count(attributes, "table:number-columns-repeated")
        # Empty cells are stored as soon as another cell follows them in the row.
        if self._empty:
            self._charge(CELL_BYTES * self._empty)
        values = [text for name, text in attributes.items() if "value" in name or "formula" in name]
        self._empty = 0 if values else repeats
        if values:
            self._copies = repeats * self._rows
            self._extent.fill(self._row, self._column, self._copies)
            if self._copies > 1:
                self._extent.fill(self._row + self._rows - 1, self._column + repeats - 1, 0)
                self._charge(self._copies * sum(map(len, values)))
        self._column += repeats

    def _charge(self, size: int) -> None:
        self._bytes += size
        self._limits.check("unpacked_bytes", self._bytes, "bytes in the workbook's cells")


def check_ods(data: bytes, limits: Limits) -> None:
    for name, part in unpack(data, limits):
        if name.lower() == "content.xml":
            if not part.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
                raise InputError("unsupported_format", "The workbook has a password. Save it without one.")
            survey = _Survey(limits)
            parser = xml_parser()
            parser.StartElementHandler = survey.start
            parser.EndElementHandler = survey.end
            parser.CharacterDataHandler = survey.text
            parser.Parse(part, True)


def _count(attributes: dict[str, str], name: str) -> int:
    count = int(attributes.get(name, 1))
    if count < 1:
        raise ValueError("a count below one")
    return count
