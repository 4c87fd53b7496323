"""Replies as CSV and npy."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from conformal_pce.common.arrays import blocks
from conformal_pce.data.assessment import doubted_rows
from conformal_pce.results import Gradient, Prediction
from conformal_pce.tables.names import escape_formula, split_heading
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.values import Values

_BATCH_CELLS = 100_000
# Quotes also keep a name such as "#1" or "% error" from starting a comment.
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^[#%!/\s\[{]|\s$|^$')


def prediction_columns(result: Prediction) -> dict[str, NDArray[Any]]:
    """A prediction as a table: each output with its bounds, then 1 or 0 for whether the row extrapolates."""
    rows = len(result.prediction)
    named = {}
    for q, output in enumerate(result.outputs):
        for part in ("prediction", "lower", "upper"):
            array = getattr(result, part)
            if array is not None:
                named[f"{output}_{part}"] = array.reshape(rows, -1)[:, q]
    flags = np.zeros(rows, dtype=np.int64)
    flags[result.extrapolated] = 1
    return named | {"extrapolated": flags}


def detail_columns(result: Prediction) -> list[tuple[str, NDArray[Any]]]:
    """Each row's verdict if there were limits, and the codes of the warnings about its point."""
    codes: list[dict[str, None]] = [{} for _ in result.prediction]
    for notice in result.warnings:
        for row in doubted_rows(notice):
            codes[row][notice.code] = None
    doubts = ("doubts", np.array([" ".join(of_row) for of_row in codes], dtype=object))
    if result.verdicts is None:
        return [doubts]
    return [("verdict", np.array(result.verdicts, dtype=object)), doubts]


def heading(name: str, unit: str | None) -> str:
    """A column's heading, from which the reader takes the same name and unit."""
    return f"{name} [{unit}]" if unit and not split_heading(name).unit else name


def gradient_columns(result: Gradient) -> list[tuple[str, NDArray[Any]]]:
    """Return a column for each output and input, and one that marks the rows which extrapolate."""
    rows = len(result.gradient)
    names = [f"d({output})/d({name})" for output in result.outputs for name in result.inputs]
    flags = np.isin(np.arange(rows), result.extrapolated)
    return [*zip(names, result.gradient.reshape(rows, -1).T, strict=True), ("extrapolated", flags)]


def query_columns(query: Values, inputs: Sequence[str], rows: int) -> list[tuple[str, NDArray[Any]]]:
    """The columns of a query of this many rows, each with its heading. Those with no name get an input's."""
    names = []
    arrays = []
    if isinstance(query, Table):
        for column in query.columns:
            unit = None if column.heading.unit_in_cells else column.heading.unit
            # A flat list that was read as one point gives a column for each of its values.
            for cells in _as_sent(column).reshape(rows, -1).T:
                names.append(heading(column.heading.name, unit))
                arrays.append(cells)
    else:
        arrays = list(query.reshape(rows, -1).T)
        names = [""] * len(arrays)
    if len(names) == len(inputs) and not any(names):
        names = list(inputs)
    else:
        names = [name or f"column {position}" for position, name in enumerate(names, 1)]
    return list(zip(names, arrays, strict=True))


def write_csv(names: Sequence[str], columns: Sequence[NDArray[Any]]) -> bytes:
    """Write UTF-8, with the shortest digits that read back as the same floats."""
    if len(names) != len(columns) or len({len(column) for column in columns}) != 1:
        raise ValueError("write_csv needs one name for each column, and columns of one length")
    parts = [",".join(map(_text, names)).encode(errors="replace")]
    step = _BATCH_CELLS // len(columns) + 1
    for rows in blocks(len(columns[0]), step):
        cells = [_cells(column[rows]) for column in columns]
        parts.append(b"\n".join(map(b",".join, zip(*cells, strict=True))))
    return b"\n".join([*parts, b""])


def write_npy(array: NDArray[Any]) -> bytes:
    """Write an array in C order, which every reader of the format understands."""
    stream = io.BytesIO()
    np.save(stream, np.asarray(array, order="C"), allow_pickle=False)
    return stream.getvalue()


def _as_sent(column: Column) -> NDArray[Any]:
    values = column.values
    texts = column.contents.texts
    cells = values.astype(object)
    whole = (np.abs(values) < 2**53) & (np.floor(values) == values)
    cells[whole] = values[whole].astype(np.int64).tolist()
    if texts is None or len(texts.rows):
        rows = texts.rows if texts else np.isnan(column.values)
        cells[rows] = column.as_labels()[rows]
    return cells


def _text(name: str) -> str:
    text = escape_formula(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: object) -> bytes:
    """Among objects, a number that is missing leaves its cell empty."""
    if isinstance(value, str):
        return _text(value).encode(errors="replace")
    if not isinstance(value, float) or math.isfinite(value):
        return orjson.dumps(value)
    return b"" if math.isnan(value) else str(value).encode()


def _cells(column: NDArray[Any]) -> list[bytes]:
    if column.dtype == object:
        return list(map(_cell, column.tolist()))
    dtype = np.int64 if column.dtype.kind in "biu" else np.float64
    values = np.ascontiguousarray(column, dtype=dtype)
    cells = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    for index in np.flatnonzero(~np.isfinite(values)):
        cells[index] = str(values[index]).encode()
    return cells
