"""Unpacks the variables of a MAT-file, and checks that each holds what it declares.

SciPy trusts the sizes and types that a file declares: it allocates the one and indexes by the other.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError

_HEADER_BYTES = 128
_CHUNK = 2**16
# The types of elements.
_MATRIX = 14
_COMPRESSED = 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# The classes of arrays, and the flags beside them.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_OPAQUE = 17
_NUMERIC = range(6, 16)
_LOGICAL_FLAG = 0x200
_COMPLEX_FLAG = 0x800
# Each item of a cell array or a struct becomes an array of its own.
_ARRAY_BYTES = 200


class MatSurvey:
    """Keeps count over all the variables of one file."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self._data = memoryview(data)
        self._limits = limits
        self._order = "<" if data[126:128] == b"IM" else ">"
        self._loaded = 0
        self.has_booleans = False

    def variables(self) -> Iterator[tuple[str, io.BytesIO]]:
        """Yield the name of each variable, and an uncompressed file that holds it alone."""
        offset = _HEADER_BYTES
        unpacked = 0
        count = 0
        while offset < len(self._data):
            kind, size = struct.unpack_from(f"{self._order}II", self._data, offset)
            element = self._data[offset : offset + 8 + size]
            offset += 8 + size
            count += 1
            self._limits.check("columns", count, "variables")
            file = io.BytesIO()
            file.write(self._data[:_HEADER_BYTES])
            file.writelines(self._inflate(element[8:], unpacked) if kind == _COMPRESSED else [element])
            unpacked += file.tell()
            if name := self._name(file):  # The one with no name is MATLAB's own.
                yield name, file

    def check(self, name: str, file: io.BytesIO) -> None:
        """Refuse a variable that is too large, or is not made of real numbers and text."""
        self._check_matrix(name, self._matrix(file), 1)

    def _inflate(self, packed: memoryview, unpacked: int) -> Iterator[bytes]:
        tag = zlib.decompressobj().decompress(packed[:_CHUNK], 8)
        [size] = struct.unpack(f"{self._order}4xI", tag)
        self._limits.check("unpacked_bytes", unpacked + size, "bytes once unpacked")
        inflater = zlib.decompressobj()
        room = size + 16
        for start in range(0, len(packed), _CHUNK):
            piece = inflater.decompress(packed[start : start + _CHUNK], room)
            room -= len(piece)
            if not room:
                raise ValueError("a variable is longer than it says")
            yield piece
            if inflater.eof:
                return

    def _name(self, file: io.BytesIO) -> str:
        (_, head), *others = islice(self._elements(self._matrix(file)), 3)
        # The name follows the dimensions, which an object does not have.
        is_object = self._flags(head) & 0xFF == _OPAQUE
        _, name = others[0 if is_object else 1]
        return str(name, "latin-1")

    def _matrix(self, file: io.BytesIO) -> memoryview:
        [(kind, body)] = islice(self._elements(memoryview(file.getvalue())[_HEADER_BYTES:]), 2)
        if kind != _MATRIX:
            raise ValueError("a variable is no matrix")
        return body

    def _flags(self, body: memoryview) -> int:
        return int(struct.unpack(f"{self._order}I4x", body)[0])

    def _elements(self, view: memoryview) -> Iterator[tuple[int, memoryview]]:
        offset = 0
        while offset < len(view):
            kind, size = struct.unpack_from(f"{self._order}II", view, offset)
            if kind >> 16:  # Up to four bytes share the room of their tag.
                size, kind = divmod(kind, 2**16)
                start = offset + 4
                end = offset + 8
            else:
                padding = -size % 8
                start = offset + 8
                end = start + size + padding
            if start + size > min(end, len(view)):
                raise ValueError("an element is longer than its container")
            yield kind, view[start : start + size]
            offset = end

    def _check_matrix(self, name: str, body: memoryview, depth: int) -> None:
        self._limits.check("nesting", depth, "levels of cells and structs")
        self._charge(_ARRAY_BYTES)
        if not body:
            return
        parts = self._elements(body)
        (_, head), (_, sizes), _ = islice(parts, 3)
        flags = self._flags(head)
        kind = flags & 0xFF
        _refuse_kind(name, kind, bool(flags & _COMPLEX_FLAG))
        self.has_booleans |= bool(flags & _LOGICAL_FLAG)
        shape = struct.unpack(f"{self._order}{min(len(sizes) // 4, 32)}I", sizes)
        if len(shape) < 2:
            raise ValueError("an array has no shape")
        count = math.prod(shape)
        if kind != _CHAR:
            self._limits.check("table_cells", count, f"values in {quote(name)}")
        self._charge(8 * math.prod(size or 1 for size in shape))
        if kind == _STRUCT:
            (_, length), (_, names) = islice(parts, 2)
            fields = len(names) // max(struct.unpack(f"{self._order}i", length)[0], 1)
            self._limits.check("columns", fields, "fields")
            count *= fields
        nests = kind in (_CELL, _STRUCT)
        allowed_types = {_MATRIX} if nests else _VALUE_TYPES
        expected = count if nests else 1
        seen = 0
        for part, content in parts:
            seen += 1
            if part not in allowed_types or seen > expected:
                raise ValueError("an element is out of place")
            if nests:
                self._check_matrix(name, content, depth + 1)
        if seen != expected:
            raise ValueError("an element is missing")

    def _charge(self, size: int) -> None:
        self._loaded += size
        self._limits.check("unpacked_bytes", self._loaded, "bytes once unpacked")


def _refuse_kind(name: str, kind: int, is_complex: bool) -> None:
    if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        raise InputError(
            "unsupported_format",
            f"The variable {quote(name)} holds a table, string array, sparse matrix or other object. "
            "Convert it with table2struct, cellstr or full, or list the variables to read in `sheet`.",
        )
    if is_complex:
        raise InputError(
            "complex_number",
            f"The variable {quote(name)} holds complex numbers. Save its real and imaginary parts apart.",
        )
