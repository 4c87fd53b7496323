"""Candidates for a goal: drawn where the surrogate's error could change the answer.

The choice among them is the one that serves accuracy everywhere, so it lowers the error just there.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from conformal_pce.analysis.failure import FailureSample
from conformal_pce.analysis.goal import Goal, best_designs
from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.analysis.suggestion.candidates import tied_as_in_runs
from conformal_pce.common.arrays import FloatArray
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

BOUNDS = Bounds(clip=True)
"""The bounds that measure the error for every goal."""

# Points that are weighed for each candidate. More leave fewer poor candidates, and each needs its bounds.
_DRAWS = 8
# Points are scattered around this many good designs, by up to these shares of each input's range. More
# designs and wider scatter explore more, and refine the best one less.
_CENTRES = 4
_LEAST_SCATTER = 0.01
_MOST_SCATTER = 0.3
# As a share of an output's range. It keeps the weights of an exact model finite.
_LEAST_ERROR = 1e-9


def near_optimum(
    response: Response, goal: Goal, region: Region, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return the predicted optimum, then points drawn by their chance to be feasible and beat it."""
    bare = Response(response.trained, goal.outputs, replace(BOUNDS, method="none"))
    best = best_designs(bare, goal, region, _CENTRES, rng)
    cube = _scattered(region.places(best), _DRAWS * count, rng)
    x = region.project(region.points(cube))
    x = np.vstack([best[:1], x[region.contains(x) & (region.doubts(x) <= region.doubts(best[:1]))]])
    y, scale = _with_error(response, x)
    excess = goal.limits.excess(goal.limited_of(y)) / goal.limited_of(scale)
    log_weights = special.log_ndtr(-excess).sum(axis=1)
    if (excess[0] <= 0).all():
        objective = goal.objective_of(y)
        gain = goal.sign * (objective[0] - objective)
        log_weights += special.log_ndtr(gain / goal.objective_of(scale))
    return np.vstack([x[:1], _drawn_by_weight(x, log_weights, rng)])


def _scattered(centres: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Points of the unit cube: a quarter anywhere, and the rest around the centres, mostly the first."""
    cube = rng.random((count, centres.shape[1]))
    local = cube[count // 4 :]
    any_centre = rng.integers(len(centres), size=len(local))
    around = np.where(rng.random(len(local)) < 0.5, any_centre, 0)
    scatter = stats.loguniform.rvs(_LEAST_SCATTER, _MOST_SCATTER, size=(len(local), 1), random_state=rng)
    local[:] = np.clip(centres[around] + scatter * rng.standard_normal(local.shape), 0, 1)
    return cube


def near_limits(
    trained: Trained,
    limits: OutputLimits,
    scenario: Scenario,
    count: int,
    plain: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return points drawn by their probability, times the chance that the model misjudges their failure."""
    response = Response(trained, limits.outputs, BOUNDS)
    sample = FailureSample(response, limits, scenario.distribution, plain, rng)
    x, weights = sample.points(_DRAWS * count)
    x = tied_as_in_runs(trained, scenario, x, rng)
    y, scale = _with_error(response, x)
    worst = (limits.excess(y) / scale).max(axis=1)
    log_misjudged = special.log_ndtr(-np.abs(worst))
    return _drawn_by_weight(x, np.log(weights) + log_misjudged, rng)


def _with_error(response: Response, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    bounded = response.bounded(x)
    return bounded[0], np.maximum(response.error_scale(bounded), _LEAST_ERROR * response.spans)


def _drawn_by_weight(x: FloatArray, log_weights: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Order points as if they were drawn by weight without replacement, by Gumbel's trick."""
    order = np.argsort(-log_weights - rng.gumbel(size=len(x)))
    return np.asarray(x[order])
