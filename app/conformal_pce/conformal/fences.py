"""Limits on each fold's intervals, so that a wild model or score cannot take a bound far from the results.

CV+ holds for any nested intervals that a fold's training runs define (Gupta, Kuchibhotla and Ramdas, 2022).
Here an interval grows with its score until it meets the fences. Only after it has met both does it grow past
them. A held-out result beyond a fence thus has an infinite score, and an `escape`, which is how far beyond it
lay. Its interval at any query is that between the fences, with the escape added at both ends.

A lower bound is handled as the upper bound of -y. With the centre c and the scale s of a fold's model,

    fence = end + margin + give max(c - doubt s - end, 0) + flare range outside
    outside = clip(max_n |x_n - middle_n| steepness_n - 1, 0, reach)

where `end` is the greatest result of its training runs, and the model's `BoundsConstants` have the doubt, the
give, the flare and the reach. So a fence gives way where the model is sure of a greater result, and where x
has left those runs. At a query it also gives way to the prediction, which takes the place of c - doubt s if
it is greater. That only widens the intervals, so it may use all the runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.constants import BoundsConstants

# A margin is this many times the stretch that holds the outer fifth of the results, so it is slim where they
# pile up at an end. It is kept within these shares of their range. Slimmer margins narrow the bounds of steps
# and peaks, but each result that escapes them widens the bounds everywhere.
_STRETCHES = 3.0
_OUTER = 0.2
_MARGINS = (0.02, 0.5)
# The runs' box is widened by this many mean gaps, so that holding out a run at its edge hardly ever shows.
_GAPS = 8


@dataclass(frozen=True)
class Fences:
    """For K fold models, the (K, N) boxes of their runs, and the (K, 2, Q) ends and margins of -y and y."""

    middles: FloatArray
    steepness: FloatArray
    ends: FloatArray
    margins: FloatArray

    @classmethod
    def around(cls, x: FloatArray, y: FloatArray, labels: IntArray) -> "Fences":
        """The fences of each fold, from the rows that it does not hold out, and last those of all rows."""
        by_fold = []
        for fold in range(labels.max() + 2):
            kept = labels != fold
            by_fold.append((*_box(x[kept]), *_ends_and_margins(y[kept])))
        return cls(*map(np.array, zip(*by_fold, strict=True)))

    def at(
        self,
        folds: slice,
        x: FloatArray,
        centres: FloatArray,
        scales: FloatArray,
        prediction: FloatArray | None,
        constants: BoundsConstants,
    ) -> FloatArray:
        """Return the fences of these folds at x, given their (2, n, Q, F) centres and (n, Q, F) scales.

        A held-out row has no (n, Q) prediction.
        """
        ends = self.ends[folds].transpose(1, 2, 0)[:, None]
        margins = self.margins[folds].transpose(1, 2, 0)[:, None]
        from_middle = np.abs(x.T[:, :, None] - self.middles[folds].T[:, None])
        half_widths = (from_middle * self.steepness[folds].T[:, None]).max(axis=0)
        outside = np.minimum(np.maximum(half_widths - 1, 0.0), constants.fence_reach)[:, None]
        reached = ends
        if prediction is not None:
            reached = np.maximum(np.array([-prediction, prediction])[..., None], ends)
        sure = np.maximum(centres - constants.fence_doubt * scales, reached) - ends
        flare = constants.fence_flare * (ends[0] + ends[1])
        return np.asarray(ends + margins + constants.fence_give * sure + flare * outside)

    def exported(self, fold: int) -> Iterator[ArrayLike]:
        """Yield one fold's numbers in the order in which the exported evaluators read them."""
        for array in (self.middles, self.steepness, self.ends, self.margins):
            yield array[fold]


def _box(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The middle of the runs, and the inverse of their half-width."""
    middle = (x.min(axis=0) + x.max(axis=0)) / 2
    half_width = np.ptp(x, axis=0) * (0.5 + _GAPS / len(x))
    return middle, np.divide(1, half_width, out=np.zeros_like(half_width), where=half_width > 1e-250)


def _ends_and_margins(y: FloatArray) -> tuple[FloatArray, FloatArray]:
    ends = np.array([-y.min(axis=0), y.max(axis=0)])
    span = np.ptp(y, axis=0)
    fifths = np.quantile([-y, y], 1 - _OUTER, axis=1)
    return ends, np.clip(_STRETCHES * (ends - fifths), *np.outer(_MARGINS, span))
