"""Turns arrays, data frames and files into request bodies."""

import io
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.client.transport import Payload
from conformal_pce.common.containers import as_array, keyed_columns, plain
from conformal_pce.common.files import File, read_file
from conformal_pce.errors import InputError

JSON = "application/json"
NPY = "application/x-npy"
# NumPy refuses to read a header of more than 10,000 bytes.
_LONGEST_NPY_HEADER = 9_000


class Frame(Protocol):
    """A data frame, as in pandas or Polars."""

    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


Values = ArrayLike | Frame | Mapping[str, ArrayLike]
"""Rows in order, or columns keyed by name."""

Data = Values | File
"""Values, the path of a file, or a file's content. A file is sent as it is."""

_Columns = dict[str, NDArray[Any]]


def options(fields: Mapping[str, Any]) -> Payload:
    """A JSON body. A field that is None is left to the server."""
    return Payload(_dumps(_stated(fields)).encode(), JSON)


def question(fields: Mapping[str, Any]) -> Payload:
    """A JSON body with a scenario. The server would read NaN as a limit that was left out."""
    try:
        json.dumps(fields.get("limits"), default=_plain, allow_nan=False)
    except ValueError:
        raise InputError("invalid_option", "Each end in `limits` must be a finite number.") from None
    return options(fields)


def runs(x: Data, y: Data | None, fields: Mapping[str, Any]) -> Payload:
    """Runs with their results. With no `y`, the results are columns of `x`."""
    if isinstance(x, str | os.PathLike | bytes):
        if y is not None:
            if not isinstance(y, str | os.PathLike | bytes):
                raise InputError("invalid_field", "With a file as `x`, `y` must be a file too, or left out.")
            return Payload(read_file(x), None, _as_text(fields), read_file(y))
        return Payload(read_file(x), None, _as_text(fields))
    inputs = _values(x, "x")
    results = None if y is None else _values(y, "y")
    return options({**fields, "x": inputs, "y": results})


def points(x: Data, fields: Mapping[str, Any], has_levels: bool) -> Payload:
    """Query points, in binary wherever they are plain numbers. Binary would take a level for its position."""
    if isinstance(x, str | os.PathLike | bytes):
        return runs(x, None, fields)
    values = _values(_one_row(x), "x")
    array = _records(values) if isinstance(values, dict) else values
    if has_levels or array is None or array.dtype == object:
        return options({**fields, "x": values})
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return Payload(stream.getvalue(), NPY, _as_text(fields))


def _one_row(x: Any) -> Any:
    """A row taken from a pandas frame has its names in its index, and must not go by position."""
    labels = list(x.index) if getattr(x, "ndim", 0) == 1 and hasattr(x, "index") else []
    return x.to_frame().T if any(isinstance(label, str) for label in labels) else x


def _values(data: Any, field: str) -> NDArray[Any] | _Columns:
    labels = _labels(data)
    if labels:
        columns = keyed_columns(data, labels, field)
        return {name: _array(column, field) for name, column in columns.items()}
    array = _array(data, field)
    has_text = array.dtype == object and not all(isinstance(item, Mapping) for item in array.flat)
    if has_text and (field == "y" or np.iscomplexobj(data)):
        raise InputError("not_a_number", f"{field} must hold real numbers only.")
    return array


def _labels(data: Any) -> list[Any]:
    """The names of the columns, if they have any."""
    if isinstance(data, Mapping):
        return list(data)
    structured = getattr(getattr(data, "dtype", None), "names", None)
    labels = list(getattr(data, "columns", structured or ()))
    # pandas numbers the columns that have no names.
    return [] if labels == list(range(len(labels))) else labels


def _array(data: Any, field: str) -> NDArray[Any]:
    """Doubles if these are numbers, and objects otherwise: the server says what is wrong with text."""
    array = np.atleast_1d(as_array(data, field))
    if array.dtype.kind in "fiub" or (array.dtype == object and not any(map(_is_foreign, array.flat))):
        return array.astype(np.float64, copy=False)
    if array.dtype.kind in "OU":
        # Numbers in a list beside text stay numbers.
        return np.atleast_1d(np.array(data, dtype=object))
    return array.astype(str).astype(object)


def _is_foreign(item: object) -> bool:
    return not (item is None or isinstance(item, int | float | np.integer | np.floating))


def _records(columns: _Columns) -> NDArray[Any] | None:
    shapes = {column.shape for column in columns.values()}
    numeric = all(column.dtype == np.float64 and column.ndim == 1 for column in columns.values())
    layout = [(name, "<f8") for name in columns]
    usable = all(name and name.isascii() for name in columns) and len(repr(layout)) < _LONGEST_NPY_HEADER
    if not (numeric and usable and len(shapes) == 1):
        return None
    rows = np.column_stack(list(columns.values())).astype("<f8", order="C")
    return rows.view(layout)[:, 0]


def _stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _as_text(fields: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: value if isinstance(value, str) else _dumps(value) for name, value in _stated(fields).items()
    }


def _dumps(value: object) -> str:
    """NaN and Infinity go as they are, and the server reads them as missing."""
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if hasattr(value, "dist") and not hasattr(value, "tolist"):
        from conformal_pce.distributions.from_scipy import spec_from_scipy

        return spec_from_scipy(value)
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return plain(value)
