"""Chooses the next runs.

Among candidates drawn from the distributions, the one that would lower the model's mean squared error most is
taken and counted as run, and so on. The batch is thus informative as a whole, before any result is known.
A goal only changes where the candidates are drawn.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from conformal_pce.analysis.failure import plain_points
from conformal_pce.analysis.goal import Goal, read_goal
from conformal_pce.analysis.output_limits import OutputLimits, locate_limits
from conformal_pce.analysis.questions import SuggestQuestion
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import OVERFLOW, Response
from conformal_pce.analysis.scenario import Scenario, read_scenario
from conformal_pce.analysis.statistics import caveats
from conformal_pce.analysis.suggestion import goals
from conformal_pce.analysis.suggestion.aliasing import Aliasing
from conformal_pce.analysis.suggestion.candidates import draws, untried
from conformal_pce.analysis.suggestion.variance_reduction import VarianceReduction
from conformal_pce.common.arrays import FloatArray, blocks
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data.assessment import NO_RESULTS, UNTRIED_LEVELS
from conformal_pce.data.dataset import Query
from conformal_pce.data.support import impossible
from conformal_pce.data.variables import Variables
from conformal_pce.distributions.categorical import categories
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError
from conformal_pce.models.trained import Trained
from conformal_pce.results import Points

# More candidates give better picks, but the covariance between them grows with their square.
_FEWEST_CANDIDATES = 1024
_CANDIDATES_PER_RUN = 4
# A pick must be this far from every run, as a share of the widest gap that is left.
# A larger share tends to plain space filling, and a smaller one lets a wrong model crowd its picks together.
_LEAST_GAP = 0.5
# For a goal, fewer candidates and a smaller gap keep the picks nearer to where the model now puts it.
_GOAL_CANDIDATES = 256
_GOAL_GAP = 0.2
# Larger blocks of runs take more memory, and smaller ones more Python calls.
_BLOCK_ROWS = 2_000
_ADAPTIVE = Notice(
    "adaptive_runs",
    "These runs depend on the model, so a version trained with them has no coverage guarantee. "
    "Keep some random runs aside to check its bounds with /validate.",
)
_CORRELATED = (
    "Some inputs are correlated in the runs. Exact relations are kept, but other inputs are drawn "
    "independently: check that the simulator can run these combinations."
)


class _Criterion(Protocol):
    def gains(self) -> FloatArray: ...

    def take(self, best: int) -> None: ...


def suggest(trained: Trained, question: SuggestQuestion, caps: Limits) -> Points:
    """Return runs, the most informative first. With no objective and no limits, the goal is accuracy."""
    variables = trained.variables
    distribution = variables.distribution
    goal: Goal | OutputLimits
    if question.minimize is None and question.maximize is None:
        goal = locate_limits(variables, question.limits, question.margin)
    else:
        goal = read_goal(variables, question)
    scenario = read_scenario(variables, question.inputs, question.correlations)
    count = question.count
    size = max(_FEWEST_CANDIDATES, _CANDIDATES_PER_RUN * count)
    caps.check("training_rows", count, "suggested runs")
    caps.check("design_cells", size**2, "pairs of candidate runs")
    # Each version draws other candidates, so that a loop with one seed does not use them up.
    rng = np.random.default_rng([question.seed, len(trained.dataset)])

    x, notices = _candidates(trained, goal, scenario, size, caps, rng)
    kept = max(_GOAL_CANDIDATES, _CANDIDATES_PER_RUN * count) if goal else size
    pool = untried(trained, x)[:kept]
    if not len(pool):
        raise InputError(
            "design_exhausted",
            "Every combination of the inputs' values has been run. To explore between them, train with "
            "continuous distributions declared.",
        )
    if len(pool) < count:
        message = f"Only {len(pool)} untried combinations of the inputs' values were found."
        notices.append(Notice("design_exhausted", message))

    places = _places(distribution, pool)
    taken = _places(distribution, distribution.nearest(trained.dataset.x))
    with np.errstate(all="ignore"):
        chosen = _choose(
            _criterion(trained, goal, pool, places),
            places,
            _gaps(places, taken),
            min(count, len(pool)),
            lead=isinstance(goal, Goal) and np.array_equal(pool[0], x[0]),
            least_gap=_GOAL_GAP if goal else _LEAST_GAP,
        )
    runs = pool[chosen]
    warnings = (_ADAPTIVE, *notices, *_undeclared(variables, runs), *_may_not_run(trained, runs))
    return Points(
        distribution.names, distribution.named(runs), question.seed, warnings, variables.input_units
    )


def _may_not_run(trained: Trained, runs: FloatArray) -> tuple[Notice, ...]:
    """Most doubts about a point are a reason to run it. These say that the simulator may not be able to."""
    query = Query(x=runs, labels=RowLabels(noun="point"))
    by_fit = {}
    for fit in trained.fits:
        notices = fit.domain.assess(query).of_rows(query.labels)
        by_fit[fit] = [notice for notice in notices if notice.code in (UNTRIED_LEVELS.code, NO_RESULTS.code)]
    return trained.merged_warnings(by_fit)


def _candidates(
    trained: Trained,
    goal: Goal | OutputLimits,
    scenario: Scenario,
    size: int,
    caps: Limits,
    rng: np.random.Generator,
) -> tuple[FloatArray, list[Notice]]:
    if isinstance(goal, Goal):
        response = Response(trained, goal.outputs, goals.BOUNDS)
        region = Region(response.fits, scenario)
        return goals.near_optimum(response, goal, region, size, rng), list(region.notices)
    if goal:
        x = goals.near_limits(trained, goal, scenario, size, plain_points(size, goal, caps), rng)
    else:
        x = draws(trained, scenario, size, rng)
    correlated = [notice for notice in caveats(trained, scenario) if notice.code == "dependent_inputs"]
    return x, [replace(notice, message=_CORRELATED) for notice in correlated]


def _undeclared(variables: Variables, x: FloatArray) -> list[Notice]:
    """A scenario can leave a declared distribution. That must be known before the runs are simulated."""
    columns = zip(variables.inputs, variables.declared, x.T, strict=True)
    names = [name for name, marginal, column in columns if marginal and impossible(marginal, column).any()]
    message = (
        f"Some runs have values of {quote_all(names)} that the declared distribution does not allow, so they "
        "cannot be added to this surrogate. Narrow `inputs`, or train anew with a wider distribution."
    )
    return [Notice("outside_support", message, inputs=names)] if names else []


def _places(distribution: JointDistribution, x: FloatArray) -> FloatArray:
    """Points in the unit cube, where all the levels of a category lie half a side apart."""
    categorical = categories(distribution.marginals)
    numeric = np.delete(distribution.probabilities(x), list(categorical), axis=1)
    corners = [(x[:, [n]] == marginal.levels) / np.sqrt(8) for n, marginal in categorical.items()]
    return np.hstack([numeric, *corners])


def _criterion(
    trained: Trained, goal: Goal | OutputLimits, pool: FloatArray, places: FloatArray
) -> _Criterion:
    """Plain terms know nothing of the terms left out. Outputs have their own, so the worst one leads.

    `Aliasing` counts the error over the trained distributions, so it cannot serve a goal.
    """
    errors = np.array([accuracy.relative_error or 0.0 for accuracy in trained.accuracy.values()])
    outputs = goal.outputs if goal else np.arange(len(errors))
    worst = outputs[errors[outputs].argmax()]
    fit, in_fit = trained.by_output[worst]
    if not goal and not trained.options.solver_record.has_posterior:
        terms = fit.model.least_squares_of(in_fit)
        if terms:
            return Aliasing(terms, fit.dataset.x, pool)
    covariance, noise = fit.model.error_covariance(pool)
    if goal:
        # What a model calls noise is mostly detail that it lacks, which only a run nearby can reveal.
        # Without this, a polynomial would learn one part of a boundary from runs at another.
        spread = places.std(axis=0)
        scaled = places[:, spread > 0] / spread[spread > 0]
        mean_squares = cdist(scaled, scaled, "sqeuclidean") / max(scaled.shape[1], 1)
        covariance += noise * np.exp(-mean_squares)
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
