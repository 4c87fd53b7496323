"""Untried points that the simulator could be asked to run."""

import numpy as np

from conformal_pce.analysis.scenario import Scenario
from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.data.duplicates import row_keys
from conformal_pce.distributions import ContinuousMarginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.models.trained import Trained

# With discrete inputs alone, most draws repeat each other or a run.
# More draws find the last untried combinations, and take longer to sort.
_DRAWS_PER_LATTICE_POINT = 32


def draws(trained: Trained, scenario: Scenario, count: int, rng: np.random.Generator) -> FloatArray:
    """Return points from a scenario, enough for `count` that differ."""
    runs = trained.dataset.x
    distribution = scenario.distribution
    lattice = (_stepped(distribution) | (np.ptp(runs, axis=0) == 0)).all()
    x = distribution.sample(count * (_DRAWS_PER_LATTICE_POINT if lattice else 1), rng, "sobol")
    return tied_as_in_runs(trained, scenario, x, rng)


def tied_as_in_runs(
    trained: Trained, scenario: Scenario, x: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Keep constant and dependent inputs so, unless the scenario changes them."""
    distribution = trained.variables.distribution
    runs = distribution.nearest(trained.dataset.x)
    stepped = _stepped(distribution)
    kept = ~np.isin(np.arange(len(distribution)), scenario.changed)
    x = np.where(kept & (np.ptp(runs, axis=0) == 0), runs[0], x)
    related = np.asarray(trained.domain.relations.members.any(axis=1))
    dependent = related.copy()
    for pair in trained.domain.untried_pairs:
        dependent[[pair.first.n, pair.second.n]] |= pair.tied
    dependent &= kept
    if dependent.any():
        x[:, dependent] = _blends(runs[:, dependent], stepped[dependent], len(x), rng)
    if kept[related].all():
        x = _without_rounding(trained, x, related & ~stepped)
    return x


def untried(trained: Trained, x: FloatArray) -> FloatArray:
    """Return the distinct points that are not runs, in their order."""
    runs = trained.variables.distribution.nearest(trained.dataset.x)
    x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
    return np.asarray(x[~np.isin(row_keys(x), row_keys(runs))])


def _stepped(distribution: JointDistribution) -> BoolArray:
    return np.array([not isinstance(marginal, ContinuousMarginal) for marginal in distribution.marginals])


def _without_rounding(trained: Trained, x: FloatArray, movable: BoolArray) -> FloatArray:
    """Blends of rounded runs miss a relation as the runs do. Move them on to it, within the runs' ranges."""
    if not movable.any():
        return x
    relations = trained.domain.relations
    runs = trained.dataset.x[:, movable]
    spans = np.ptp(runs, axis=0)
    steps = np.linalg.pinv(relations.directions[movable] * spans[:, None], 1e-3) * spans
    moved = x[:, movable] - relations.offsets(x) @ steps
    x[:, movable] = np.clip(moved, runs.min(axis=0), runs.max(axis=0))
    return x


def _blends(runs: FloatArray, stepped: BoolArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Points between two runs that share their discrete values, which keep every linear relation."""
    groups = np.unique(runs * stepped, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    first = rng.integers(len(runs), size=count)
    second = order[(np.cumsum(sizes) - sizes)[groups[first]] + rng.integers(sizes[groups[first]])]
    # Weights near the ends, so that the blends spread nearly as far as the runs do.
    return np.asarray(runs[first] + rng.beta(0.5, 0.5, (count, 1)) * (runs[second] - runs[first]))
