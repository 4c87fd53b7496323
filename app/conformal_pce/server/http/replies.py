"""Writes replies: JSON straight from arrays, and the choice between JSON and other types."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from starlette.responses import Response

from conformal_pce.common.messages import Notice
from conformal_pce.common.npz import pack
from conformal_pce.errors import InputError

JSON = "application/json"
CSV = "text/csv"
NPY = "application/x-npy"
NPZ = "application/x-npz"


def dumps(value: object) -> bytes:
    """Serialise dataclasses and arrays with no Python object per number."""
    return orjson.dumps(value, default=_contiguous, option=orjson.OPT_SERIALIZE_NUMPY)


def _contiguous(value: object) -> object:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.tolist()
    if isinstance(value, np.ndarray) and not value.flags.c_contiguous:
        return np.ascontiguousarray(value)
    raise TypeError(type(value).__name__)


def json_reply(
    value: object, status: int = 200, headers: Mapping[str, str] | None = None, media_type: str = JSON
) -> Response:
    """Return a JSON reply."""
    return Response(dumps(value), status, headers, media_type)


def answer(surrogate_id: str, result: object) -> dict[str, Any]:
    """Return the fields of a reply about one surrogate: its id, and those of the library's result."""
    return {"surrogate_id": surrogate_id, **vars(result)}


def write_npz(fields: Mapping[str, Any]) -> bytes:
    """Return a result's arrays under their names, and its other fields as UTF-8 in `json`."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    absent = {name for name in ("lower", "upper") if fields.get(name) is None}
    rest = {name: value for name, value in fields.items() if name not in arrays.keys() | absent}
    return pack(arrays | {"json": np.frombuffer(dumps(rest), np.uint8)})


@lru_cache(maxsize=64)
def negotiate(accept: str | None, offered: Sequence[str]) -> str:
    """Return the offered type that an Accept header rates highest. The first offer is the default."""
    ratings: dict[str, float] = {}
    for item in (accept or "*/*").lower().split(","):
        media_type, *parameters = (part.strip() for part in item.split(";"))
        ratings[media_type] = _quality(parameters)

    def rating(offer: str) -> tuple[float, int]:
        """The quality of the most exact range that holds the offer. A vaguer range loses a tie."""
        family = offer.partition("/")[0]
        for vagueness, media_range in enumerate((offer, f"{family}/*", "*/*")):
            if media_range in ratings:
                return ratings[media_range], -vagueness
        return 0.0, 0

    best = max(offered, key=rating)
    quality, _ = rating(best)
    if not quality:
        raise InputError(
            "not_acceptable", f"This route replies in {', '.join(offered)}. Change the Accept header."
        )
    return best


def _quality(parameters: Iterable[str]) -> float:
    for parameter in parameters:
        if parameter.startswith("q="):
            number = parameter.removeprefix("q=")
            return float(number) if number.replace(".", "", 1).isdecimal() else 0.0
    return 1.0


def bare_headers(warnings: Iterable[Notice], **fields: object) -> dict[str, str]:
    """Return the warnings' codes, and each field that is not None, as CPCE-* headers.

    They carry what a bare table, array or protocol has no room for. None of it is a user's text.
    """
    headers = {}
    for name, value in fields.items():
        if value is not None:
            headers[f"CPCE-{name.replace('_', '-')}"] = str(value)
    codes = dict.fromkeys(notice.code for notice in warnings)
    headers["CPCE-Warnings"] = ",".join(codes)
    return headers
