"""Chooses the next runs.

Among candidates drawn from the distributions, the one that would lower the model's mean squared error most is
taken and counted as run, and so on. The batch is thus informative as a whole, before any result is known.
A goal only changes where the candidates are drawn.
"""

from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from conformal_pce.analysis.failure import plain_points
from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import OVERFLOW, Response
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.analysis.search import Goal
from conformal_pce.analysis.statistics import caveats
from conformal_pce.analysis.suggestion import goals
from conformal_pce.analysis.suggestion.aliasing import Aliasing
from conformal_pce.analysis.suggestion.candidates import draws, untried
from conformal_pce.analysis.suggestion.variance_reduction import VarianceReduction
from conformal_pce.common.arrays import FloatArray, blocks
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.common.options import require, whole
from conformal_pce.data.support import impossible
from conformal_pce.data.variables import Variables
from conformal_pce.distributions.categorical import categories
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError
from conformal_pce.models.trained import Trained
from conformal_pce.results import Points

# Each pick updates every candidate, so the time grows steeply with the size of a batch.
MOST_RUNS = 500
# More candidates give better picks, but the covariance between them grows with their square.
_FEWEST_CANDIDATES = 1024
_CANDIDATES_PER_RUN = 4
# A pick must be this far from every run, as a share of the widest gap that is left.
# A larger share tends to plain space filling, and a smaller one lets a wrong model crowd its picks together.
_LEAST_GAP = 0.5
# For a goal, fewer candidates and a smaller gap keep the picks nearer to where the model now puts it.
_GOAL_CANDIDATES, _GOAL_GAP = 256, 0.2
# Larger blocks of runs take more memory, and smaller ones more Python calls.
_BLOCK_ROWS = 2_000
_ADAPTIVE = Notice(
    "adaptive_runs",
    "These runs depend on the model, so a version trained with them has no coverage guarantee. "
    "Keep some random runs aside to check its bounds with /validate.",
)
_CORRELATED = Notice(
    "dependent_inputs",
    "Some inputs are correlated in the runs. Exact relations are kept, but other inputs are drawn "
    "independently: check that the simulator can run these combinations.",
)


class _Criterion(Protocol):
    def gains(self) -> FloatArray: ...

    def take(self, best: int) -> None: ...


def suggest(
    trained: Trained, goal: Goal | OutputLimits, scenario: Scenario, count: int, seed: int, limits: Limits
) -> Points:
    """Return `count` runs, the most informative first. With no limits as the goal, it is accuracy."""
    count, seed = whole("count", count, 1, MOST_RUNS), whole("seed", seed, 0)
    size, distribution = max(_FEWEST_CANDIDATES, _CANDIDATES_PER_RUN * count), trained.variables.distribution
    limits.check("training_rows", count, "suggested runs")
    limits.check("design_cells", size**2, "pairs of candidate runs")
    # Each version draws other candidates, so that a loop with one seed does not use them up.
    rng, notices = np.random.default_rng([seed, len(trained.dataset)]), [_ADAPTIVE]
    if isinstance(goal, Goal):
        require(not scenario.distribution.correlations, "An optimum takes no `correlations`.")
        response = Response(trained, goal.outputs, goals.BOUNDS)
        region = Region(response.fits, scenario)
        x = goals.near_optimum(response, goal, region, size, rng)
        notices += region.notices
    else:
        x = (
            goals.near_limits(trained, goal, scenario, size, plain_points(size, goal, limits), rng)
            if goal
            else draws(trained, scenario, size, rng)
        )
        notices += [_CORRELATED for own in caveats(trained, scenario) if own.code == _CORRELATED.code]
    pool = untried(trained, x)[: max(_GOAL_CANDIDATES, _CANDIDATES_PER_RUN * count) if goal else size]
    if not len(pool):
        raise InputError(
            "design_exhausted",
            "Every combination of the inputs' values has been run. To explore between them, train with "
            "continuous distributions declared.",
        )
    if len(pool) < count:
        message = f"Only {len(pool)} untried combinations of the inputs' values were found."
        notices.append(Notice("design_exhausted", message))
    places, taken = (_places(distribution, own) for own in (pool, distribution.nearest(trained.dataset.x)))
    with np.errstate(all="ignore"):
        chosen = _choose(
            _criterion(trained, goal, pool, places),
            places,
            _gaps(places, taken),
            min(count, len(pool)),
            lead=isinstance(goal, Goal) and np.array_equal(pool[0], x[0]),
            least_gap=_GOAL_GAP if goal else _LEAST_GAP,
        )
    named, notices = distribution.named(pool[chosen]), notices + _undeclared(trained.variables, pool[chosen])
    return Points(distribution.names, named, seed, tuple(notices), trained.variables.input_units)


def _undeclared(variables: Variables, x: FloatArray) -> list[Notice]:
    """A scenario can leave a declared distribution. That must be known before the runs are simulated."""
    found = zip(variables.inputs, variables.declared, x.T, strict=True)
    names = [name for name, own, column in found if own and impossible(own, column).any()]
    message = (
        f"Some runs have values of {quote_all(names)} that the declared distribution does not allow, so they "
        "cannot be added to this surrogate. Narrow `inputs`, or train anew with a wider distribution."
    )
    return [Notice("outside_support", message)] if names else []


def _places(distribution: JointDistribution, x: FloatArray) -> FloatArray:
    """Points in the unit cube, where all the levels of a category lie half a side apart."""
    found = categories(distribution.marginals)
    corners = [(x[:, [n]] == own.levels) / np.sqrt(8) for n, own in found.items()]
    return np.hstack([np.delete(distribution.probabilities(x), list(found), axis=1), *corners])


def _criterion(
    trained: Trained, goal: Goal | OutputLimits, pool: FloatArray, places: FloatArray
) -> _Criterion:
    """Plain terms know nothing of the terms left out. Outputs have their own, so the worst one leads.

    `Aliasing` counts the error over the trained distributions, so it cannot serve a goal.
    """
    errors = np.array([own.relative_error or 0.0 for own in trained.accuracy.values()])
    outputs = goal.outputs if goal else np.arange(len(errors))
    fit, own = trained.by_output[outputs[errors[outputs].argmax()]]
    if not goal and trained.options.solver != "auto" and (terms := fit.model.least_squares_of(own)):
        return Aliasing(terms, fit.dataset.x, pool)
    covariance, noise = fit.model.error_covariance(pool)
    if goal:
        # What a model calls noise is mostly detail that it lacks, which only a run nearby can reveal.
        # Without this, a polynomial would learn one part of a boundary from runs at another.
        spread = places.std(axis=0)
        scaled = places[:, spread > 0] / spread[spread > 0]
        covariance += noise * np.exp(-cdist(scaled, scaled, "sqeuclidean") / max(scaled.shape[1], 1))
    return VarianceReduction(covariance, noise)


def _choose(
    criterion: _Criterion, places: FloatArray, gaps: FloatArray, count: int, *, lead: bool, least_gap: float
) -> list[int]:
    """`gaps` holds the distance from each of the candidates' `places` to the nearest run.

    With `lead`, the first candidate is taken first.
    """
    chosen: list[int] = []
    for _ in range(count):
        checkpoint()
        gains = criterion.gains()
        if not np.isfinite(gains).all():
            raise InputError("overflow", OVERFLOW)
        gaps[chosen] = -1.0
        allowed = np.where(gaps >= least_gap * gaps.max(), gains, -np.inf)
        best = 0 if lead and not chosen else int(np.argmax(allowed))
        chosen.append(best)
        criterion.take(best)
        gaps = np.minimum(gaps, np.linalg.norm(places - places[best], axis=1))
    return chosen


def _gaps(places: FloatArray, taken: FloatArray) -> FloatArray:
    nearest = [cdist(places, taken[rows]).min(axis=1) for rows in blocks(len(taken), _BLOCK_ROWS)]
    return np.asarray(np.min(nearest, axis=0))
