"""The weighted order statistic that bounds on grouped runs use.

Each row of a group of n has weight 1 / n, so that G groups weigh G. The bound at the real rank (1 - s)(G + 1)
is the smallest value that has at most the `tail` s (G + 1) - 1 of that weight above it. With groups of one
row, this is the usual order statistic.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray

# Sums of weights are rational, and may equal the tail exactly. This is far above their rounding.
TOLERANCE = 1e-9


def weighted_quantile(values: FloatArray, weights: FloatArray, tail: float) -> FloatArray:
    """Select along the last axis. The weights broadcast against the values."""
    reach = int((tail + TOLERANCE) / weights.min()) + 2
    if 2 * reach < values.shape[-1]:
        top = np.argpartition(values, -reach, axis=-1)[..., -reach:]
        weights = _along(np.broadcast_to(weights, values.shape), top)
        values = _along(values, top)
    order = np.argsort(values, axis=-1)[..., ::-1]
    above = np.cumsum(_along(np.broadcast_to(weights, values.shape), order), axis=-1)
    within_tail = (above <= tail + TOLERANCE).sum(axis=-1, keepdims=True)
    place = np.minimum(within_tail, values.shape[-1] - 1)
    return _along(values, _along(order, place))[..., 0]


def score_quantile(scores: FloatArray, rank: float, weights: FloatArray | None) -> FloatArray:
    """Return the (Q,) quantile of (M, Q) scores. Rows that are not grouped have no weights."""
    if weights is None:
        place = int(rank) - 1
        return np.asarray(np.partition(scores, place, axis=0)[place])
    return weighted_quantile(scores.T, weights, round(weights.sum()) - rank)


def _along(values: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    return np.take_along_axis(values, places, axis=-1)
