"""Reads a JSON request whose `x` and `y` may be very large, with no Python object kept per number."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.formats.json_tables import read_rows
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.table import Budget, Table
from conformal_pce.tables.text.encoding import decode_text
from conformal_pce.tables.text.nesting import check_nesting

_CHUNK_BYTES = 2**17
_MOST_OPTION_BYTES = 2**23


class _Arrays(msgspec.Struct):
    x: msgspec.Raw = msgspec.Raw()
    y: msgspec.Raw = msgspec.Raw()


_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_ARRAYS = msgspec.json.Decoder(_Arrays)
_ROWS = msgspec.json.Decoder(list[tuple[float | None, ...] | None])
_NUMBERS = msgspec.json.Decoder(list[float | None])
_KEYED = re.compile(rb"(?:\[\s*)?\{")
_NESTED = re.compile(rb"\[\s*(?:null\s*,\s*)*+\[")
_END_OF_ROW = re.compile(rb"\]\s*(,)")
_END_OF_NUMBER = re.compile(rb"(,)")
_STRING_OR_CONSTANT = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|(-?(?:NaN|Infinity))', re.DOTALL)
_PLACE = re.compile(r"\$\[(\d+)\](?:\[(\d+)\])?")
# Stands for NaN and Infinity, which Python and MATLAB write although JSON lacks them.
_NOT_FINITE = b'"<not finite>"'


def read_request(body: bytes, limits: Limits, row_limit: str) -> dict[str, Any] | None:
    """Return the members of a JSON object, with `x` and `y` as arrays, or as tables if not plain.

    Return None for a large object that has no `x`, which is a table rather than a request.
    """
    patched = False
    try:
        checked_utf8 = body if body.isascii() else body.decode().encode()
        members = _members(checked_utf8)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        members = _lenient_members(body, limits)
        patched = True
    if members is None:
        return None
    fields = {}
    for name, raw in members.items():
        if name in ("x", "y"):
            view = memoryview(bytes(raw).replace(_NOT_FINITE, b"null") if patched else raw)
            fields[name] = _read_values(view, name, limits, row_limit)
        else:
            text = bytes(raw)
            fields[name] = _read_option(text, name, limits)
            if patched and _NOT_FINITE in text:
                # As NaN, which every field refuses. As text, it would pass for a name or a label.
                fields[name] = json.loads(text.replace(_NOT_FINITE, b"NaN"))
    return fields


def _members(body: bytes) -> dict[str, msgspec.Raw] | None:
    if len(body) > _MOST_OPTION_BYTES:
        arrays = _ARRAYS.decode(body)
        option_bytes = len(body) - len(arrays.x) - len(arrays.y)
        if option_bytes > _MOST_OPTION_BYTES:
            return None
    return _MEMBERS.decode(body)


def _lenient_members(body: bytes, limits: Limits) -> dict[str, msgspec.Raw] | None:
    """Try again in any Unicode encoding and with non-finite numbers, or say why this is not JSON."""
    text = decode_text(body, None).encode()
    check_nesting(text, limits)
    patched_text = _STRING_OR_CONSTANT.sub(lambda match: match[1] or _NOT_FINITE, text)
    try:
        return _members(patched_text)
    except (msgspec.DecodeError, RecursionError) as error:
        reason = str(error).removeprefix("JSON is malformed: ")[:120]
        raise InputError("invalid_json", f"The body is not a valid JSON object: {reason}.") from None


def _read_option(raw: bytes, name: str, limits: Limits) -> Any:
    if raw[0] in b"[{":
        check_nesting(raw, limits)
    try:
        return msgspec.json.decode(raw)
    except msgspec.DecodeError:
        raise InputError(
            "invalid_field", f"The field {quote(name)} holds a value that is out of range."
        ) from None


def _read_values(raw: memoryview, field: str, limits: Limits, row_limit: str) -> FloatArray | Table:
    if _KEYED.match(raw):
        return read_table(bytes(raw), ReadOptions(), limits, row_limit)
    try:
        return _read_numbers(raw, field, limits, row_limit)
    except InputError as error:
        may_hold_levels = field == "x" and error.code == "not_a_number" and raw[0] == ord("[")
        if not may_hold_levels:
            raise
    return read_rows(bytes(raw), Budget(limits, row_limit))


def _read_numbers(raw: memoryview, field: str, limits: Limits, row_limit: str) -> FloatArray:
    inner = raw[1:-1] if raw[0] == ord("[") else raw
    nested = _NESTED.match(raw) is not None
    tightest_cap = min(limits.columns, limits.table_cells, getattr(limits, row_limit))
    # A number and its comma take two bytes or more.
    if len(raw) > 2 * tightest_cap:
        _check_size(inner, nested, limits, row_limit)
    blocks: list[FloatArray] = []
    for chunk in _chunks(inner, nested):
        first = sum(map(len, blocks))
        try:
            if nested:
                width = blocks[0].shape[1] if blocks else None
                blocks.append(_block(_ROWS.decode(chunk), field, first, width))
            else:
                blocks.append(np.array(_NUMBERS.decode(chunk), dtype=np.float64))
        except msgspec.DecodeError as error:
            check_nesting(b"[" + chunk, limits)
            raise _not_a_number(str(error), field, first) from None
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _chunks(inner: memoryview, nested: bool) -> Iterator[bytes]:
    """Cut a list's contents between items, and bracket each piece as a list of its own."""
    boundary = _END_OF_ROW if nested else _END_OF_NUMBER
    start = 0
    while cut := boundary.search(inner, start + _CHUNK_BYTES):
        yield b"".join((b"[", inner[start : cut.start(1)], b"]"))
        start = cut.end()
    yield b"".join((b"[", inner[start:], b"]"))


def _check_size(inner: memoryview, nested: bool, limits: Limits, row_limit: str) -> None:
    rows = 0
    cells = 0
    for chunk in _chunks(inner, nested):
        codes = np.frombuffer(chunk, np.uint8)
        items = int(np.count_nonzero(codes == ord(","))) + 1
        cells += items
        if nested:
            rows += int(np.count_nonzero(codes == ord("["))) - 1
            # Only the row at which a chunk ends can be longer than a chunk.
            last_width = chunk.count(b",", chunk.rfind(b"[")) + 1
            limits.check("columns", last_width, "values in a row")
        else:
            rows += items
    limits.check(row_limit, rows, "rows")
    limits.check("table_cells", cells, "numbers")


def _block(
    rows: list[tuple[float | None, ...] | None], field: str, first: int, width: int | None
) -> FloatArray:
    """Stack rows of equal length. A null in place of a row is a run with no results."""
    if width is None:
        width = next((len(row) for row in rows if row is not None), 0)
    blank = (None,) * width
    whole = [blank if row is None else row for row in rows]
    if set(map(len, whole)) != {width}:
        index = next(index for index, row in enumerate(whole) if len(row) != width)
        raise InputError(
            "ragged_rows",
            f"Row {first + index} of {field} has {len(whole[index])} values, but the rows before it have "
            f"{width}. Give every row the same length.",
            rows=[first + index],
        )
    numbers = np.fromiter(chain.from_iterable(whole), np.float64, len(whole) * width)
    return numbers.reshape(len(whole), width)


def _not_a_number(reason: str, field: str, first: int) -> InputError:
    """Explain a `reason` of msgspec's, which counts rows from the `first` of its chunk."""
    where = field
    rows = None
    if place := _PLACE.search(reason):
        rows = [first + int(place[1])]
        where += f", row {rows[0]}"
        if place[2]:
            where += f", column {place[2]}"
    if "out of range" in reason:
        return InputError("not_finite", f"In {where}: the number is infinite in double precision.", rows=rows)
    if "Expected `array" in reason or "got `array`" in reason:
        message = f"In {where}: expected a list of numbers, or a list of rows that all hold numbers."
        return InputError("ragged_rows", message, rows=rows)
    message = f"In {where}: expected a number, but found {_kind_of_value(reason)}. Send numbers unquoted."
    return InputError("not_a_number", message, rows=rows)


def _kind_of_value(reason: str) -> str:
    if "got `bool`" in reason:
        return "true or false"
    return "an object" if "got `object`" in reason else "text"
