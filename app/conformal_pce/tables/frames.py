"""Reads what a Python caller passes: lists, arrays, masked arrays, and data frames with named columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import quote_all
from conformal_pce.errors import InputError


def column_names(values: Any) -> list[str] | None:
    """Return a data frame's names, unless they are mere positions."""
    names = list(getattr(values, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def by_name(values: Any, field: str, names: Sequence[str | None]) -> Any:
    """Put a data frame's columns in the order of `names`. Anything else is already in order."""
    own = column_names(values)
    if own is None or None in names:
        return values
    if missing := [name for name in names if name not in own]:
        raise InputError(
            "missing_column",
            f"{field} has no column {quote_all(missing)}; it has {quote_all(own)}. Rename its columns, or "
            "pass a plain array to go by position.",
        )
    return values[list(names)]


def as_rows(values: Any, field: str, width: int | None = None) -> FloatArray:
    """Return a 2-D array, with NaN for None and for masked values.

    A flat list is a column, or one row if it has `width` > 1 values.
    """
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("ragged_rows", f"The rows of {field} differ in length.") from None
    if array.dtype == object:
        array = np.array([np.nan if item is None else item for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "fiu":
        raise InputError("not_a_number", f"{field} must hold real numbers only, not {array.dtype.name}.")
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    if array.ndim > 2 or not array.size:
        raise InputError("invalid_shape", f"{field} must be a list of one or more rows of numbers.")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if width in (None, 1) else (1, -1))
    if width is not None and array.shape[1] != width:
        message = f"The rows of {field} have {array.shape[1]} values, but this surrogate needs {width}."
        raise InputError("wrong_width", message)
    return np.ascontiguousarray(array, dtype=np.float64)
