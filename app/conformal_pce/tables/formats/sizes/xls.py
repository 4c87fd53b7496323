"""Measures an xls workbook by its records, as [MS-XLS] defines them."""

import io
import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate

import olefile

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.sizes.sheets import CELL_BYTES, Extent, check_shared_strings

# The types of records.
_BEGIN = 0x809
_END = 0x0A
_CONTINUE = 0x3C
_PASSWORD = 0x2F
_SHEET = 0x85
_STRINGS = 0xFC
_DIMENSIONS = 0x200
_SHARED_CELL = 0xFD
_SEVERAL_NUMBERS = 0xBD
_CELLS = {0x06, 0xD6, 0x203, 0x204, 0x205, 0x27E, _SHARED_CELL, _SEVERAL_NUMBERS}
_PAIR = struct.Struct("<HH")


def check_xls(data: bytes, limits: Limits) -> None:
    """Add up all the sheets, since calamine loads them together."""
    stream = _workbook_stream(data)
    starts, lengths = _read_globals(stream)
    uses: Counter[int] = Counter()
    end = spanned = 0
    for start in sorted(starts):
        if start < end:
            raise ValueError("sheets overlap")
        extent = Extent(limits)
        stream.seek(start)
        _survey_sheet(stream, extent, uses)
        end = stream.tell()
        spanned += extent.spanned
        limits.check("unpacked_bytes", CELL_BYTES * spanned, "bytes in the workbook's cells")
    check_shared_strings(lengths, uses, limits)


def _workbook_stream(data: bytes) -> io.BytesIO:
    """Sectors may be chained in a circle, so each declared size is held to the size of the file."""
    shift, table_sectors, small_table_sectors, index_sectors = struct.unpack_from("<30xH12xI16xI4xI", data)
    most = len(data) // 2**14 + 2
    if shift not in (9, 12) or max(table_sectors, index_sectors, small_table_sectors // 8) > most:
        raise ValueError("more sectors than the file can hold")
    with olefile.OleFileIO(io.BytesIO(data)) as container:
        name = next((name for name in ("Workbook", "Book") if container.exists(name)), None)
        if name is None:
            raise _locked()
        if max(container.get_size(name), container.root.size) > len(data):
            raise ValueError("a stream is longer than the file")
        stream: io.BytesIO = container.openstream(name)
    return stream


def _locked() -> InputError:
    return InputError(
        "unsupported_format",
        "The file is a workbook with a password, or another kind of Office document. "
        "Save the table as a workbook with no password, or as CSV.",
    )


def _records(stream: io.BytesIO) -> Iterator[tuple[int, bytes]]:
    """The records of the globals or of one sheet, with those of its charts."""
    depth = 0
    while True:
        kind, size = _PAIR.unpack(stream.read(4))
        body = stream.read(size)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            if kind != _END:
                raise ValueError("a sheet does not start with its first record")
            return
        yield kind, body


def _read_globals(stream: io.BytesIO) -> tuple[list[int], list[int]]:
    """Return where each sheet starts, and the length of each shared string."""
    starts: list[int] = []
    strings: list[bytes] = []
    continued = 0
    for kind, body in _records(stream):
        continued = continued if kind == _CONTINUE else kind
        if kind == _PASSWORD:
            raise _locked()
        if kind == _SHEET:
            starts += struct.unpack_from("<I", body)
        elif kind == _STRINGS:
            strings = [body]
        elif continued == _STRINGS:
            strings.append(body)
    return starts, list(_string_lengths(strings))


def _string_lengths(records: Sequence[bytes]) -> Iterator[int]:
    """A string that runs on into the next record says again there how wide its characters are."""
    table = b"".join(records)
    ends = list(accumulate(map(len, records)))
    if table and struct.unpack_from("<4xI", table)[0] > len(table):
        raise ValueError("more texts than the file can hold")
    offset = 8
    while offset + 3 <= len(table):
        characters, flags = struct.unpack_from("<HB", table, offset)
        yield characters
        offset += 3
        trailer = 0
        for flag, size, weight in ((8, 2, 4), (4, 4, 1)):  # Runs of formats, and phonetic text.
            if flags & flag:
                trailer += weight * int.from_bytes(table[offset : offset + size], "little")
                offset += size
        while characters:
            width = 1 + flags % 2
            end = ends[bisect_left(ends, offset)]
            taken = min(characters, (end - offset) // width)
            offset += taken * width
            characters -= taken
            if characters:
                flags = table[end]
                offset = end + 1
        offset += trailer


def _survey_sheet(stream: io.BytesIO, extent: Extent, uses: Counter[int]) -> None:
    for kind, body in _records(stream):
        if kind in _CELLS:
            row, column = _PAIR.unpack_from(body)
            extent.fill(row, column)
            if kind == _SHARED_CELL:
                uses[struct.unpack_from("<6xI", body)[0]] += 1
            elif kind == _SEVERAL_NUMBERS:
                others = len(body) // 6 - 2
                extent.fill(row, column + others, others)
        elif kind == _DIMENSIONS:  # Room is reserved for the range that the sheet declares.
            top, bottom, left, right = struct.unpack_from("<4H" if len(body) == 10 else "<2I2H", body)
            if bottom and right:
                if top > bottom:
                    raise ValueError("a range ends before it starts")
                extent.fill(top, left if left <= min(right, 255) else 0, 0)
                extent.fill(bottom - 1, right - 1, 0)
    extent.refuse_sparse()
