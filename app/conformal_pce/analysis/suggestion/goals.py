"""Candidates for a goal: drawn where the surrogate's error could change the answer.

The choice among them is the one that serves accuracy everywhere, so it lowers the error just there.
"""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from conformal_pce.analysis.failure import FailureSample
from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.analysis.search import Goal, Search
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
_CENTRES, _SCATTER = 4, (0.01, 0.3)
# As a share of an output's range. It keeps the weights of an exact model finite.
_LEAST_ERROR = 1e-9


def near_optimum(
    response: Response, goal: Goal, region: Region, count: int, rng: np.random.Generator
) -> FloatArray:
    """Return the predicted optimum, then points drawn by their chance to be feasible and beat it."""
    bare = Response(response.trained, goal.outputs, replace(BOUNDS, method="none"))
    best = Search(bare, goal, region, rng).best(_CENTRES)
    cube = rng.random((_DRAWS * count, best.shape[1]))
    local = cube[len(cube) // 4 :]
    centres = region.places(best)[rng.integers(len(best), size=len(local)) * (rng.random(len(local)) < 0.5)]
    scatter = stats.loguniform.rvs(_SCATTER[0], _SCATTER[1], size=(len(local), 1), random_state=rng)
    local[:] = np.clip(centres + scatter * rng.standard_normal(local.shape), 0, 1)
    x = region.project(region.points(cube))
    x = np.vstack([best[:1], x[region.contains(x)]])
    y, scale = _with_error(response, x)
    excess = goal.limits.excess(y[:, 1:]) / scale[:, 1:]
    log_weights = special.log_ndtr(-excess).sum(axis=1)
    if (excess[0] <= 0).all():
        log_weights += special.log_ndtr(goal.sign * (y[0, 0] - y[:, 0]) / scale[:, 0])
    return np.vstack([x[:1], _drawn_by_weight(x, log_weights, rng)])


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
    x, weights = FailureSample(response, limits, scenario.distribution, plain, rng).points(_DRAWS * count)
    x = tied_as_in_runs(trained, scenario, x, rng)
    y, scale = _with_error(response, x)
    worst = (limits.excess(y) / scale).max(axis=1)
    return _drawn_by_weight(x, np.log(weights) + special.log_ndtr(-np.abs(worst)), rng)


def _with_error(response: Response, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    bounded = response.bounded(x)
    return bounded[0], np.maximum(response.error_scale(bounded), _LEAST_ERROR * response.spans)


def _drawn_by_weight(x: FloatArray, log_weights: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Order points as if they were drawn by weight without replacement, by Gumbel's trick."""
    return np.asarray(x[np.argsort(-log_weights - rng.gumbel(size=len(x)))])
