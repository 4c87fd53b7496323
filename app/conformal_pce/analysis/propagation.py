"""The distribution of each output, when the inputs follow theirs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from conformal_pce.analysis import estimates
from conformal_pce.analysis.estimates import Samples
from conformal_pce.analysis.statistics import caveats
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.common.options import require, whole
from conformal_pce.data.dataset import Query
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import (
    OutputDistribution,
    Prediction,
    Propagation,
)

# Random runs leave a sliver of their own distribution uncovered, which is not worth a warning.
_MOST_EXTRAPOLATED = 0.01
# These name rows, and the caller has never seen the samples.
_ABOUT_ROWS = ("extrapolation", "between_levels", "untested_combination")


QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
SAMPLES, BINS = 20_000, 40
_NUMBERS_PER_FIGURE = 7


@dataclass(frozen=True, kw_only=True)
class Question:
    """What to estimate. `threshold` is one number for all outputs, or one for each output it names."""

    threshold: float | Mapping[str, float] | None
    quantiles: Sequence[float]
    samples: int
    bins: int
    seed: int

    def __post_init__(self) -> None:
        for field, least in (("samples", 2), ("bins", 1), ("seed", 0)):
            object.__setattr__(self, field, whole(field, getattr(self, field), least))
        levels = np.atleast_1d(self.quantiles).tolist()
        usable = all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels)
        require(usable, "`quantiles` must be probabilities, strictly between 0 and 1.")
        object.__setattr__(self, "quantiles", levels)


def propagate(trained: Trained, question: Question, bounds: Bounds, limits: Limits) -> Propagation:
    """Push a Latin hypercube through the surrogate and its bounds."""
    variables, count = trained.variables, question.samples
    figures = _NUMBERS_PER_FIGURE * (question.bins + len(question.quantiles))
    limits.check("query_rows", count, "samples")
    limits.check("table_cells", count * len(variables.inputs), "samples times inputs")
    limits.check("reply_cells", count * len(variables.outputs), "samples times outputs")
    limits.check("reply_cells", figures * len(variables.outputs), "numbers for bins and quantiles")
    thresholds, predict = _thresholds(question.threshold, variables.outputs), trained.predictor(bounds)
    x = variables.distribution.sample(count, np.random.default_rng(question.seed), "lhs")
    at = predict(Query(x=x, labels=RowLabels(noun="sample")))
    outputs = {
        name: _describe(_samples(at, q), question, thresholds.get(name)) for q, name in enumerate(at.outputs)
    }
    share = len(at.extrapolated) / question.samples
    own = (notice for notice in at.warnings if notice.code not in _ABOUT_ROWS)
    notices = list(dict.fromkeys([*caveats(trained), *own]))
    if share > _MOST_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the samples lie outside the region of the training runs, where neither the "
            "model nor its bounds have been checked."
        )
        notices.append(Notice("extrapolation", message))
    notices += _tail_notices(outputs, at.significance)
    return Propagation(
        seed=question.seed,
        samples=count,
        outputs=outputs,
        significance=at.significance,
        method=at.method,
        score=at.score,
        guaranteed_coverage=at.guaranteed_coverage,
        range_note=_range_note(at),
        extrapolated_share=share,
        warnings=tuple(notices),
    )


def _thresholds(given: float | Mapping[str, float] | None, outputs: Sequence[str]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(outputs, given)
    if unknown := [name for name in given if name not in outputs]:
        raise InputError(
            "unknown_output",
            f"`threshold` names {quote_all(unknown)}, but the outputs are {quote_all(outputs)}.",
        )
    usable = all(isinstance(value, Real) and np.isfinite(float(value)) for value in given.values())
    require(usable, "`threshold` must be a finite number, or such numbers keyed by output.")
    return {name: float(value) for name, value in given.items()}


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
        if output.exceedance and not significance <= output.exceedance.probability <= 1 - significance
    ]:
        message = (
            f"For {quote_all(rare)}, one side of the threshold is rarer than the {100 * significance:.4g}% "
            "of runs that the bounds may miss. That probability rests on the model alone: confirm it with "
            "runs near the threshold."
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
