"""The distribution of each output, when the inputs follow theirs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from conformal_pce.analysis import estimates, sensitivity
from conformal_pce.analysis.estimates import Samples
from conformal_pce.analysis.failure import FailureSample, plain_points
from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.response import OVERFLOW, Response
from conformal_pce.analysis.scenario import Scenario, by_name, no_guarantee
from conformal_pce.analysis.statistics import caveats
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.common.options import number, places, require, whole
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Failure, OutputDistribution, Prediction, Propagation

# Each costs a run of the simulator. This many show bounds that miss a third of the time.
_CHECK_POINTS = 10
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SAMPLES, BINS = 20_000, 40
_NUMBERS_PER_FIGURE = 7
# Each of these warnings shows that the runs were not drawn from the distributions that are sampled here.
_UNLIKE_THE_RUNS = ("dependent_inputs", "distribution_not_covered", "extrapolation")
# Each of these says that no run tests the model at some points.
_UNTESTED = ("extrapolation", "between_levels", "untested_combination")


@dataclass(frozen=True, kw_only=True)
class Question:
    """What to estimate. `threshold` is one number for all outputs, or one for each output it names."""

    threshold: float | Mapping[str, float] | None
    quantiles: Sequence[float]
    samples: int
    bins: int
    seed: int
    scenario: Scenario
    limits: OutputLimits
    sensitivity: bool

    def __post_init__(self) -> None:
        for field, least in (("samples", 2), ("bins", 1), ("seed", 0)):
            object.__setattr__(self, field, whole(field, getattr(self, field), least))
        levels = np.atleast_1d(self.quantiles).tolist()
        usable = all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels)
        require(usable, "`quantiles` must be probabilities, strictly between 0 and 1.")
        object.__setattr__(self, "quantiles", levels)
        require(self.sensitivity in (True, False), "`sensitivity` must be true or false.")
        if self.sensitivity and self.scenario.distribution.correlations:
            raise InputError(
                "correlated_inputs",
                "Sobol indices need independent inputs: correlated ones share their part of the variance, "
                "so it cannot be split among them. Leave out `correlations` or `sensitivity`.",
            )


def propagate(trained: Trained, question: Question, bounds: Bounds, limits: Limits) -> Propagation:
    """Push a Latin hypercube through the surrogate and its bounds."""
    variables, scenario, names = trained.variables, question.scenario, trained.variables.outputs
    _check_size(question, len(variables.inputs), len(names), limits)
    plain = plain_points(question.samples, question.limits, limits)
    thresholds, rng = _thresholds(question.threshold, names), np.random.default_rng(question.seed)
    response = Response(trained, np.arange(len(names)), bounds)
    x = scenario.distribution.sample(question.samples, rng, "lhs")
    at = response.at(x)
    stack = response.stack(at)
    if np.abs(stack).max() > estimates.LARGEST_SUMMED:
        raise InputError("overflow", OVERFLOW)
    bounded = None if at.lower is None else stack
    outputs = [
        _describe(Samples(own[0], None if bounded is None else (own[1], own[2])), question, thresholds.get(q))
        for q, own in enumerate(map(np.ascontiguousarray, np.moveaxis(stack, 2, 0)))
    ]
    about_samples = response.notices(x, at, "samples")
    notices, failure, checks = [*caveats(trained, scenario), *about_samples], None, x[:0]
    like_the_runs = scenario.is_trained and not any(own.code in _UNLIKE_THE_RUNS for own in notices)
    if question.sensitivity:
        outputs = _with_indices(outputs, response, scenario, x, bounded)
    if limited := question.limits:
        own = Response(trained, limited.outputs, bounds)
        sample = FailureSample(own, limited, scenario.distribution, plain, rng)
        each = np.unique(limited.outputs).tolist()
        sets = [limited.outputs >= 0, *(limited.outputs == q for q in each)]
        failures = list(sample.failures(sets, None if bounded is None else bounded[:, :, limited.outputs]))
        checks = sample.likeliest()
        about_checks = own.notices(checks, own.at(checks), "likeliest failures")
        unjudged = _unjudged_share(at, about_samples, about_checks)
        failure, *found = (_with_cautious(estimate, unjudged) for estimate in failures)
        for q, estimate in zip(each, found, strict=True):
            outputs[q] = replace(outputs[q], failure=estimate)
        notices += [*sample.notices, *about_checks]
    if not like_the_runs:
        at, checks = replace(at, guaranteed_coverage=None), np.vstack([checks, x[:_CHECK_POINTS]])
        notices.append(no_guarantee("The samples are"))
    named = dict(zip(names, outputs, strict=True))
    return Propagation(
        seed=question.seed,
        samples=len(x),
        outputs=named,
        significance=at.significance,
        method=at.method,
        score=at.score,
        guaranteed_coverage=at.guaranteed_coverage,
        range_note=_range_note(at),
        extrapolated_share=len(at.extrapolated) / len(x),
        failure=failure,
        check_points=by_name(variables, checks),
        warnings=tuple(dict.fromkeys([*notices, *_tail_notices(named, at.significance)])),
    )


def _unjudged_share(
    prediction: Prediction, about_samples: Sequence[Notice], about_failures: Sequence[Notice]
) -> float | None:
    """The share of a scenario that its bounds say nothing of, or None if that may be any share.

    The notices are those about the samples of the `prediction`, and about the likeliest failures.
    """
    if any(notice.code in _UNTESTED for notice in about_samples):
        return None
    doubts = {notice.code for notice in about_failures if notice.code in _UNTESTED}
    if doubts - {"extrapolation"}:
        return None
    samples = len(prediction.prediction)
    # The likeliest failures lie outside the runs. If none of n samples lay there, up to 3 in n still may.
    unseen = 3 / samples if doubts else 0.0
    return len(prediction.extrapolated) / samples + unseen


def _with_cautious(failure: Failure, unjudged: float | None) -> Failure:
    """Count the `unjudged` share as failing, on top of all that the bounds and the sampling allow."""
    if failure.range is None or unjudged is None:
        return failure
    most = max(failure.range[1], failure.interval[1])
    return replace(failure, cautious=min(most + unjudged, 1.0))


def _check_size(question: Question, inputs: int, outputs: int, limits: Limits) -> None:
    count, figures = question.samples, _NUMBERS_PER_FIGURE * (question.bins + len(question.quantiles))
    limits.check("query_rows", count, "samples")
    limits.check("table_cells", count * inputs, "samples times inputs")
    limits.check("reply_cells", count * outputs, "samples times outputs")
    limits.check("reply_cells", figures * outputs, "numbers for bins and quantiles")
    limits.check("reply_cells", question.sensitivity * 3 * inputs**2 * outputs, "indices and their ranges")


def _thresholds(given: float | Mapping[str, float] | None, outputs: Sequence[str]) -> dict[int, float]:
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(outputs, given)
    return {q: number("`threshold`", own) for q, own in places("threshold", given, outputs, "output").items()}


def _with_indices(
    outputs: list[OutputDistribution],
    response: Response,
    scenario: Scenario,
    x: FloatArray,
    bounded: FloatArray | None,
) -> list[OutputDistribution]:
    if scenario.is_trained:
        found = sensitivity.as_trained(response.trained)
    else:
        found = sensitivity.under_scenario(response, scenario, x, bounded)
    return [
        replace(own, **{name: part for name, part in vars(indices).items() if name.startswith("sobol")})
        for own, indices in zip(outputs, found, strict=True)
    ]


def _describe(samples: Samples, question: Question, threshold: float | None) -> OutputDistribution:
    checkpoint()
    return OutputDistribution(
        mean=estimates.mean(samples),
        std=estimates.spread(samples.values),
        quantiles=estimates.quantiles(samples, question.quantiles),
        histogram=estimates.histogram(samples, question.bins),
        exceedance=None if threshold is None else estimates.exceedance(samples, threshold),
    )


def _tail_notices(outputs: Mapping[str, OutputDistribution], significance: float) -> list[Notice]:
    notices = []
    if rare := [
        name
        for name, output in outputs.items()
        if any(
            own and min(own.probability, 1 - own.probability) < significance
            for own in (output.exceedance, output.failure)
        )
    ]:
        message = (
            f"The chance that {quote_all(rare)} passes its limit is very small or very large. The bounds "
            f"may miss {100 * significance:.4g}% of runs, so they cannot confirm a chance that near to never "
            "or always. It rests on the model alone: simulate some designs near the limit to check it."
        )
        notices.append(Notice("rare_event", message))
    if any(quantile.standard_error is None for output in outputs.values() for quantile in output.quantiles):
        message = "Too few samples lie beyond the outermost quantiles to bound them. Raise `samples`."
        notices.append(Notice("too_few_samples", message))
    return notices


def _range_note(at: Prediction) -> str | None:
    if at.lower is None:
        return None
    meaning = (
        "Each range is the figure for the lower bounds and for the upper bounds. It would hold the "
        "simulator's figure if the bounds never missed. It is not a confidence interval"
    )
    if at.guaranteed_coverage is None:
        return f"{meaning}, and these bounds have no guarantee."
    return (
        f"{meaning}: the simulator's probabilities can lie outside it by the share of runs that the bounds "
        f"miss. That share is at most {1 - at.guaranteed_coverage:.3g} on average over training sets drawn "
        "at random from these distributions."
    )
