"""Points like those that will be asked for, drawn from what a fold model's own rows show."""

from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.joint import JointDistribution

_FALSE_ALARMS = 0.01
_MOST_ROWS_RANKED = 2_000


def draw_probes(x: FloatArray, marginals: Sequence[Marginal], count: int) -> FloatArray:
    """Inputs that depend on each other take their values from one run, so no probe parts them."""
    rng = np.random.default_rng(0)
    distribution = JointDistribution(("",) * len(marginals), tuple(marginals))
    probes = np.clip(
        distribution.quantiles(rng.random((count, len(marginals)))), x.min(axis=0), x.max(axis=0)
    )
    sets = _dependent_sets(x[:_MOST_ROWS_RANKED])
    for label in np.flatnonzero(np.bincount(sets) > 1):
        members = sets == label
        probes[:, members] = x[:, members][rng.integers(len(x), size=count)]
    return probes


def _dependent_sets(x: FloatArray) -> IntArray:
    """Label the inputs. Two are joined if their ranks, or their distances from the middle, correlate."""
    rows, inputs = x.shape
    ranks = stats.rankdata(x, axis=0) - (rows + 1) / 2
    features = np.hstack([ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)])
    features /= np.maximum(np.linalg.norm(features, axis=0), 1e-9)
    strongest = np.abs(features.T @ features).reshape(2, inputs, 2, inputs).max(axis=(0, 2))
    by_chance = stats.norm.isf(_FALSE_ALARMS / (4 * inputs**2)) / np.sqrt(rows)
    return np.asarray(connected_components(strongest > by_chance, directed=False)[1])
