"""Reads NumPy's npy and npz. A header is checked before any array is made, and nothing is unpickled."""

import io
import math
import tokenize
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from conformal_pce.common.messages import RowLabels, quote
from conformal_pce.errors import InputError
from conformal_pce.tables.formats.archive import unpack
from conformal_pce.tables.formats.arrays import array_column
from conformal_pce.tables.formats.damage import damage_refused
from conformal_pce.tables.formats.variables import chosen_variables, table_of_variables
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Column, Contents, Heading, Table, no_rows

# A header is parsed as Python, so its length is bounded. This admits thousands of fields with long names.
_LONGEST_HEADER = 2**18


def read_npy(data: bytes, budget: Budget) -> Table:
    """Read a matrix, a vector, or a vector of records with named fields."""
    shape, _, dtype = _read_header(io.BytesIO(data))
    fields = dtype.names or ()
    if len(shape) > (1 if fields else 2) or any(size < 0 for size in shape):
        raise InputError(
            "unreadable_file", f"The array has shape {quote(shape)}. Send a matrix with a row for each point."
        )
    rows, matrix_width = (*shape, 1, 1)[:2]
    width = len(fields) or matrix_width
    budget.check(rows, width)
    if rows * width == 0:
        raise no_rows("The array is empty.")
    headings = headings_of(fields or [""] * width)
    with damage_refused("npy file"):
        array = _load(data, "The array")
        if fields:
            vectors = [array[name].reshape(rows) for name in fields]
        else:
            vectors = list(array.reshape(rows, width).T)
        columns = tuple(map(_column, range(1, width + 1), headings, vectors))
    return Table(columns, RowLabels(), {"format": "npy"}, flat=len(shape) < 2 and not fields)


def _column(position: int, heading: Heading, vector: NDArray[Any]) -> Column:
    """Booleans count as 0 and 1, but say what they are, or they would pass for the positions of levels."""
    if vector.dtype != bool:
        return array_column(position, heading, vector)
    return Column(position, heading, vector.astype(np.float64), Contents(is_boolean=True))


def read_npz(data: bytes, options: ReadOptions, budget: Budget) -> Table:
    """Read the arrays that `options` lists as the sheet, or else all of them."""
    with damage_refused("npz file"):
        members: dict[str, bytes] = {}
        for name, content in unpack(data, budget.limits):
            members[name.removesuffix(".npy")] = content
            budget.check(0, len(members))
        arrays = {
            name: _load(members[name], f"The array {quote(name)}")
            for name in chosen_variables(list(members), options.sheet)
        }
        return table_of_variables(arrays, "npz", budget)


def _load(data: bytes, label: str) -> NDArray[Any]:
    """A view of the bytes, which allocates nothing. `label` starts a sentence about the array."""
    stream = io.BytesIO(data)
    shape, fortran_order, dtype = _read_header(stream)
    for part in [dtype[name] for name in dtype.names or ()] or [dtype]:
        _check_type(part, label)
    if len(data) - stream.tell() != math.prod(shape) * dtype.itemsize:
        raise InputError("unreadable_file", f"{label} is not as long as its header says. Save it again.")
    values = np.frombuffer(data, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")


def _read_header(stream: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        version = npy_format.read_magic(stream)
        if version == (1, 0):
            return npy_format.read_array_header_1_0(stream, _LONGEST_HEADER)
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(stream, _LONGEST_HEADER)
        if version == (3, 0) and dtype.names:  # The same header as in version 2, but in UTF-8.
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InputError(
            "unreadable_file", "The header of the npy file is damaged. Write it again with numpy.save."
        ) from error
    return shape, fortran_order, dtype


def _check_type(dtype: np.dtype[Any], label: str) -> None:
    if dtype.kind == "c":
        raise InputError(
            "complex_number",
            f"{label} holds complex numbers. Give the real and imaginary parts in columns of their own.",
        )
    if dtype.kind not in "fiubUSMm":
        raise InputError(
            "not_a_number",
            f"{label} holds {quote(dtype.name)}, not numbers or text. "
            "Save array.astype(float) or array.astype(str).",
        )
