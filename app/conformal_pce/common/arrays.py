"""Array types, and operations that NumPy lacks. Rows are samples."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.common.interruption import checkpoint

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def frozen_copy(array: FloatArray) -> FloatArray:
    """Return a copy that refuses writes, so that nobody takes an edit of it for an edit of the original."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def blocks(count: int, step: int) -> Iterator[slice]:
    """Cut `count` rows into slices of `step`, so that the work on each stays small and can be the last."""
    for start in range(0, count, step):
        checkpoint()
        yield slice(start, start + step)


def all_but_one(factors: FloatArray) -> FloatArray:
    """Return, for each entry of the first axis, the product of the others. A factor may be zero."""
    result = np.ones_like(factors)
    after = np.ones_like(factors[0])
    for n in range(1, len(factors)):
        np.multiply(result[n - 1], factors[n - 1], out=result[n])
    for n in range(len(factors) - 1, 0, -1):
        after *= factors[n]
        result[n - 1] *= after
    return result


def padded(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Stack arrays along a new first axis, filling each out with zeros to the largest shape."""
    largest = np.max([array.shape for array in arrays], axis=0)
    result = np.zeros((len(arrays), *largest), arrays[0].dtype)
    for layer, array in zip(result, arrays, strict=True):
        corner = tuple(map(slice, array.shape))
        layer[corner] = array
    return result


def joined(pieces: Iterable[ArrayLike]) -> FloatArray:
    """Lay numbers and arrays end to end, each row by row."""
    return np.concatenate([np.ravel(piece) for piece in pieces], dtype=np.float64)
