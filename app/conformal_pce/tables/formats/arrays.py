"""Makes a column of a vector of numbers, booleans, times or text."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.tables.table import Column, Heading
from conformal_pce.tables.text.column_parser import ColumnParser, Decimal

# Larger batches hold more cells as Python objects, and smaller ones take more calls.
_BATCH_CELLS = 20_000


def array_column(position: int, heading: Heading, vector: NDArray[Any]) -> Column:
    """A length of time is read in seconds, and None as an empty cell."""
    if vector.dtype.kind == "m":
        return Column(position, replace(heading, unit="s"), vector / np.timedelta64(1, "s"))
    if vector.dtype.kind in "fiu":
        with np.errstate(over="ignore", invalid="ignore"):
            return Column(position, heading, vector.astype(np.float64, copy=False))
    if vector.dtype.kind == "M":
        vector = np.datetime_as_string(vector, "s")
    parser = ColumnParser(Decimal())
    batches = [
        parser.read([_text(cell) for cell in vector[start : start + _BATCH_CELLS].tolist()], start)
        for start in range(0, len(vector), _BATCH_CELLS)
    ]
    return parser.column(position, heading, np.concatenate(batches))


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)
