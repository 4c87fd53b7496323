"""The order statistics of CV+, without forming a value for every training row.

At a query, row m of fold f gives the upper end min(centre_f + scale_f score_m, fence_f) + escape_m, and the
lower end likewise. `fences` explains those, which are infinite where a model has none. Within a fold the
value grows with the score. The M values are therefore F sorted lists, and only their tops can matter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.conformal.quantiles import TOLERANCE, weighted_quantile

_BLOCK_CELLS = 100_000
# Up to this many values are formed and selected among at once, which takes more arithmetic than discarding
# from the lists, and far fewer calls.
_FEW_CELLS = 20_000


@dataclass(frozen=True)
class Sides:
    """The (2, n, Q, F) centres, positive scales and fences of F fold models, for -y and for y."""

    centres: FloatArray
    scales: FloatArray
    fences: FloatArray

    def ends(self, place: Any, scores: FloatArray, escapes: FloatArray) -> FloatArray:
        """Return the upper ends for the entries at this index."""
        reach = self.centres[place] + self.scales[place] * scores
        return np.asarray(np.minimum(reach, self.fences[place], out=reach) + escapes)


class CvPlus:
    """The (M, Q) scores and escapes of the held-out rows, sorted within the folds that `labels` name.

    Rows have `weights` if the folds hold groups.
    """

    def __init__(
        self, scores: FloatArray, escapes: FloatArray, labels: IntArray, weights: FloatArray | None
    ) -> None:
        order = np.lexsort((-escapes.T, -scores.T, np.broadcast_to(labels, scores.T.shape)))
        self._scores = np.take_along_axis(scores.T, order, axis=1)
        self._escapes = np.take_along_axis(escapes.T, order, axis=1)
        self._sizes = np.bincount(labels)
        self._folds = np.sort(labels)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._weights = None if weights is None else weights[order]
        ordered = np.ones(order.shape) if self._weights is None else self._weights
        self._total = round(ordered[0].sum())
        before = np.cumsum(ordered, axis=1) - ordered
        # For each place in the lists, the least weight that any output has ahead of it in its own fold.
        self._ahead = (before - before[:, self._starts[self._folds]]).min(axis=0)

    def bounds(self, sides: Sides, rank: float) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) lower and upper bounds."""
        tail = self._total - rank
        _, count, outputs, _ = sides.centres.shape
        tops = np.flatnonzero(self._ahead <= tail + 1e3 * TOLERANCE)
        if self._weights is None and count * outputs * len(tops) > _FEW_CELLS:
            both = self._discarding(sides, int(tail))
        else:
            step = _BLOCK_CELLS // (outputs * len(tops)) + 1
            both = np.hstack([self._selecting(sides, rows, tops, tail) for rows in blocks(count, step)])
        return -both[0], both[1]

    def _selecting(self, sides: Sides, rows: slice, tops: IntArray, tail: float) -> FloatArray:
        """Form the values at the `tops` of the lists, and select among them."""
        sides = Sides(sides.centres[:, rows], sides.scales[:, rows], sides.fences[:, rows])
        place = np.s_[..., self._folds[tops]]
        values = sides.ends(place, self._scores[:, tops], self._escapes[:, tops])
        if self._weights is not None:
            return weighted_quantile(values, self._weights[:, tops], tail)
        values.partition(-1 - int(tail))
        return values[..., -1 - int(tail)]

    def _discarding(self, sides: Sides, above: int) -> FloatArray:
        """Discard the `above` largest values from the lists, and return the largest that is left."""
        shape = sides.centres.shape
        folds = len(self._sizes)
        lists = Sides(sides.centres.ravel(), sides.scales.ravel(), sides.fences.ravel())
        starts = self._starts + len(self._folds) * np.arange(shape[2])[:, None]
        positions = np.broadcast_to(starts, shape).flatten()
        stops = np.broadcast_to(starts + self._sizes, shape).flatten()

        def peek(chosen: IntArray | slice, depth: int) -> FloatArray:
            places = positions[chosen] + depth
            scores = self._scores.take(places, mode="clip")
            escapes = self._escapes.take(places, mode="clip")
            return np.where(places < stops[chosen], lists.ends(chosen, scores, escapes), -np.inf)

        first_lists = np.arange(0, len(positions), folds)
        step = 1
        values = peek(slice(None), 0)
        while above:
            # The list whose step-th value is largest has fewer than `above` values over that one.
            stride = (above - 1) // folds + 1
            if stride != step:
                step = stride
                values = peek(slice(None), step - 1)
            top = first_lists + values.reshape(-1, folds).argmax(axis=1)
            positions[top] += step
            values[top] = peek(top, step - 1)
            above -= step
        return np.asarray(values.reshape(shape).max(axis=-1))
