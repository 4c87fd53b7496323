"""Reads NumPy's npy format. The header is checked before any array is made, and nothing is unpickled."""

import io
import math
import tokenize
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from conformal_pce.common.messages import RowLabels, quote
from conformal_pce.errors import InputError
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.table import Budget, Column, Table, no_rows


def read_npy(data: bytes, budget: Budget) -> Table:
    """Read a matrix, a vector, or a vector of records with named fields."""
    stream = io.BytesIO(data)
    shape, fortran_order, dtype = _read_header(stream)
    fields = dtype.names or ()
    if len(shape) > (1 if fields else 2) or any(size < 0 for size in shape):
        raise InputError(
            "unreadable_file", f"The array has shape {quote(shape)}. Send a matrix with a row for each point."
        )
    for part in [dtype[name] for name in fields] or [dtype]:
        _check_type(part)
    rows, width = (*shape, 1, 1)[0], len(fields) or (*shape, 1, 1)[1]
    budget.check(rows, width)
    if rows * width == 0:
        raise no_rows("The array is empty.")
    if len(data) - stream.tell() != math.prod(shape) * dtype.itemsize:
        raise InputError(
            "unreadable_file", "The npy file is not as long as its header says. Save one array in it again."
        )
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    parts: list[NDArray[Any]] = [flat[name] for name in fields] or list(
        flat.reshape((rows, width), order="F" if fortran_order else "C").T
    )
    headings = headings_of(fields or [""] * width)
    with np.errstate(over="ignore", invalid="ignore"):
        columns = tuple(
            Column(index + 1, headings[index], part.astype(np.float64, copy=False))
            for index, part in enumerate(parts)
        )
    return Table(columns, RowLabels(), {"format": "npy"}, flat=len(shape) < 2 and not fields)


def _read_header(stream: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        version = npy_format.read_magic(stream)
        if version == (1, 0):
            return npy_format.read_array_header_1_0(stream)
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(stream)
        if version == (3, 0) and dtype.names:  # The same header as in version 2, but in UTF-8.
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InputError(
            "unreadable_file", "The header of the npy file is damaged. Write it again with numpy.save."
        ) from error
    return shape, fortran_order, dtype


def _check_type(dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise InputError(
            "complex_number",
            "The array holds complex numbers. Give the real and imaginary parts in columns of their own.",
        )
    if dtype.kind not in "fiub":
        raise InputError(
            "not_a_number", f"The array holds {quote(dtype.name)}, not numbers. Save array.astype(float)."
        )
