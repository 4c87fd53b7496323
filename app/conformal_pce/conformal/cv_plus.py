"""The order statistics of CV+, without forming a value for every training row.

Within a fold, centre + scale * score grows with the score. The M values at a query are therefore F
sorted lists, and their k-th smallest is found by discarding from the top of those lists.
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.conformal.quantiles import weighted_quantile

_BLOCK_CELLS = 100_000


class CvPlus:
    """The (M, Q) scores of the held-out rows, sorted within the folds that `labels` name."""

    def __init__(self, scores: FloatArray, labels: IntArray) -> None:
        self._rows, outputs = scores.shape
        sizes = np.bincount(labels)
        # Each list ends in a value that is never picked, which stands for all that lies past its end.
        lists = [
            np.vstack([-np.sort(-scores[labels == k], axis=0), np.full(outputs, -np.inf)])
            for k in range(len(sizes))
        ]
        self._sorted = np.concatenate(lists).T.ravel()
        self._ends = np.cumsum(sizes + 1) - 1 + (self._rows + len(sizes)) * np.arange(outputs)[:, None]
        self._starts = self._ends - sizes

    def bounds(self, centres: FloatArray, scales: FloatArray, rank: float) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) lower and upper bounds from (n, Q, F) predictions and positive scales."""
        both = self._kth_smallest(np.array([-centres, centres]), np.array([scales, scales]), int(rank))
        return -both[0], both[1]

    def _kth_smallest(self, centres: FloatArray, scales: FloatArray, rank: int) -> FloatArray:
        shape, folds = centres.shape, centres.shape[-1]
        positions = np.broadcast_to(self._starts, shape).flatten()
        ends = np.broadcast_to(self._ends, shape).ravel()
        centres, scales = centres.ravel(), scales.ravel()
        firsts = np.arange(0, centres.size, folds)

        def peek(lists: IntArray | slice, depth: int) -> FloatArray:
            scores = self._sorted.take(np.minimum(positions[lists] + depth, ends[lists]))
            return np.asarray(centres[lists] + scales[lists] * scores)

        above, step = self._rows - rank, 1
        values = peek(slice(None), 0)
        while above:
            # The list whose step-th value is largest has fewer than `above` values over that one.
            if (stride := (above - 1) // folds + 1) != step:
                step = stride
                values = peek(slice(None), step - 1)
            top = firsts + values.reshape(-1, folds).argmax(axis=1)
            positions[top] += step
            values[top] = peek(top, step - 1)
            above -= step
        return np.asarray(values.reshape(shape).max(axis=-1))


class GroupedCvPlus:
    """The same for folds of groups, whose rows have `weights`. Only each fold's largest scores can matter."""

    def __init__(self, scores: FloatArray, labels: IntArray, weights: FloatArray) -> None:
        self._scores, self._labels, self._weights = scores.T, labels, weights
        self._order = np.lexsort((-self._scores, np.broadcast_to(labels, self._scores.shape)))
        # For each row in that order, the weight of the larger scores in its own fold.
        sorted_weights, earlier = weights[self._order], np.append(0, np.cumsum(np.bincount(labels, weights)))
        self._above = np.cumsum(sorted_weights, axis=1) - sorted_weights - earlier[labels[self._order]]

    def bounds(self, centres: FloatArray, scales: FloatArray, rank: float) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) lower and upper bounds from (n, Q, F) predictions and positive scales."""
        tail, (lower, upper) = round(self._weights.sum()) - rank, np.empty((2, *centres.shape[:2]))
        for q, scores in enumerate(self._scores):
            rows = self._order[q, self._above[q] <= tail + 1e-6]
            folds, weights = self._labels[rows], self._weights[rows]
            for own in blocks(len(centres), _BLOCK_CELLS // len(rows) + 1):
                middle, radii = centres[own, q][:, folds], scales[own, q][:, folds] * scores[rows]
                lower[own, q] = -weighted_quantile(radii - middle, weights, tail)
                upper[own, q] = weighted_quantile(radii + middle, weights, tail)
        return lower, upper
