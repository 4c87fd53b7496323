"""Whether runs crowd around a few points or follow one another, as an optimiser or a stencil leaves them.

Crowded runs predict each other, so their left-out errors say little of a query elsewhere. Distances are taken
in probability, where random runs from any distribution are spread evenly. There, the distance to the k-th
nearest run goes as k^(1/D) in D dimensions, and is much the same for every run.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats
from scipy.spatial.distance import cdist

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.data.duplicates import row_keys
from conformal_pce.distributions.joint import JointDistribution

_FEWEST_ROWS = 15
# These two keep the test to a fraction of the time of the quickest fit.
_MOST_PROBES = 64
_MOST_ROWS = 1_000
# The ranks of the neighbours whose distances are compared.
_NEAR = 4
_FAR = 10
_FARTHEST = 40
# A gap between two values of an input is narrow below this share of the mean gap. A larger share would see
# noisier settings, and also take the modes of a random input for settings.
_NARROW = 0.15
_BY_CHANCE = 1e-6
# An input has inherited values if at least so many of its values recur, and this share of them.
_FEWEST_INHERITED = 6
_INHERITED_SHARE = 0.05


def is_crowded(x: FloatArray, distribution: JointDistribution, columns: Sequence[int]) -> bool:
    """Judge independent runs by these inputs."""
    if len(x) < _FEWEST_ROWS or not columns:
        return False
    u = _probabilities(x[_some_rows(len(x))], distribution, columns)
    u = u[:, u.std(axis=0) > 0]
    if not u.size:
        return False
    u = (u - u.mean(axis=0)) / u.std(axis=0)
    spreads = np.linalg.eigvalsh(u.T @ u)
    dimensions = np.count_nonzero(spreads > 0.1 * spreads.max())
    distances = cdist(u[:_MOST_PROBES], u, "sqeuclidean")
    # A run is no neighbour of itself, nor of one that rounding has made equal to it.
    distances[distances == 0] = np.inf
    shortest = np.partition(distances, min(_FARTHEST, len(u) - 1), axis=1)[:, :_FARTHEST]
    nearest = np.sqrt(np.sort(shortest, axis=1))
    if not np.isfinite(nearest[:, :_FAR]).all():
        return False
    dense, sparse = np.quantile(nearest[:, _NEAR - 1], [0.2, 0.95])
    # The thresholds lie above what random designs reach, from 15 to 1,000 runs of up to 20 skewed inputs.
    uneven = sparse > dense * (1.7 + 14 / dimensions**1.5)
    growth = np.median(nearest[:, _FAR - 1] / nearest[:, 0])
    clumped = growth > 3 * (1.5 * _FAR) ** (1 / dimensions)
    # A crowd of more than _FAR runs shows only from farther away. On a line, `keeps_near_values` sees it.
    if dimensions > 1 and len(u) >= 1.5 * _FARTHEST:
        farthest = nearest[:, _FARTHEST - 1]
        if np.isfinite(farthest).all():
            growth = np.median(farthest / nearest[:, _NEAR - 1])
            clumped |= growth > 3 * (_FARTHEST / _NEAR) ** (1 / dimensions)
    return bool(uneven or clumped or _extremes_coincide(u))


def keeps_near_values(x: FloatArray, distribution: JointDistribution, columns: Sequence[int]) -> bool:
    """Whether one of these inputs keeps close to a few values, as a setting that was measured does."""
    if len(x) < _FEWEST_ROWS or not columns:
        return False
    probabilities = _probabilities(x[_some_rows(len(x))], distribution, columns)
    # The tails are left out, since an inferred distribution fits them worst.
    tail = len(probabilities) // 10
    for u in np.sort(probabilities.T)[:, tail:-tail]:
        values, counts = np.unique(u, return_counts=True)
        # Rounding gathers the gaps of equal values into one.
        gaps = np.diff(values) / np.minimum(counts[1:], counts[:-1])
        narrow = np.count_nonzero(gaps < _NARROW * np.ptp(u) / len(u))
        if narrow > len(gaps) / 2 and special.bdtrc(narrow - 1, len(gaps), _NARROW) < _BY_CHANCE:
            return True
    return False


def inherits_values(x: FloatArray) -> bool:
    """Whether, in runs that differ, every input repeats values too fine to recur by chance.

    A genetic optimiser leaves that, since each run takes some of its values from earlier ones.
    """
    if x.shape[1] < 2:
        return False
    for column in x[np.unique(row_keys(x), return_index=True)[1]].T:
        values, counts = np.unique(column, return_counts=True)
        if np.count_nonzero(counts > 1) < max(_FEWEST_INHERITED, _INHERITED_SHARE * len(values)):
            return False
        ties_by_chance = len(column) ** 2 / 2 * np.diff(values).min() / np.ptp(values)
        if ties_by_chance > _FEWEST_INHERITED / 2:
            return False
    return True


def is_sequential(
    x: FloatArray, y: FloatArray, distribution: JointDistribution, columns: Sequence[int]
) -> bool:
    """Whether the order of the rows shows that they were made one from another.

    The results serve only to recognise a table that was sorted, whose order says nothing.
    """
    if len(x) < _FEWEST_ROWS or len(columns) < 2:
        return False
    if any(map(_is_sorted, (*x.T[list(columns)], *y.T))):
        return False
    rows = np.sort(_some_rows(len(x) - 1))
    u = _probabilities(x[rows], distribution, columns)
    following = _probabilities(x[rows + 1], distribution, columns)
    variances, directions = np.linalg.eigh(np.cov(u, rowvar=False))
    varies = variances > 1e-6 * variances.max()
    if varies.sum() < 2:
        return False
    steps = (following - u) @ directions[:, varies] / np.sqrt(variances[varies])
    # How much of a run carries over to the next, in each direction. Sorting by some quantity that is not in
    # the table explains one direction, which is left out where it would be half of the evidence.
    carried = 1 - np.linalg.eigvalsh(steps.T @ steps / len(rows)) / 2
    carried = carried[1:] if len(carried) == 2 else carried
    walks = carried.mean() > max(0.5, 3.5 / np.sqrt(len(rows) * len(carried)))
    return bool(walks or _closes_in(u))


def _closes_in(u: FloatArray) -> bool:
    """A population of trials takes long steps, but its later runs spread less in most inputs."""
    early, _, late = (np.abs(part - np.median(part, axis=0)) for part in np.array_split(u, 3))
    narrower = np.mean(late.mean(axis=0) < 0.75 * early.mean(axis=0)) > 0.7
    return bool(narrower and stats.ranksums(early.sum(axis=1), late.sum(axis=1)).statistic > 3.7)


def _is_sorted(column: FloatArray) -> bool:
    """A clock or a counter rises too, but in equal steps."""
    steps = np.diff(column)
    monotonic = steps.min() >= 0 or steps.max() <= 0
    return bool(monotonic and np.ptp(steps) > 0.1 * np.abs(steps).max())


def _some_rows(count: int) -> IntArray:
    return np.random.default_rng(0).permutation(count)[:_MOST_ROWS]


def _probabilities(x: FloatArray, distribution: JointDistribution, columns: Sequence[int]) -> FloatArray:
    return np.column_stack([distribution.marginals[n].cdf(x[:, n]) for n in columns])


def _extremes_coincide(u: FloatArray) -> bool:
    """Whether the same runs lie far out in every input, while the rest keep to the middle.

    An inferred distribution can hide a loose crowd, since it takes the crowd for its own peak. Ranks do not.
    """
    if u.shape[1] < 2:
        return False
    ranks = stats.rankdata(u, axis=0)
    away = np.abs(ranks - ranks.mean())
    # Correlated inputs are far out together too.
    outward = _correlations(away)[np.abs(_correlations(ranks)) < 0.35]
    if not len(outward):
        return False
    # Chance moves the mean by 1 / sqrt(rows times pairs).
    beyond_chance = 4.5 / np.sqrt(len(u) * len(outward))
    return bool(outward.mean() > max(0.15, beyond_chance))


def _correlations(values: FloatArray) -> FloatArray:
    """Return one for each pair of columns."""
    with np.errstate(all="ignore"):
        matrix = np.asarray(np.corrcoef(values, rowvar=False))
    return np.asarray(matrix[np.triu_indices(len(matrix), 1)])
