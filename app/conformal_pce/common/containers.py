"""What the library and the client both need of a caller's lists, arrays and data frames."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.messages import quote_all
from conformal_pce.errors import InputError


def keyed_columns(table: Any, labels: Iterable[Any], field: str) -> dict[str, Any]:
    """Return the columns with these labels, keyed by the labels as text."""
    named = [(str(label), label) for label in labels]
    counts = Counter(name for name, _ in named)
    repeated = [name for name, count in counts.items() if count > 1]
    if repeated:
        raise InputError("duplicate_column", f"Several columns of {field} are named {quote_all(repeated)}.")
    return {name: table[label] for name, label in named}


def as_array(values: Any, field: str) -> NDArray[Any]:
    """A masked number becomes NaN, since what lies under the mask is no result."""
    try:
        array = np.asarray(values)
    except ValueError:
        message = f"The rows of {field} differ in length."
        raise InputError("ragged_rows", message, rows=uneven_rows(values)) from None
    if isinstance(values, np.ma.MaskedArray) and array.dtype.kind in "fiubO":
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def uneven_rows(rows: Any) -> list[int]:
    """Return the indices of the rows whose length is not the commonest. A bare value has no length."""
    if not isinstance(rows, list | tuple) or not rows:
        return []
    lengths = [_length(row) for row in rows]
    [(usual, _)] = Counter(lengths).most_common(1)
    return [index for index, length in enumerate(lengths) if length != usual]


def _length(row: object) -> int | None:
    is_list = isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0
    return len(row) if is_list and isinstance(row, Sized) else None


def plain(value: Any) -> Any:
    """The `default` of `json.dumps`, for arrays and other mappings."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)
