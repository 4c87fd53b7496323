"""Whether runs crowd around a few points, as an optimiser or a finite-difference stencil leaves them.

Crowded runs predict each other, so their left-out errors say little of a query elsewhere. Distances are taken
in probability, where random runs from any distribution are spread evenly. There, the distance to the k-th
nearest run goes as k^(1/D) in D dimensions, and is much the same for every run.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions.joint import JointDistribution

_FEWEST_ROWS = 15
# These two keep the test to a fraction of the time of the quickest fit.
_MOST_PROBES, _MOST_ROWS = 64, 1_000
_NEAR, _FAR = 4, 10


def is_crowded(x: FloatArray, distribution: JointDistribution, columns: Sequence[int]) -> bool:
    """Judge independent runs by these inputs."""
    if len(x) < _FEWEST_ROWS or not columns:
        return False
    x = x[np.random.default_rng(0).permutation(len(x))[:_MOST_ROWS]]
    u = np.column_stack([distribution.marginals[n].cdf(x[:, n]) for n in columns])
    u = u[:, u.std(axis=0) > 0]
    if not u.size:
        return False
    u = (u - u.mean(axis=0)) / u.std(axis=0)
    spreads = np.linalg.eigvalsh(u.T @ u)
    dimensions = np.count_nonzero(spreads > 0.1 * spreads.max())
    distances = cdist(u[:_MOST_PROBES], u, "sqeuclidean")
    # A run is no neighbour of itself, nor of one that rounding has made equal to it.
    distances[distances == 0] = np.inf
    nearest = np.sqrt(np.sort(np.partition(distances, _FAR - 1, axis=1)[:, :_FAR], axis=1))
    if not np.isfinite(nearest).all():
        return False
    dense, sparse = np.quantile(nearest[:, _NEAR - 1], [0.2, 0.95])
    # The limits lie above what random designs reach, from 15 to 1,000 runs of up to 20 skewed inputs.
    uneven = sparse > dense * (1.7 + 14 / dimensions**1.5)
    clumped = np.median(nearest[:, -1] / nearest[:, 0]) > 3 * (1.5 * _FAR) ** (1 / dimensions)
    return bool(uneven or clumped or _extremes_coincide(u))


def _extremes_coincide(u: FloatArray) -> bool:
    """Whether the same runs lie far out in every input, while the rest keep to the middle.

    An inferred distribution can hide a loose crowd, since it takes the crowd for its own peak. Ranks do not.
    """
    if u.shape[1] < 2:
        return False
    ranks, pairs = stats.rankdata(u, axis=0), np.triu_indices(u.shape[1], 1)
    away = np.abs(ranks - ranks.mean())
    with np.errstate(all="ignore"):
        plain, outward = (np.corrcoef(own, rowvar=False)[pairs] for own in (ranks, away))  # type: ignore[index]
    # Correlated inputs are far out together too. Chance moves the mean by 1 / sqrt(rows times pairs).
    outward = outward[np.abs(plain) < 0.35]
    return bool(len(outward) and outward.mean() > max(0.15, 4.5 / np.sqrt(len(u) * len(outward))))
