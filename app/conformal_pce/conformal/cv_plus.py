"""The order statistics of CV+, without forming a value for every training row.

Within a fold, centre + scale * score grows with the score. The M values at a query are therefore F
sorted lists, and their k-th smallest is found by discarding from the top of those lists.
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray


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

    def bounds(self, centres: FloatArray, scales: FloatArray, rank: int) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) lower and upper bounds from (n, Q, F) predictions and positive scales."""
        both = self._kth_smallest(np.array([-centres, centres]), np.array([scales, scales]), rank)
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
