"""A surrogate as one JSON document. docs/export.md describes the format."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
import orjson
from numpy.typing import NDArray

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.export import plausibility
from conformal_pce.models import snapshot
from conformal_pce.models.base import State
from conformal_pce.models.trained import Trained
from conformal_pce.tables.text.encoding import decode_text
from conformal_pce.tables.text.nesting import check_nesting

FORMAT = "conformal-pce"
_MOST_SPEC_BYTES = 2**24


class _Heading(msgspec.Struct):
    format: str
    format_version: int


class _Array(msgspec.Struct, forbid_unknown_fields=True):
    type: Literal["float64", "int64"]
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=2**31)]], msgspec.Meta(max_length=2)]
    values: msgspec.Raw


class _Document(_Heading, forbid_unknown_fields=True):
    name: str | None
    surrogate: msgspec.Raw
    checksum: str
    arrays: dict[str, _Array]


def write(trained: Trained, name: str | None) -> bytes:
    """Return the document. Numbers are written so that they read back to the same bits."""
    state = snapshot.capture(trained)
    arrays = {
        key: {"type": array.dtype.name, "shape": array.shape, "values": array.ravel()}
        for key, array in state.arrays.items()
    }
    heading = {"format": FORMAT, "format_version": snapshot.FORMAT_VERSION, "name": name}
    content = {"surrogate": state.spec, "checksum": _checksum(state), "arrays": arrays}
    return orjson.dumps(heading | content, option=orjson.OPT_SERIALIZE_NUMPY)


def read(text: bytes, limits: Limits) -> tuple[Trained, str | None]:
    """Return the surrogate of a document, and its name."""
    text = text if text.isascii() and b"\0" not in text[:4] else decode_text(text, None).encode()
    check_nesting(text, limits)
    limits.check("table_cells", text.count(b","), "numbers in the document")
    try:
        _check_heading(msgspec.json.decode(text, type=_Heading))
        document = msgspec.json.decode(text, type=_Document)
        if len(document.surrogate) > _MOST_SPEC_BYTES:
            raise _invalid("`surrogate` is far too long")
        spec = msgspec.json.decode(document.surrogate, type=dict[str, Any])
        arrays = {key: _array(key, array) for key, array in document.arrays.items()}
    except (msgspec.DecodeError, UnicodeError, OverflowError) as error:
        raise _invalid(str(error)[:200]) from None
    state = State(spec, arrays)
    if (
        _checksum(state) if document.format_version > 1 else _checksum_of_numbers(state)
    ) != document.checksum:
        raise _invalid("it does not match its checksum, so it was edited or damaged")
    _check_limits(arrays, limits)
    trained = snapshot.restore(state)
    for fit in trained.fits:
        with np.errstate(all="ignore"):
            if fault := next(plausibility.faults(fit), None):
                raise _invalid(f"{fault}, so it was edited or damaged")
    return trained, document.name


def _check_heading(heading: _Heading) -> None:
    if heading.format != FORMAT or heading.format_version < 1:
        raise _invalid(f"its format is {quote(heading.format)}, version {quote(heading.format_version)}")
    if heading.format_version > snapshot.FORMAT_VERSION:
        message = f"This export has format version {quote(heading.format_version)}, from a newer release."
        raise InputError("format_too_new", f"{message} Upgrade conformal-pce to import it.")


def _array(key: str, array: _Array) -> NDArray[Any]:
    values = msgspec.json.decode(array.values, type=list[int] if array.type == "int64" else list[float])
    if len(values) != math.prod(array.shape):
        raise _invalid(f"{quote(key)} has {len(values)} values, which do not fill its shape")
    return np.array(values, dtype=array.type).reshape(array.shape)


def _check_limits(arrays: Mapping[str, NDArray[Any]], limits: Limits) -> None:
    (rows, inputs), (_, outputs) = (np.atleast_2d(arrays.get(key, 0)).shape for key in "xy")
    coefficients = [array for key, array in arrays.items() if key.endswith("model.coefficients")]
    terms = [len(np.atleast_2d(array)) for array in coefficients]
    limits.check("training_rows", rows, "rows")
    limits.check("inputs", inputs, "inputs")
    limits.check("outputs", outputs, "outputs")
    limits.check("terms", max(terms, default=0), "terms")
    limits.check("design_cells", rows * sum(terms), "rows times terms")


def _checksum(state: State) -> str:
    """Of the values, and of the keys, the text and the shapes that give them their meaning."""
    shapes = {key: [array.dtype.name, array.shape] for key, array in state.arrays.items()}
    outline = json.dumps([_without_numbers(state.spec), shapes], sort_keys=True, separators=(",", ":"))
    return hashlib.sha256((outline + _checksum_of_numbers(state)).encode()).hexdigest()


def _without_numbers(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_numbers(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_numbers, value))
    return 0 if isinstance(value, int | float) else value


def _checksum_of_numbers(state: State) -> str:
    """Of the values and not their digits, so that reformatting is harmless. Some tools write -0 as 0."""
    digest = hashlib.sha256()
    for values in (list(_numbers(state.spec)), *(state.arrays[key] for key in sorted(state.arrays))):
        digest.update((np.asarray(values, dtype="<f8") + 0.0).tobytes())
    return digest.hexdigest()


def _numbers(value: object) -> Iterator[float]:
    if isinstance(value, dict | list | tuple):
        for item in [value[key] for key in sorted(value)] if isinstance(value, dict) else value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield float(min(max(value, -1e308), 1e308))


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid JSON export of a surrogate: {fault}.")
