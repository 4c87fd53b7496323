"""Reads what a Python caller passes: a file, lists, arrays, a data frame, or columns keyed by name."""

import json
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.files import read_file
from conformal_pce.common.messages import quote_all
from conformal_pce.errors import InputError
from conformal_pce.results import Points
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.formats.json_tables import table_of_rows
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Table

Values = FloatArray | Table
"""Numbers in order, or a table whose columns may have names."""


def read_values(given: Any, field: str, options: ReadOptions, budget: Budget) -> Values:
    """Read a file, and columns or records keyed by name, as a table. So are rows that hold text."""
    if isinstance(given, Table):
        return given
    given = given.x if isinstance(given, Points) else given
    if isinstance(given, str | os.PathLike | bytes):
        return read_table(read_file(given), options, budget.limits, budget.row_limit)
    if names := column_names(given) or getattr(getattr(given, "dtype", None), "names", None):
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(
                "duplicate_column", f"Several columns of {field} are named {quote_all(repeated)}."
            )
        given = {name: given[name] for name in names}
    if isinstance(given, Mapping):
        given = {str(name): column for name, column in given.items()}
    records = isinstance(given, list | tuple) and given and isinstance(given[0], Mapping)
    if records or isinstance(given, Mapping):
        return read_table(
            json.dumps(given, default=_plain).encode(), options, budget.limits, budget.row_limit
        )
    array = _array(given, field)
    if array.dtype.kind in "OUb" and field == "x" and array.ndim <= 2 and array.size:
        cells = np.atleast_1d(np.array(given, dtype=object)).tolist()
        return table_of_rows(json.loads(json.dumps(cells, default=_plain), parse_int=float), budget)
    if array.dtype.kind not in "fiu":
        raise InputError("not_a_number", f"{field} must hold real numbers only, not {array.dtype.name}.")
    return array.astype(np.float64, copy=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)


def column_names(values: Any) -> list[str] | None:
    """Return a data frame's names, unless they are mere positions."""
    names = list(getattr(values, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def frame_values(values: Any, names: Sequence[str | None]) -> Any:
    """Return a data frame, or one of its rows, as an array in the order of `names` if it has them all.

    With no names to go by, a frame keeps its order. Anything else is left for `read_values`.
    """
    is_row = getattr(values, "ndim", 0) == 1 and hasattr(values, "to_frame")
    own = list(values.index) if is_row else column_names(values)
    if own is None or (is_row and not names):
        return values
    if not names or None in names:
        return np.asarray(values)
    return np.asarray(values[list(names)]) if all(name in own for name in names) else values


def as_rows(array: FloatArray, field: str, width: int | None = None) -> FloatArray:
    """Return a 2-D array. A flat list is a column, or one row if it has `width` > 1 values."""
    if array.ndim > 2 or not array.size:
        raise InputError("invalid_shape", f"{field} must be a list of one or more rows of numbers.")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if width in (None, 1) else (1, -1))
    if width is not None and array.shape[1] != width:
        message = f"The rows of {field} have {array.shape[1]} values, but this surrogate needs {width}."
        raise InputError("wrong_width", message)
    return np.ascontiguousarray(array)


def _array(values: Any, field: str) -> NDArray[Any]:
    """None and masked values become NaN."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("ragged_rows", f"The rows of {field} differ in length.") from None
    if array.dtype == object and all(item is None or _is_number(item) for item in array.flat):
        array = array.astype(np.float64)
    if isinstance(values, np.ma.MaskedArray) and array.dtype.kind in "fiu":
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def _is_number(item: object) -> bool:
    return isinstance(item, Real) and not isinstance(item, bool)
