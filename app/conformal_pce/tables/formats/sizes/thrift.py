"""Reads the whole numbers in Thrift's compact protocol, in which Parquet describes itself."""

import io
from typing import Any

Struct = dict[int, Any]
"""Values by the number of their field."""

# The protocol's numbers for the types.
_BOOLEANS = (1, 2)
_INTEGERS = (4, 5, 6)
_BYTES = 8
_LISTS = (9, 10)
_STRUCT = 12
_FIXED_SIZES = {1: 1, 2: 1, 3: 1, 7: 8}
_DEEPEST = 12


def read_struct(stream: io.BytesIO, most_values: int) -> Struct:
    """Signs are dropped, so that no size leads backwards. Values of other types are None."""
    return _Reader(stream, most_values).struct(0)


class _Reader:
    def __init__(self, stream: io.BytesIO, most_values: int) -> None:
        self._stream = stream
        self._left = most_values

    def struct(self, depth: int) -> Struct:
        fields: Struct = {}
        number = 0
        while byte := self._stream.read(1)[0]:
            step, kind = divmod(byte, 16)
            number = number + step if step else self._count() // 2
            if number in fields or number > 255:
                raise ValueError("no field of Parquet's")
            fields[number] = None if kind in _BOOLEANS else self._value(kind, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        self._left -= 1
        if depth > _DEEPEST or self._left < 0:
            raise ValueError("more values than Parquet writes")
        if kind in _INTEGERS:
            return self._count() // 2
        if kind == _STRUCT:
            return self.struct(depth)
        if kind in _LISTS:
            size, kind = divmod(self._stream.read(1)[0], 16)
            if size == 15:  # A longer list states its size apart.
                size = self._count()
            return [self._value(kind, depth + 1) for _ in range(size)]
        skipped = self._count() if kind == _BYTES else _FIXED_SIZES[kind]
        self._stream.seek(skipped, io.SEEK_CUR)
        return None

    def _count(self) -> int:
        count = 0
        for shift in range(0, 70, 7):
            byte = self._stream.read(1)[0]
            count |= (byte & 0x7F) << shift
            if byte < 0x80:
                return count
        raise ValueError("a number has no end")
