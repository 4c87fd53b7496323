"""Measures an xlsb workbook by its records, as [MS-XLSB] defines them."""

import re
import struct
from collections import Counter
from collections.abc import Iterator

from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats.archive import unpack
from conformal_pce.tables.formats.sizes.sheets import Extent, check_shared_strings

# The types of records.
_ROW = 0x00
_SHARED_CELL = 0x07
_SHARED_STRING = 0x13
_BEGIN_CELLS = 0x91
_END_CELLS = 0x92
_FILLED_CELLS = range(0x02, 0x0C)
_HAS_CELLS = re.compile(rb"\x91[\x01\x81]")
_NUMBER = struct.Struct("<I")


def check_xlsb(data: bytes, limits: Limits) -> None:
    lengths: list[int] = []
    uses: Counter[int] = Counter()
    for name, part in unpack(data, limits):
        if name.lower().endswith("sharedstrings.bin"):
            lengths += [len(body) // 2 for kind, body in _records(part) if kind == _SHARED_STRING]
        elif "sheets" in name.lower() and _HAS_CELLS.search(part):
            _survey_sheet(part, uses, limits)
    check_shared_strings(lengths, uses, limits)


def _survey_sheet(part: bytes, uses: Counter[int], limits: Limits) -> None:
    extent = Extent(limits)
    row = 0
    inside = False
    for kind, body in _records(part):
        if kind in (_BEGIN_CELLS, _END_CELLS):
            inside = kind == _BEGIN_CELLS
        elif inside and kind == _ROW:
            [row] = _NUMBER.unpack_from(body)
        elif inside and kind in _FILLED_CELLS:
            extent.fill(row, _NUMBER.unpack_from(body)[0])
            if kind == _SHARED_CELL:
                uses[_NUMBER.unpack_from(body, 8)[0]] += 1
    extent.refuse_sparse()


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(part):
        kind, offset = _packed_number(part, offset, 2)
        size, offset = _packed_number(part, offset, 4)
        if offset + size > len(part):
            raise ValueError("a record is longer than its part")
        yield kind, part[offset : offset + size]
        offset += size


def _packed_number(part: bytes, offset: int, most_bytes: int) -> tuple[int, int]:
    """Read seven bits to a byte, and return the number and the place after it."""
    number = 0
    for index in range(most_bytes):
        number |= (part[offset + index] & 0x7F) << 7 * index
        if part[offset + index] < 0x80:
            break
    return number, offset + index + 1
