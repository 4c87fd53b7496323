"""Replies as CSV and npy."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from conformal_pce.results import Prediction
from conformal_pce.tables.names import escape_formula

_BATCH_CELLS = 100_000
# Quotes also keep a name such as "#1" or "% error" from starting a comment.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^[#%!/\s\[{]|\s$|^$')


def prediction_columns(result: Prediction) -> dict[str, NDArray[Any]]:
    """A prediction as a table: each output with its bounds, then 1 or 0 for whether the row extrapolates."""
    rows = len(result.prediction)
    named = {
        f"{output}_{part}": array.reshape(rows, -1)[:, q]
        for q, output in enumerate(result.outputs)
        for part in ("prediction", "lower", "upper")
        if (array := getattr(result, part)) is not None
    }
    flags = np.zeros(rows, dtype=np.int64)
    flags[result.extrapolated] = 1
    return named | {"extrapolated": flags}


def write_csv(names: Sequence[str], columns: Sequence[NDArray[Any]]) -> bytes:
    """Write UTF-8, with the shortest digits that read back as the same floats."""
    if len(names) != len(columns) or len({len(column) for column in columns}) != 1:
        raise ValueError("write_csv needs one name for each column, and columns of one length")
    parts = [",".join(map(_heading, names)).encode(errors="replace")]
    step = _BATCH_CELLS // len(columns) + 1
    for start in range(0, len(columns[0]), step):
        cells = [_cells(column[start : start + step]) for column in columns]
        parts.append(b"\n".join(map(b",".join, zip(*cells, strict=True))))
    return b"\n".join([*parts, b""])


def write_npy(array: NDArray[Any]) -> bytes:
    """Write an array in C order, which every reader of the format understands."""
    stream = io.BytesIO()
    np.save(stream, np.asarray(array, order="C"), allow_pickle=False)
    return stream.getvalue()


def _heading(name: str) -> str:
    text = escape_formula(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: NDArray[Any]) -> list[bytes]:
    values = np.ascontiguousarray(column, dtype=np.int64 if column.dtype.kind in "biu" else np.float64)
    cells = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    for index in np.flatnonzero(~np.isfinite(values)):
        cells[index] = str(values[index]).encode()
    return cells
