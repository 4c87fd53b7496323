"""What a workbook costs in calamine, whatever its format.

calamine allocates the whole rectangle around a sheet's cells, and copies a shared string into every
cell that uses it.
"""

from collections import Counter
from collections.abc import Sequence
from xml.parsers import expat

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError

CELL_BYTES = 32
# A large range must be filled to one cell in so many. Looser bounds let a stray cell waste memory, and
# tighter ones refuse sparse tables.
SMALL_RANGE = 2_000_000
_EMPTY_PER_FILLED = 20
_LAST_ROW = 2**20


class Extent:
    """The rectangle around the cells of one sheet."""

    def __init__(self, limits: Limits) -> None:
        self.spanned = 0
        self._limits = limits
        self._filled = 0
        self._box: list[int] = []

    def fill(self, row: int, column: int, cells: int = 1) -> None:
        """Count this many cells, and grow the rectangle to hold the given one."""
        self._filled += cells
        top, bottom, left, right = self._box or (row, row - 1, column, column)
        if not (top <= row <= bottom and left <= column <= right):
            top = min(top, row)
            bottom = max(bottom, row)
            left = min(left, column)
            right = max(right, column)
            self._box = [top, bottom, left, right]
            self.spanned = (bottom - top + 1) * (right - left + 1)
            self._limits.check("table_cells", self.spanned, "cells in the range that a sheet spans")
            if bottom > _LAST_ROW:
                raise ValueError("past the last row of a sheet")

    def refuse_sparse(self) -> None:
        if self.spanned > max(SMALL_RANGE, _EMPTY_PER_FILLED * self._filled):
            raise InputError(
                "sparse_sheet",
                f"A sheet spans {self.spanned:,} cells, and nearly all are empty. "
                "Delete the stray cells far from the table.",
            )


def check_shared_strings(lengths: Sequence[int], uses: Counter[int], limits: Limits) -> None:
    """Bound the size of the shared strings once each cell has its copy."""
    size = sum(lengths[index] * count for index, count in uses.items() if index < len(lengths))
    limits.check("unpacked_bytes", size, "bytes of text in the workbook's cells")


def xml_parser() -> expat.XMLParserType:
    """A parser that refuses a document type, whose entities could expand."""

    def refuse(*_: object) -> None:
        raise ValueError("a workbook has no document type")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    return parser
