"""Untried points that the simulator could be asked to run."""

from itertools import combinations

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.data.duplicates import row_keys
from conformal_pce.distributions import ContinuousMarginal
from conformal_pce.models.trained import Trained

# With discrete inputs alone, most draws repeat each other or a run.
# More draws find the last untried combinations, and take longer to sort.
_DRAWS_PER_LATTICE_POINT = 32
# Inputs with more levels are not tested for dependence. A higher bound finds more, in a larger table of
# pairs.
_MOST_LEVELS = 32
# Less evidence joins inputs that agree by chance, and more suggests combinations that cannot be run.
_LEAST_REPEATS_OF_A_PAIR = 20
# Fewer rows are faster to compare, but can miss the rare run that shows two inputs to be independent.
_MOST_ROWS_COMPARED = 5_000


def candidates(trained: Trained, count: int, rng: np.random.Generator) -> FloatArray:
    """Return up to `count` distinct points from the distributions. Constant and dependent inputs stay so."""
    distribution = trained.variables.distribution
    runs = distribution.nearest(trained.dataset.x)
    stepped = np.array([not isinstance(marginal, ContinuousMarginal) for marginal in distribution.marginals])
    constant = np.ptp(runs, axis=0) == 0
    draws = count * (_DRAWS_PER_LATTICE_POINT if (stepped | constant).all() else 1)
    x = distribution.sample(draws, rng, "sobol")
    x[:, constant] = runs[0, constant]
    if (dependent := _collinear(trained) | _dependent_levels(runs, stepped & ~constant)).any():
        x[:, dependent] = _blends(runs[:, dependent], stepped[dependent], draws, rng)
    x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
    return x[~np.isin(row_keys(x), row_keys(runs))][:count]


def _collinear(trained: Trained) -> BoolArray:
    if (collinear := trained.domain.collinear) is None:
        return np.zeros(trained.dataset.x.shape[1], dtype=bool)
    # An input belongs to a collinear direction if its weight there is well above rounding.
    return np.asarray((np.abs(collinear * np.ptp(trained.dataset.x, axis=0)[:, None]) > 0.05).any(axis=1))


def _dependent_levels(runs: FloatArray, stepped: BoolArray) -> BoolArray:
    """Discrete inputs of which one fixes another, as a material fixes its density and its stiffness."""
    runs, dependent = runs[:: -(-len(runs) // _MOST_ROWS_COMPARED)], np.zeros_like(stepped)
    codes = {n: np.unique(runs[:, n], return_inverse=True)[1] for n in np.flatnonzero(stepped)}
    few = {n: code for n, code in codes.items() if 0 < code.max() < _MOST_LEVELS}
    for first, second in combinations(few, 2):
        sizes = [np.bincount(few[n]) for n in (first, second)]
        pairs = np.count_nonzero(np.bincount(few[first] * _MOST_LEVELS + few[second]))
        # Rare levels agree by chance, so only runs off the commonest level count as evidence.
        evidence = min(len(runs) - size.max() for size in sizes) * 2 - pairs
        if pairs == max(map(len, sizes)) and evidence >= _LEAST_REPEATS_OF_A_PAIR:
            dependent[[first, second]] = True
    return dependent


def _blends(runs: FloatArray, stepped: BoolArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Points between two runs that share their discrete values, which keep every linear relation."""
    groups = np.unique(runs * stepped, axis=0, return_inverse=True)[1].ravel()
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    first = rng.integers(len(runs), size=count)
    second = order[(np.cumsum(sizes) - sizes)[groups[first]] + rng.integers(sizes[groups[first]])]
    # Weights near the ends, so that the blends spread nearly as far as the runs do.
    return np.asarray(runs[first] + rng.beta(0.5, 0.5, (count, 1)) * (runs[second] - runs[first]))
