"""The distribution of each output, when the inputs follow theirs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.analysis import estimates, sensitivity
from conformal_pce.analysis.estimates import Samples
from conformal_pce.analysis.failure import FailureSample, plain_points
from conformal_pce.analysis.output_limits import OutputLimits, locate_limits
from conformal_pce.analysis.questions import PropagateQuestion
from conformal_pce.analysis.response import MOST_DOUBTED, OVERFLOW, Response
from conformal_pce.analysis.scenario import Scenario, by_name, no_guarantee, read_scenario
from conformal_pce.analysis.statistics import caveats
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.common.options import places
from conformal_pce.data import assessment
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError, LimitError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Failure, OutputDistribution, Prediction, Propagation

# Each costs a run of the simulator. This many show bounds that miss a third of the time.
_CHECK_POINTS = 10
_NUMBERS_PER_FIGURE = 7
# The library has no cap on samples, but a remedy must not exhaust the caller's memory.
_MOST_SAMPLES_ADVISED = 2_000_000
# Each of these warnings shows that the runs were not drawn from the distributions that are sampled here.
_UNLIKE_THE_RUNS = ("dependent_inputs", "distribution_not_covered", "extrapolation")


@dataclass(frozen=True)
class _Drawn:
    """The samples `x` of a `scenario`, with their `prediction`, its `stack`, and the `notices` about them."""

    scenario: Scenario
    x: FloatArray
    prediction: Prediction
    stack: FloatArray
    notices: list[Notice]

    @property
    def bounded(self) -> FloatArray | None:
        """The stack, if it has bounds."""
        return None if self.prediction.lower is None else self.stack


@dataclass(frozen=True)
class _Failures:
    """The chance of breaking any limit and those of each output, with the `likeliest` way to break each."""

    of_any: Failure
    by_output: dict[int, Failure]
    likeliest: FloatArray
    notices: list[Notice]


def propagate(trained: Trained, question: PropagateQuestion, caps: Limits) -> Propagation:
    """Push a Latin hypercube through the surrogate and its bounds."""
    variables = trained.variables
    scenario = read_scenario(variables, question.inputs, question.correlations)
    limits = locate_limits(variables, question.limits)
    plain = _plain_size(question, question.samples, variables, limits, caps)
    thresholds = _thresholds(question.threshold, variables.outputs)
    rng = np.random.default_rng(question.seed)
    response = Response(trained, np.arange(len(variables.outputs)), Bounds(**question.bounds))

    drawn = _draw(response, scenario, question.samples, rng)
    outputs = [_describe(drawn, q, question, thresholds.get(q)) for q in range(len(variables.outputs))]
    notices = [*caveats(trained, scenario, drawn.x), *drawn.notices]
    like_the_runs = scenario.is_trained and not any(notice.code in _UNLIKE_THE_RUNS for notice in notices)
    if question.sensitivity:
        outputs = _with_indices(outputs, response, drawn)

    failure = None
    check_points = drawn.x[:0]
    if limits:
        limited = Response(trained, limits.outputs, response.bounds)
        failures = _failures(limited, limits, drawn, plain, rng)
        failure = failures.of_any
        for q, of_output in failures.by_output.items():
            outputs[q] = replace(outputs[q], failure=of_output)
        check_points = failures.likeliest
        notices += failures.notices

    prediction = drawn.prediction
    if not like_the_runs:
        prediction = replace(prediction, guaranteed_coverage=None)
        check_points = np.vstack([check_points, drawn.x[:_CHECK_POINTS]])
        notices.append(no_guarantee("The samples are"))
    named = dict(zip(variables.outputs, outputs, strict=True))
    notices += _rare_events(named, prediction.significance)
    if any(quantile.standard_error is None for quantile in outputs[0].quantiles):
        notices.append(_too_few_samples(question, variables, limits, caps))
    return Propagation(
        seed=question.seed,
        samples=question.samples,
        outputs=named,
        significance=prediction.significance,
        method=prediction.method,
        score=prediction.score,
        guaranteed_coverage=prediction.guaranteed_coverage,
        range_note=_range_note(prediction),
        extrapolated_share=len(prediction.extrapolated) / question.samples,
        failure=failure,
        check_points=by_name(variables, check_points),
        warnings=tuple(dict.fromkeys(notices)),
    )


def _draw(response: Response, scenario: Scenario, count: int, rng: np.random.Generator) -> _Drawn:
    x = scenario.distribution.sample(count, rng, "lhs")
    prediction = response.at(x)
    stack = response.stack(prediction)
    if np.abs(stack).max() > estimates.LARGEST_SUMMED:
        raise InputError("overflow", OVERFLOW)
    return _Drawn(scenario, x, prediction, stack, response.notices(x, prediction, "samples"))


def _failures(
    response: Response, limits: OutputLimits, drawn: _Drawn, plain: int, rng: np.random.Generator
) -> _Failures:
    """`response` gives the limits' outputs, and `plain` is the size of the plain sample."""
    sample = FailureSample(response, limits, drawn.scenario.distribution, plain, rng)
    outputs = np.unique(limits.outputs).tolist()
    sets = [np.ones(len(limits), dtype=bool), *(limits.outputs == q for q in outputs)]
    bounded = None if drawn.bounded is None else drawn.bounded[:, :, limits.outputs]
    failures = list(sample.failures(sets, bounded))
    likeliest = sample.likeliest()
    # The cautious figure allows for these, so they do not make the answer doubtful.
    about_failures = response.notices(likeliest, response.at(likeliest), "likeliest failures")
    notes = [replace(notice, severity="note") for notice in about_failures if notice.code in assessment.CODES]
    unjudged = _unjudged_share(response, drawn, fails_far_off=bool(notes))
    of_any, *of_each = (_with_cautious(failure, unjudged) for failure in failures)
    by_output = dict(zip(outputs, of_each, strict=True))
    return _Failures(of_any, by_output, likeliest, [*sample.notices, *notes])


def _unjudged_share(response: Response, drawn: _Drawn, fails_far_off: bool) -> float | None:
    """The share of a scenario that its bounds say nothing of, or None if that earns a caution."""
    unjudged = response.doubted(drawn.x)
    if unjudged.mean() > MOST_DOUBTED:
        return None
    unjudged[drawn.prediction.extrapolated] = True
    # The likeliest failures lie away from the runs. If none of n samples lay there, up to 3 in n still may.
    unseen = 3 / len(unjudged) if fails_far_off else 0.0
    return float(unjudged.mean()) + unseen


def _with_cautious(failure: Failure, unjudged: float | None) -> Failure:
    """Count the `unjudged` share as failing, on top of all that the bounds and the sampling allow."""
    if failure.range is None or unjudged is None:
        return failure
    most = max(failure.range[1], failure.interval[1])
    return replace(failure, cautious=min(most + unjudged, 1.0))


def _plain_size(
    question: PropagateQuestion, samples: int, variables: Variables, limits: OutputLimits, caps: Limits
) -> int:
    """Refuse a question that is too large with these `samples`. Return the size of its plain sample."""
    inputs = len(variables.inputs)
    outputs = len(variables.outputs)
    figures = _NUMBERS_PER_FIGURE * (question.bins + len(question.quantiles))
    caps.check("query_rows", samples, "samples")
    caps.check("table_cells", samples * inputs, "samples times inputs")
    caps.check("reply_cells", samples * outputs, "samples times outputs")
    caps.check("reply_cells", figures * outputs, "numbers for bins and quantiles")
    if question.sensitivity:
        caps.check("reply_cells", 3 * inputs**2 * outputs, "indices and their ranges")
    return plain_points(samples, limits, caps)


def _thresholds(threshold: float | Mapping[str, float] | None, outputs: Sequence[str]) -> dict[int, float]:
    if threshold is None or isinstance(threshold, Mapping):
        return places("threshold", threshold, outputs, "output")
    return dict.fromkeys(range(len(outputs)), threshold)


def _with_indices(
    outputs: list[OutputDistribution], response: Response, drawn: _Drawn
) -> list[OutputDistribution]:
    if drawn.scenario.is_trained:
        decomposed = sensitivity.as_trained(response.trained)
    else:
        decomposed = sensitivity.under_scenario(response, drawn.scenario, drawn.x, drawn.bounded)
    described = []
    for output, statistics in zip(outputs, decomposed, strict=True):
        indices = {name: value for name, value in vars(statistics).items() if name.startswith("sobol")}
        described.append(replace(output, **indices))
    return described


def _describe(
    drawn: _Drawn, output: int, question: PropagateQuestion, threshold: float | None
) -> OutputDistribution:
    checkpoint()
    values, lower, upper = np.ascontiguousarray(drawn.stack[:, :, output])
    samples = Samples(values, None if drawn.bounded is None else (lower, upper))
    return OutputDistribution(
        mean=estimates.mean(samples),
        std=estimates.spread(samples.values),
        quantiles=estimates.quantiles(samples, question.quantiles),
        histogram=estimates.histogram(samples, question.bins),
        exceedance=None if threshold is None else estimates.exceedance(samples, threshold),
    )


def _rare_events(outputs: Mapping[str, OutputDistribution], significance: float) -> list[Notice]:
    rare = []
    for name, output in outputs.items():
        chances = [event.probability for event in (output.exceedance, output.failure) if event]
        if any(min(chance, 1 - chance) < significance for chance in chances):
            rare.append(name)
    message = (
        f"The chance that {quote_all(rare)} passes its limit is very small or very large. The bounds "
        f"may miss {100 * significance:.4g}% of runs, so they cannot confirm a chance that near to never "
        "or always. It rests on the model alone: simulate some designs near the limit to check it."
    )
    return [Notice("rare_event", message, outputs=rare)] if rare else []


def _too_few_samples(
    question: PropagateQuestion, variables: Variables, limits: OutputLimits, caps: Limits
) -> Notice:
    message = "Too few samples lie beyond the outermost quantiles to bound them. Raise `samples`."
    notice = Notice("too_few_samples", message)
    needed = estimates.samples_to_bound(question.quantiles)
    if needed > _MOST_SAMPLES_ADVISED:
        return notice
    samples = math.ceil(needed)
    try:
        _plain_size(question, samples, variables, limits, caps)
    except LimitError:
        return notice
    return replace(notice, remedy={"samples": samples})


def _range_note(prediction: Prediction) -> str | None:
    if prediction.lower is None:
        return None
    meaning = (
        "Each range is the figure for the lower bounds and for the upper bounds. It would hold the "
        "simulator's figure if the bounds never missed. It is not a confidence interval"
    )
    if prediction.guaranteed_coverage is None:
        return f"{meaning}, and these bounds have no guarantee."
    return (
        f"{meaning}: the simulator's probabilities can lie outside it by the share of runs that the bounds "
        f"miss. That share is at most {1 - prediction.guaranteed_coverage:.3g} on average over training sets "
        "drawn at random from these distributions."
    )
