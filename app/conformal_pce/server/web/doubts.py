"""Points at which a page must not show bounds as proof that a limit is met.

Coverage is an average, so the guarantee can stand although some of these are covered far less. A user who
picks such a point on purpose needs to know.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained

# How often a point may be doubted although an output's results are missing at random.
_BY_CHANCE = 0.02
_MOST_NEIGHBOURS = 50


@dataclass(frozen=True)
class Doubt:
    """A few words on why the runs do not speak for these `outputs` in these `rows`."""

    label: str
    rows: IntArray
    outputs: IntArray


def doubts(trained: Trained, query: Query) -> list[Doubt]:
    """Return the doubts about some points, the gravest of each fit first."""
    return [
        Doubt(label, np.flatnonzero(marks), outputs)
        for fit, outputs in zip(trained.fits, trained.dataset.output_sets, strict=True)
        for label, marks in _of_fit(fit, trained.dataset, outputs[0], query)
        if marks.any()
    ]


def _of_fit(fit: Fit, whole: Dataset, output: int, query: Query) -> Iterator[tuple[str, BoolArray]]:
    x, runs = query.x, fit.dataset.x
    yield "outside the runs", np.isin(np.arange(len(x)), fit.domain.check(x, query.labels)[0])
    yield "between tested values", fit.domain.layout.off_plan(x)
    untried = np.zeros(len(x), dtype=bool)
    for a, b in combinations([n for n in fit.variables.categories if n not in query.omitted], 2):
        untried |= ~np.isin(x[:, a] + 1j * x[:, b], runs[:, a] + 1j * runs[:, b])
    yield "levels never run together", untried
    if len(runs) < len(whole):
        yield "no results near here", _among_the_missing(whole, np.isnan(whole.y[:, output]), x)


def _among_the_missing(whole: Dataset, missing: BoolArray, x: FloatArray) -> BoolArray:
    """Whether so many of the nearest runs all lack the result that it is hardly chance."""
    count = min(math.ceil(math.log(_BY_CHANCE) / math.log(missing.mean())), _MOST_NEIGHBOURS, len(missing))
    categories, spans = whole.variables.categories, np.ptp(whole.x, axis=0)

    def placed(points: FloatArray) -> FloatArray:
        return np.hstack(
            [
                own[:, None] == categories[n].levels if n in categories else own[:, None] / (spans[n] or 1.0)
                for n, own in enumerate(points.T)
            ]
        ).astype(np.float64)

    nearest = KDTree(placed(whole.x)).query(placed(x), list(range(1, count + 1)))[1]
    return np.asarray(missing[nearest].all(axis=1))
