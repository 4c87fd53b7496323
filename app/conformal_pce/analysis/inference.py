"""The inputs that explain measurements.

A measurement is the prediction, plus the surrogate's error, plus its own noise. The error is taken as normal:
as wide as the bounds are where the posterior lies, or as the errors of runs with similar results if those are
wider, and as correlated between outputs as the held-out errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from conformal_pce.analysis import posterior, surrogate_error
from conformal_pce.analysis.questions import InferQuestion
from conformal_pce.analysis.region import extent
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import Scenario, by_name, no_guarantee, read_scenario
from conformal_pce.analysis.statistics import caveats
from conformal_pce.analysis.tempering import MOST_STAGES, temper
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import places, require
from conformal_pce.data.variables import Variables
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Inference

# More particles and moves follow thin or scattered solutions better. The pilot only finds the bounds' width.
_FEWEST_PARTICLES = 2_000
_PILOT = 512
_PILOT_MOVES = 4
_BOUNDED_POINTS = 256
# A walk needs about a move for each free input to forget its start. Fewer leave the intervals too narrow.
_FEWEST_MOVES = 8
_MOST_MOVES = 48
# The share of sound measurements that are called inconsistent.
_FALSE_ALARMS = 1e-3
# A surrogate's error has longer tails than a normal one, so that test takes it as this much wider. More would
# pass more that no input explains.
_LONG_TAILS = 1.5
# An input this far out in an open tail of its prior does not count as an explanation.
_IMPLAUSIBLE = 1e-6
# No output is known better than this share of its range. Less would take more stages for an exact model.
_FINEST = 1e-7
_CHECK_POINTS = 5


@dataclass(frozen=True)
class Measured:
    """The `values` of the `outputs` at these indices, each with the standard deviation of its `noise`."""

    outputs: IntArray
    values: FloatArray
    noise: FloatArray


def _measured(variables: Variables, observations: Mapping[str, Mapping[str, float]]) -> Measured:
    by_output = places("observations", observations, variables.outputs, "output")
    outputs = sorted(by_output)
    return Measured(
        outputs=np.array(outputs, dtype=np.int64),
        values=np.array([by_output[q]["value"] for q in outputs]),
        noise=np.array([by_output[q]["std"] for q in outputs]),
    )


class _Likelihood:
    """Normal, for a surrogate's `error` with these standard deviations."""

    def __init__(self, response: Response, measured: Measured, error: FloatArray) -> None:
        self._response = response
        self._values = measured.values
        spans = response.spans
        noise = np.maximum(measured.noise, _FINEST * spans)
        self._sizes = np.hypot(error, noise)
        shares = error / self._sizes
        of_errors = surrogate_error.error_correlation(response)
        correlation = of_errors * np.outer(shares, shares) + np.diag(1 - shares**2)
        factor = np.linalg.cholesky(correlation)
        self._whitener = linalg.solve_triangular(factor, np.eye(len(spans)), lower=True)

    def deviations(self, x: FloatArray) -> FloatArray:
        """The (n, Q) predictions less the measurements, in standard deviations."""
        with np.errstate(over="ignore"):
            deviations = (self._response.predict(x) - self._values) / self._sizes
        return np.asarray(deviations).clip(-1e100, 1e100)

    def chi_square(self, x: FloatArray) -> FloatArray:
        whitened = self.deviations(x) @ self._whitener.T
        return np.asarray((whitened**2).sum(axis=1))


def infer(trained: Trained, question: InferQuestion, caps: Limits) -> Inference:
    """Sample the posterior, with the scenario as the prior."""
    variables = trained.variables
    measured = _measured(variables, question.observations)
    scenario = read_scenario(variables, question.inputs, question.correlations)
    prior = scenario.distribution
    require(bool(prior.varying.any()), "Every input is fixed, so there is nothing to infer. Leave one free.")
    particles = max(question.samples, _FEWEST_PARTICLES)
    caps.check("reply_cells", particles * (len(prior) + len(measured.outputs)), "samples times variables")
    # The jackknife+ also spans the scatter of the folds' models, which few runs make far too wide.
    method = "none" if question.method == "none" else "jackknife"
    response = Response(trained, measured.outputs, Bounds(method=method, score=question.score, clip=True))
    rng = np.random.default_rng(question.seed)

    def sample(likelihood: _Likelihood, size: int, moves: int) -> tuple[FloatArray, bool]:
        def misfit(scores: FloatArray) -> FloatArray:
            return likelihood.chi_square(prior.at_scores(scores)) / 2

        scores, finished = temper(misfit, prior.scores(size, rng, "sobol"), moves, rng)
        return prior.at_scores(scores), finished

    def error_near(x: FloatArray) -> FloatArray:
        return surrogate_error.error_sizes(response, measured.values, x[:_BOUNDED_POINTS])

    moves = int(np.clip(prior.varying.sum(), _FEWEST_MOVES, _MOST_MOVES))
    before = prior.sample(_FEWEST_PARTICLES, rng, "sobol")
    pilot, _ = sample(_Likelihood(response, measured, error_near(before)), _PILOT, _PILOT_MOVES)
    error = error_near(pilot)
    x, finished = sample(_Likelihood(response, measured, error), particles, moves)

    lenient = _Likelihood(response, measured, _LONG_TAILS * error)
    faults = _unexplained(lenient, response, measured, scenario, x)
    notices = list(faults) or posterior.ambiguities(variables, prior, before, x)
    if not (finished or faults):
        message = (
            f"The sampler stopped after {MOST_STAGES} stages, so the intervals are wider than they need be."
        )
        notices.append(Notice("not_converged", message))
    judged = x[:_BOUNDED_POINTS]
    # Only the measured outputs' fit bears on the answer.
    notices += [notice for notice in caveats(trained, scenario, judged) if notice.code != "poor_fit"]
    notices += surrogate_error.poor_fit_notices(response, error, measured.noise)
    notices += response.notices(judged, response.at(judged), "samples")
    notices.append(no_guarantee("The samples of a posterior are"))
    return Inference(
        inputs=posterior.describe(variables, x, question.significance),
        correlations=posterior.correlations(variables, x),
        samples=variables.distribution.named(x[: question.samples]),
        consistent=not faults,
        check_points=by_name(variables, np.unique(x[:_CHECK_POINTS], axis=0)),
        seed=question.seed,
        significance=question.significance,
        warnings=tuple(dict.fromkeys(notices)),
    )


def _unexplained(
    likelihood: _Likelihood, response: Response, measured: Measured, scenario: Scenario, x: FloatArray
) -> list[Notice]:
    """A chi-square test of the sample that fits best, once it is brought within the prior's range."""
    ends = np.array([extent(marginal, _IMPLAUSIBLE) for marginal in scenario.distribution.marginals])
    x = np.clip(x, ends[:, 0], ends[:, 1])
    chi_squares = likelihood.chi_square(x)
    if chi_squares.min() <= stats.chi2.isf(_FALSE_ALARMS, len(response.outputs)):
        return []

    best_fit = x[[chi_squares.argmin()]]
    deviations = np.abs(likelihood.deviations(best_fit)[0])
    names = [response.trained.variables.outputs[q] for q in measured.outputs]
    worst = names[deviations.argmax()]
    message = (
        f"No input within the prior explains the measurements. The best fit misses {quote(worst)} by "
        f"{deviations.max():.3g} standard deviations, the surrogate's error included. Do not use the "
        "intervals: check the values, their units and their noise, and the inputs' ranges."
    )
    # The best fit spreads a gross error over all the outputs, so the largest miss can be a sound one's.
    results = response.trained.dataset.y[:, measured.outputs]
    nearest = measured.values.clip(np.nanmin(results, axis=0), np.nanmax(results, axis=0))
    is_beyond = np.abs(measured.values - nearest) > 3 * measured.noise
    beyond = [names[place] for place in np.flatnonzero(is_beyond)]
    if beyond:
        message += f" Start with {quote_all(beyond)}, measured outside the results of all runs."
    return [Notice("inconsistent", message, outputs=beyond or [worst])]
