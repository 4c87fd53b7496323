"""Reads what a Python caller passes: a file, lists, arrays, a data frame, or columns keyed by name."""

import json
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.containers import as_array, keyed_columns, plain
from conformal_pce.common.files import read_file
from conformal_pce.errors import InputError
from conformal_pce.results import Points
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.formats.json_tables import table_of_rows
from conformal_pce.tables.names import fold, split_heading
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Table
from conformal_pce.tables.text.cells import is_number

Values = FloatArray | Table
"""Numbers in order, or a table whose columns may have names."""


def read_values(values: Any, field: str, options: ReadOptions, budget: Budget) -> Values:
    """Read a file, and columns or records keyed by name, as a table. So are rows that hold text."""
    if isinstance(values, Table):
        return values
    if isinstance(values, Points):
        values = values.x
    if isinstance(values, str | os.PathLike | bytes):
        return read_table(read_file(values), options, budget.limits, budget.row_limit)
    if isinstance(values, Mapping):
        values = keyed_columns(values, values, field)
    else:
        labels = _frame_labels(values) if hasattr(values, "columns") else _fields(values)
        if labels:
            values = keyed_columns(values, labels, field)
    are_records = isinstance(values, list | tuple) and values and isinstance(values[0], Mapping)
    if are_records or isinstance(values, Mapping):
        text = json.dumps(values, default=plain)
        return read_table(text.encode(), options, budget.limits, budget.row_limit)
    array = _array(values, field)
    if array.dtype.kind in "OUb" and field == "x" and array.ndim <= 2 and array.size:
        cells = np.atleast_1d(np.array(values, dtype=object)).tolist()
        text = json.dumps(cells, default=plain)
        return table_of_rows(json.loads(text, parse_int=float), budget)
    if array.dtype.kind not in "fiu":
        raise InputError("not_a_number", f"{field} must hold real numbers only, not {array.dtype.name}.")
    return array.astype(np.float64, copy=False)


def _fields(records: Any) -> Sequence[str]:
    return getattr(getattr(records, "dtype", None), "names", None) or ()


def _frame_labels(values: Any) -> list[Any]:
    """Labels that are all numbers are mere positions. Beside names, numbers are names too."""
    is_row = getattr(values, "ndim", 0) == 1 and hasattr(values, "to_frame")
    labels = list(values.index if is_row else getattr(values, "columns", ()))
    return labels if any(isinstance(label, str) for label in labels) else []


def column_names(values: Any) -> list[str] | None:
    """Return a data frame's names, unless they are mere positions."""
    if not hasattr(values, "columns"):
        return None
    return list(map(str, _frame_labels(values))) or None


def frame_values(values: Any, names: Sequence[str | None]) -> Any:
    """Return a data frame, or one of its rows, as an array in the order of `names` if it has them all.

    With no names to go by, a frame keeps its order. So does one with numbers among its labels, unless they
    speak against that. Anything else is left for `read_values`.
    """
    labels = {str(label): label for label in _frame_labels(values)}
    is_frame = hasattr(values, "columns")
    if not labels or not (names or is_frame):
        return values
    if not names or None in names:
        return np.asarray(values)
    if labels.keys() >= set(names):
        return np.asarray(values[[labels[str(name)] for name in names]])
    all_names = is_frame and all(isinstance(label, str) for label in labels.values())
    if len(labels) != len(names) or all_names:
        return values
    if _may_be_in_order(list(labels), list(map(str, names))):
        return np.asarray(values)
    return values if is_frame else values.to_frame().T


def _may_be_in_order(labels: Sequence[str], names: Sequence[str]) -> bool:
    """No label has the name of another place, and no name is a coordinate that its label contradicts."""
    present = [fold(split_heading(label).name) for label in labels]
    wanted = [fold(split_heading(name).name) for name in names]
    return all(
        label == name or not (label in wanted or is_number(name))
        for label, name in zip(present, wanted, strict=True)
    )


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
    """None becomes NaN among numbers."""
    array = as_array(values, field)
    if array.dtype == object and all(item is None or _is_number(item) for item in array.flat):
        return array.astype(np.float64)
    return array


def _is_number(item: object) -> bool:
    return isinstance(item, Real) and not isinstance(item, bool)
