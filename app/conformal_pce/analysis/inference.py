"""The inputs that explain measurements.

A measurement is the prediction, plus the surrogate's error, plus its own noise. The error is taken as normal:
as wide as the bounds are where the posterior lies, and as correlated between outputs as the held-out errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from conformal_pce.analysis import posterior
from conformal_pce.analysis.region import extent
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import Scenario, by_name, no_guarantee
from conformal_pce.analysis.statistics import caveats
from conformal_pce.analysis.tempering import MOST_STAGES, temper
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import Observations, number, places, require, whole
from conformal_pce.data.variables import Variables
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Inference

SAMPLES, MOST_SAMPLES = 2_000, 50_000

# More particles and moves follow thin or scattered solutions better. The pilot only finds the bounds' width.
_PILOT, _PILOT_MOVES, _BOUNDED_POINTS = 512, 4, 256
# A walk needs about a move for each free input to forget its start. Fewer leave the intervals too narrow.
_FEWEST_MOVES, _MOST_MOVES = 8, 48
# The share of sound measurements that are called inconsistent. A surrogate's error has longer tails than a
# normal one, so that test takes it as this much wider. More would pass more that no input explains.
_FALSE_ALARMS, _LONG_TAILS = 1e-3, 1.5
# An input this far out in an open tail of its prior does not count as an explanation.
_IMPLAUSIBLE = 1e-6
# No output is known better than this share of its range. Less would take more stages for an exact model.
_FINEST = 1e-7
_CHECK_POINTS = 5
# The work grows with the square of this.
_MOST_OBSERVED = 500


@dataclass(frozen=True)
class Measured:
    """The `values` of the `outputs` at these indices, each with the standard deviation of its `noise`."""

    outputs: IntArray
    values: FloatArray
    noise: FloatArray


def read_observations(variables: Variables, given: Observations) -> Measured:
    """Check a question's `observations` against a surrogate's outputs."""
    found = []
    for q, own in sorted(places("observations", given, variables.outputs, "output").items()):
        subject = f"observation of {quote(variables.outputs[q])}"
        shaped = isinstance(own, Mapping) and own.keys() == {"value", "std"}
        require(shaped, f'The {subject} needs a value and its noise, as in {{"value": 3.2, "std": 0.1}}.')
        found.append((q, *(number(f"The {part} in the {subject}", own[part]) for part in ("value", "std"))))
        require(own["std"] >= 0, f"The std in the {subject} cannot be negative.")
    require(
        0 < len(found) <= _MOST_OBSERVED,
        f"`observations` must hold at least one output, and at most {_MOST_OBSERVED}.",
    )
    outputs, values, noise = np.array(found).T
    return Measured(outputs.astype(np.int64), values, noise)


class _Likelihood:
    """Normal, for the surrogate's error near the points `x`, multiplied by `widen`."""

    def __init__(self, response: Response, measured: Measured, x: FloatArray, widen: float = 1.0) -> None:
        self._response, self._values, spans = response, measured.values, response.spans
        scales = response.error_scale(response.bounded(x[:_BOUNDED_POINTS])) / spans
        error = widen * np.sqrt((scales**2).mean(axis=0)) * spans
        noise = np.maximum(measured.noise, _FINEST * spans)
        self._sizes = np.hypot(error, noise)
        shares = error / self._sizes
        correlation = _error_correlation(response) * np.outer(shares, shares) + np.diag(1 - shares**2)
        self._whitener = linalg.solve_triangular(
            np.linalg.cholesky(correlation), np.eye(len(spans)), lower=True
        )

    def misses(self, x: FloatArray) -> FloatArray:
        """The (n, Q) predictions less the measurements, in standard deviations."""
        with np.errstate(over="ignore"):
            return np.asarray((self._response.predict(x) - self._values) / self._sizes).clip(-1e100, 1e100)

    def chi_square(self, x: FloatArray) -> FloatArray:
        return np.asarray(((self.misses(x) @ self._whitener.T) ** 2).sum(axis=1))


def infer(
    trained: Trained,
    measured: Measured,
    scenario: Scenario,
    count: int,
    seed: int,
    bounds: Bounds,
    limits: Limits,
) -> Inference:
    """Sample the posterior, with the scenario as the prior."""
    count, seed = whole("samples", count, 2, MOST_SAMPLES), whole("seed", seed, 0)
    variables, prior, rng = trained.variables, scenario.distribution, np.random.default_rng(seed)
    require(bool(prior.varying.any()), "Every input is fixed, so there is nothing to infer. Leave one free.")
    require(0 < bounds.significance < 1, "`significance` must lie between 0 and 1. For 95%, send 0.05.")
    require(
        not bounds.joint, "`joint` does not apply: inference allows for related errors of outputs itself."
    )
    particles = max(count, SAMPLES)
    limits.check("reply_cells", particles * (len(prior) + len(measured.outputs)), "samples times variables")
    # The jackknife+ also spans the scatter of the folds' models, which few runs make far too wide.
    method = "none" if bounds.method == "none" else "jackknife"
    response = Response(trained, measured.outputs, Bounds(method=method, score=bounds.score, clip=True))

    def sample(likelihood: _Likelihood, size: int, moves: int) -> tuple[FloatArray, bool]:
        scores, finished = temper(
            lambda z: likelihood.chi_square(prior.at_scores(z)) / 2,
            prior.scores(size, rng, "sobol"),
            moves,
            rng,
        )
        return prior.at_scores(scores), finished

    moves = int(np.clip(prior.varying.sum(), _FEWEST_MOVES, _MOST_MOVES))
    before = prior.sample(SAMPLES, rng, "sobol")
    pilot, _ = sample(_Likelihood(response, measured, before), _PILOT, _PILOT_MOVES)
    x, finished = sample(_Likelihood(response, measured, pilot), particles, moves)
    faults = _unexplained(
        _Likelihood(response, measured, pilot, _LONG_TAILS), response, measured, scenario, x
    )
    notices = list(faults) or posterior.ambiguities(variables, prior, before, x)
    if not (finished or faults):
        message = (
            f"The sampler stopped after {MOST_STAGES} stages, so the intervals are wider than they need be."
        )
        notices.append(Notice("not_converged", message))
    some = x[:_BOUNDED_POINTS]
    notices += [*caveats(trained, scenario), *response.notices(some, response.at(some), "samples")]
    return Inference(
        inputs=posterior.describe(variables, x, bounds.significance),
        correlations=posterior.correlations(variables, x),
        samples=variables.distribution.named(x[:count]),
        consistent=not faults,
        check_points=by_name(variables, np.unique(x[:_CHECK_POINTS], axis=0)),
        seed=seed,
        significance=bounds.significance,
        warnings=tuple(dict.fromkeys([*notices, no_guarantee("The samples of a posterior are")])),
    )


def _error_correlation(response: Response) -> FloatArray:
    """Few runs make some directions look free of error by chance, so each gets a share of the rest."""
    trained = response.trained
    errors = np.zeros((len(trained.dataset), len(response.outputs)))
    for column, q in zip(errors.T, response.outputs, strict=True):
        fit, own = trained.by_output[q]
        residuals = fit.models[-1].residuals[:, own]
        residuals = residuals / (np.abs(residuals).max() or 1.0)
        column[~np.isnan(trained.dataset.y[:, q])] = residuals / (np.linalg.norm(residuals) or 1.0)
    correlation = errors.T @ errors
    runs = min(len(fit.dataset.groups or fit.dataset) for fit in response.fits)
    np.fill_diagonal(correlation, 1 + min(len(correlation) / runs, 1.0))
    return correlation


def _unexplained(
    likelihood: _Likelihood, response: Response, measured: Measured, scenario: Scenario, x: FloatArray
) -> list[Notice]:
    """A chi-square test of the sample that fits best, once it is brought within the prior's range."""
    x = np.clip(x, *np.array([extent(own, _IMPLAUSIBLE) for own in scenario.distribution.marginals]).T)
    found = likelihood.chi_square(x)
    if found.min() <= stats.chi2.isf(_FALSE_ALARMS, len(response.outputs)):
        return []
    misses = np.abs(likelihood.misses(x[[found.argmin()]])[0])
    names, y = response.trained.variables.outputs, response.trained.dataset.y[:, measured.outputs]
    message = (
        f"No input within the prior explains the measurements. The best fit misses "
        f"{quote(names[measured.outputs[misses.argmax()]])} by {misses.max():.3g} standard deviations, the "
        "surrogate's error included. Do not use the intervals: check the values, their units and their "
        "noise, and the inputs' ranges."
    )
    # The best fit spreads a gross error over all the outputs, so the largest miss can be a sound one's.
    beyond = np.abs(measured.values - measured.values.clip(np.nanmin(y, axis=0), np.nanmax(y, axis=0)))
    if len(odd := measured.outputs[beyond > 3 * measured.noise]):
        message += (
            f" Start with {quote_all(names[q] for q in odd)}, measured outside the results of all runs."
        )
    return [Notice("inconsistent", message)]
