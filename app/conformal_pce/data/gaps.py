"""Finds the points whose nearest runs all lack a result, so many that it is hardly chance."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from conformal_pce.common.arrays import BoolArray, FloatArray, blocks
from conformal_pce.data.gathering import Gathering
from conformal_pce.distributions.marginal import LARGEST

# How often a point may be marked although results are missing at random.
_BY_CHANCE = 0.005
# Fewer neighbours would mark points well clear of a handful of failed runs.
_NEIGHBOURS = (4, 50)
_DISTANCES_AT_ONCE = 1_000_000
_RUNS_AT_ONCE = 64
# An input that does not tell the two kinds of run apart still counts this much, against 1 for the best.
_LEAST_WEIGHT = 0.1


class Gaps:
    """Compares points with the runs that are `present`, and with those that are `lacking`.

    A distance is Euclidean, once each difference is multiplied by its `scales`. Two levels of a category
    differ by 1. A point beyond `lower` or `upper` counts as if it were there.

    `box` has the (2, N) ends of any region in which the lacking runs gather. Chance is ruled out there, so
    `in_box` neighbours are enough: the nearest one, or none if no run in the box has a result.
    """

    def __init__(
        self, present: FloatArray, lacking: FloatArray, categories: BoolArray, gathering: Gathering | None
    ) -> None:
        self.present = present
        self.lacking = lacking
        self.categories = categories
        runs = np.vstack([present, lacking])
        self.lower = runs.min(axis=0)
        self.upper = runs.max(axis=0)
        self.box = np.outer([-LARGEST, LARGEST], np.ones(len(categories)))
        self.in_box = _NEIGHBOURS[1]
        if gathering:
            for stretch in gathering.stretches:
                self.box[:, stretch.column] = np.clip([stretch.lower, stretch.upper], -LARGEST, LARGEST)
            self.in_box = int(gathering.lacking_inside < gathering.runs_inside)
        contrasts = np.array(list(map(_contrast, present.T, lacking.T)))
        importance = np.maximum(contrasts / max(contrasts.max(), 1e-9), _LEAST_WEIGHT**0.5)
        # A run may have failed because an input was far off, which must not shrink the others' distances.
        spans = np.ptp(present, axis=0)
        spans = np.where(categories | (spans == 0), 1.0, spans)
        self.scales = importance / spans
        self._ordered_scales = np.where(categories, 0.0, self.scales)
        self._category_columns = np.flatnonzero(categories).tolist()

    def neighbours(self, tries: int = 1) -> int:
        """How many must lack a result, if each point is tried in that many places."""
        share = len(self.lacking) / (len(self.lacking) + len(self.present))
        fewest, most = _NEIGHBOURS
        return min(max(math.ceil(math.log(_BY_CHANCE / tries) / math.log(share)), fewest), most)

    def marks(self, x: FloatArray, tries: int = 1) -> BoolArray:
        """Mark the points to which enough lacking runs are nearer than any run with a result."""
        marks = np.zeros(len(x), dtype=bool)
        elsewhere = self.neighbours(tries)
        for rows in blocks(len(x), _DISTANCES_AT_ONCE // max(len(self.lacking), _RUNS_AT_ONCE) + 1):
            points = np.minimum(np.maximum(x[rows], self.lower), self.upper)
            inside = ((points >= self.box[0]) & (points <= self.box[1])).all(axis=1)
            needed = np.where(inside, min(self.in_box, elsewhere), elsewhere)
            # The distances within which 0, 1, 2 and more runs lack a result.
            reaches = np.full((len(points), max(len(self.lacking), elsewhere) + 1), np.inf)
            reaches[:, 0] = -1.0
            reaches[:, 1 : len(self.lacking) + 1] = self._distances(points, self.lacking)
            reach = np.partition(reaches, (0, 1, elsewhere), axis=1)[np.arange(len(points)), needed]
            # Most points have a result within reach among the first few runs, and need not meet the others.
            left = np.arange(len(points))
            for start in range(0, len(self.present), _RUNS_AT_ONCE):
                nearest = self._distances(points[left], self.present[start : start + _RUNS_AT_ONCE]).min(
                    axis=1
                )
                left = left[nearest > reach[left]]
                if not len(left):
                    break
            marks[rows][left] = True
        return marks

    def _distances(self, points: FloatArray, runs: FloatArray) -> FloatArray:
        squares = cdist(points * self._ordered_scales, runs * self._ordered_scales, "sqeuclidean")
        for n in self._category_columns:
            squares += (points[:, n, None] != runs[:, n]) * self.scales[n] ** 2
        return squares


def _contrast(first: FloatArray, second: FloatArray) -> float:
    """Kuiper's distance between two samples, which sees a gap in the middle as well as one at an end."""
    values = np.concatenate([first, second])
    below = [np.searchsorted(np.sort(sample), values, "right") / len(sample) for sample in (first, second)]
    return float(np.ptp(below[0] - below[1]))
