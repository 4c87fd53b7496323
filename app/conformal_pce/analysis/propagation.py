"""The distribution of each output when the inputs follow theirs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis import designs, estimates
from conformal_pce.analysis.estimates import Exceedance, Histogram, Mean, Quantile, Samples
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Prediction
from conformal_pce.surrogate import Surrogate

_MOST_EXTRAPOLATED = 0.01
# These name rows, and the caller has never seen the samples.
_ABOUT_ROWS = ("extrapolation", "between_levels")


@dataclass(frozen=True)
class Question:
    """What to estimate. `threshold` is one number for all outputs, or one for each output it names."""

    samples: int
    quantiles: Sequence[float]
    bins: int
    threshold: float | Mapping[str, float] | None


@dataclass(frozen=True)
class OutputDistribution:
    """One output. `exceedance` is None if it has no threshold."""

    mean: Mean
    std: float
    quantiles: list[Quantile]
    histogram: Histogram
    exceedance: Exceedance | None


@dataclass(frozen=True)
class Propagation:
    """Estimates keyed by output. `range_note` says what their ranges do and do not guarantee."""

    samples: int
    outputs: dict[str, OutputDistribution]
    significance: float
    method: str
    score: str
    guaranteed_coverage: float | None
    range_note: str | None
    extrapolated_share: float
    warnings: tuple[Notice, ...]


def propagate(
    surrogate: Surrogate,
    question: Question,
    bounds: Bounds,
    rng: np.random.Generator,
) -> Propagation:
    """Push a Latin hypercube through the surrogate and its bounds."""
    variables = surrogate.variables
    thresholds = _thresholds(question.threshold, variables.outputs)
    predict = surrogate.predictor(bounds)
    at = predict(
        designs.draw(variables.inputs, variables.marginals, question.samples, "lhs", rng),
        RowLabels(noun="sample"),
    )
    outputs = {
        name: _describe(_samples(at, q), question, thresholds.get(name)) for q, name in enumerate(at.outputs)
    }
    share = len(at.extrapolated) / question.samples
    notices = [*surrogate.caveats, *(notice for notice in at.warnings if notice.code not in _ABOUT_ROWS)]
    if share > _MOST_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the samples lie outside the region of the training runs, where neither the "
            "model nor its bounds have been checked."
        )
        notices.append(Notice("extrapolation", message))
    notices += _tail_notices(outputs, at.significance)
    return Propagation(
        question.samples, outputs, at.significance, at.method, at.score, at.guaranteed_coverage,
        _range_note(at), share, tuple(notices),
    )  # fmt: skip


def _thresholds(given: float | Mapping[str, float] | None, outputs: Sequence[str]) -> Mapping[str, float]:
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(outputs, given)
    if unknown := [name for name in given if name not in outputs]:
        raise InputError(
            "unknown_output",
            f"`threshold` names {quote_all(unknown)}, but the outputs are {quote_all(outputs)}.",
        )
    return given


def _samples(at: Prediction, output: int) -> Samples:
    def column(array: FloatArray) -> FloatArray:
        return np.ascontiguousarray(array.reshape(len(array), -1)[:, output])

    bounds = None if at.lower is None or at.upper is None else (column(at.lower), column(at.upper))
    samples = Samples(column(at.prediction), bounds)
    if max(np.abs(part).max() for part in (samples.values, *(bounds or ()))) > estimates.LARGEST_SUMMED:
        raise InputError(
            "overflow", "The model overflows under its input distributions. Check their parameters."
        )
    return samples


def _describe(samples: Samples, question: Question, threshold: float | None) -> OutputDistribution:
    return OutputDistribution(
        estimates.mean(samples),
        estimates.spread(samples.values),
        estimates.quantiles(samples, question.quantiles),
        estimates.histogram(samples, question.bins),
        None if threshold is None else estimates.exceedance(samples, threshold),
    )


def _tail_notices(outputs: Mapping[str, OutputDistribution], significance: float) -> list[Notice]:
    notices = []
    if rare := [
        name
        for name, marginal in outputs.items()
        if marginal.exceedance and not significance <= marginal.exceedance.probability <= 1 - significance
    ]:
        message = (
            f"For {quote_all(rare)}, one side of the threshold is rarer than the {100 * significance:.4g}% "
            "of runs that the bounds may miss. That probability rests on the model alone: confirm it with "
            "runs near the threshold."
        )
        notices.append(Notice("rare_event", message))
    if any(
        quantile.standard_error is None for marginal in outputs.values() for quantile in marginal.quantiles
    ):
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
