"""Points at which a page must not show bounds as proof that a limit is met.

Coverage is an average, so the guarantee can stand although some of these are covered far less. A user who
picks such a point on purpose needs to know.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray, blocks
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.data.support import require_finite
from conformal_pce.distributions.categorical import MOST_LEVELS
from conformal_pce.models.fit import Fit
from conformal_pce.models.omitted import Fillings
from conformal_pce.models.trained import Trained

# How often a point may be doubted although an output's results are missing at random.
_BY_CHANCE = 0.02
_MOST_NEIGHBOURS = 50
_POINTS_AT_ONCE = 500


@dataclass(frozen=True)
class Doubt:
    """A few words on why the runs do not speak for these `outputs` in these `rows`."""

    label: str
    rows: IntArray
    outputs: IntArray


def doubts(trained: Trained, query: Query) -> list[Doubt]:
    """Return the doubts about some points, the gravest of each fit first.

    Bounds for an omitted input span all its levels, so a doubt about any of those counts.
    """
    whole, rows = trained.dataset, len(query.x)
    require_finite(query.x, trained.variables.inputs, query.labels)
    fillings, marks = Fillings(whole, query.omitted), dict[tuple[int, str], BoolArray]()
    gaps = _Gaps(whole, _BY_CHANCE / len(fillings))
    for batch in fillings.batches(query):
        for f, (fit, bare) in enumerate(zip(trained.fits, gaps.around(batch.x), strict=True)):
            for label, found in {
                "outside the runs": np.isin(
                    np.arange(len(batch.x)), fit.domain.check(batch.x, batch.labels)[0]
                ),
                "between tested values": fit.domain.layout.off_plan(batch.x),
                "levels never run together": _untried_pairs(fit, batch.x, query.omitted),
                "no results near here": bare,
            }.items():
                marks[f, label] = marks.get((f, label), False) | found.reshape(-1, rows).any(axis=0)
    return [
        Doubt(label, np.flatnonzero(found), whole.output_sets[f])
        for (f, label), found in marks.items()
        if found.any()
    ]


def _untried_pairs(fit: Fit, x: FloatArray, omitted: tuple[int, ...]) -> BoolArray:
    given = [n for n in fit.variables.categories if n not in omitted]
    runs, points = (np.ascontiguousarray(own[:, given].T, np.int64) for own in (fit.dataset.x, x))
    untried = np.zeros(len(x), dtype=bool)
    for a, b in combinations(range(len(given)), 2):
        unseen = np.ones((MOST_LEVELS, MOST_LEVELS), dtype=bool)
        unseen[runs[a], runs[b]] = False
        untried |= unseen[points[a], points[b]]
    return untried


class _Gaps:
    """Finds points at which so many of the nearest runs all lack a result that it is hardly `chance`."""

    def __init__(self, whole: Dataset, chance: float) -> None:
        self._missing = [np.isnan(whole.y[:, outputs[0]]) for outputs in whole.output_sets]
        self._counts = {
            f: min(math.ceil(math.log(chance) / math.log(own.mean())), _MOST_NEIGHBOURS, len(own))
            for f, own in enumerate(self._missing)
            if own.any()
        }
        if self._counts:
            self._categories, self._spans = whole.variables.categories, np.ptp(whole.x, axis=0)
            self._tree = KDTree(self._placed(whole.x))

    def around(self, x: FloatArray) -> BoolArray:
        """Return marks by fit and point. One search serves all the fits."""
        marks = np.zeros((len(self._missing), len(x)), dtype=bool)
        for rows in blocks(len(x), _POINTS_AT_ONCE) if self._counts else ():
            ranks = list(range(1, max(self._counts.values()) + 1))
            # The distance to a remote point would overflow.
            placed = np.clip(self._placed(x[rows]), self._tree.mins, self._tree.maxes)
            nearest = np.asarray(self._tree.query(placed, ranks)[1])
            for f, count in self._counts.items():
                marks[f, rows] = self._missing[f][nearest[:, :count]].all(axis=1)
        return marks

    def _placed(self, x: FloatArray) -> FloatArray:
        columns = [
            own == self._categories[n].levels if n in self._categories else own / (self._spans[n] or 1.0)
            for n, own in enumerate(x.T[:, :, None])
        ]
        return np.hstack(columns, dtype=np.float64)
