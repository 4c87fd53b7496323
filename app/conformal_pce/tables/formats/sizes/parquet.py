"""Measures a Parquet file by its footer and the headers of its pages.

The sizes in the footer bind nothing: pyarrow allocates what each page's own header asks for. And pyarrow
ends the process when it is asked to describe a damaged column chunk, so the footer is read here too.
"""

import io
from collections.abc import Iterator, Sequence

from conformal_pce.common.limits import Limits
from conformal_pce.tables.formats.sizes.thrift import Struct, read_struct

# The numbers of the fields in parquet.thrift, each beside the structure that has it.
_GROUPS = 4  # FileMetaData
_CHUNKS = 1  # RowGroup
_ROWS = 3  # RowGroup
_CHUNK = 3  # ColumnChunk
_CHUNK_BYTES = 7  # ColumnMetaData
_FIRST_DATA = 9  # ColumnMetaData
_DICTIONARY = 11  # ColumnMetaData
_UNPACKED = 2  # PageHeader
_PACKED = 3  # PageHeader
# Each kind of page has its own header, with the number of values and the encoding in it.
_VALUES = 1
_ENCODING_BY_HEADER = {5: 2, 7: 2, 8: 4}
# The two encodings of text by deltas.
_DELTA_LENGTHS = 6
_DELTA_TEXTS = 7
# A page counts as no less than this, which bounds the time that their headers take.
_SMALLEST_PAGE = 1024
_VALUES_PER_HEADER = 32
_BYTES_PER_FOOTER_BYTE = 16


class ParquetSurvey:
    def __init__(self, data: bytes, limits: Limits) -> None:
        self._stream = io.BytesIO(data)
        self._limits = limits
        size = int.from_bytes(data[-8:-4], "little")
        if not data.endswith(b"PAR1") or size > len(data) - 12:
            raise ValueError("the footer is missing")
        limits.check("unpacked_bytes", _BYTES_PER_FOOTER_BYTE * size, "bytes in the footer once unpacked")
        self._stream.seek(len(data) - 8 - size)
        self._groups = read_struct(self._stream, size)[_GROUPS]
        self.rows: int = sum(group[_ROWS] for group in self._groups)

    def check_pages(self, widths: Sequence[int]) -> set[int]:
        """`widths` are the bytes of a value in each column. Return the columns of delta-encoded text."""
        size = 0
        deltas = set()
        for group in self._groups:
            for index, (chunk, width) in enumerate(zip(group[_CHUNKS], widths, strict=True)):
                for page in self._pages(chunk[_CHUNK]):
                    page_bytes = max(page[_UNPACKED], _SMALLEST_PAGE)
                    for values, encoding in _headers(page):
                        # With deltas, each text may repeat the one before it, however long.
                        value_bytes = page[_UNPACKED] if encoding == _DELTA_TEXTS else width
                        page_bytes = max(page_bytes, values * value_bytes)
                        if encoding in (_DELTA_LENGTHS, _DELTA_TEXTS):
                            deltas.add(index)
                    size += page_bytes
                    self._limits.check("unpacked_bytes", size, "bytes once unpacked")
        return deltas

    def _pages(self, chunk: Struct) -> Iterator[Struct]:
        stated_starts = (chunk[_FIRST_DATA], chunk.get(_DICTIONARY))
        offset = min(filter(None, stated_starts), default=0)
        end = offset + chunk[_CHUNK_BYTES]
        while offset < end:
            self._stream.seek(offset)
            page = read_struct(self._stream, _VALUES_PER_HEADER)
            offset = self._stream.tell() + page[_PACKED]
            yield page


def _headers(page: Struct) -> list[tuple[int, int]]:
    """The number of values in the page, and their encoding."""
    fields = _ENCODING_BY_HEADER.items()
    return [(int(page[key][_VALUES]), page[key][encoding]) for key, encoding in fields if key in page]
