"""The short way for a simulation loop, which sends one point after another with the same options.

Once the full route has accepted a choice of options and timed it as quick, a request that repeats the
choice needs no validation and no thread. Anything else, valid or not, takes the full route.
"""

import msgspec
import numpy as np

from conformal_pce.common.arrays import FloatArray

_SMALL_BODY = 4_000
QUICK_SECONDS = 1e-3
MOST_CHOICES = 256


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    x: list[list[float]]
    significance: float | msgspec.UnsetType = msgspec.UNSET
    method: str | msgspec.UnsetType = msgspec.UNSET
    score: str | msgspec.UnsetType = msgspec.UNSET
    joint: bool | msgspec.UnsetType = msgspec.UNSET
    clip: bool | msgspec.UnsetType = msgspec.UNSET


_DECODER = msgspec.json.Decoder(_Request)


def recognise(body: bytes, inputs: int) -> tuple[object, FloatArray] | None:
    """Return the choice and the points of a small, plain request. The choice includes their number."""
    if len(body) > _SMALL_BODY:
        return None
    try:
        given = _DECODER.decode(body)
        points = np.array(given.x, dtype=np.float64)
    except (msgspec.DecodeError, ValueError):
        return None
    if points.shape[1:] != (inputs,):
        return None
    return (len(points), given.significance, given.method, given.score, given.joint, given.clip), points
