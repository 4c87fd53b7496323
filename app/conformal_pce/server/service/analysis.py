"""Gradients, validation and propagation."""

from dataclasses import replace

import numpy as np

from conformal_pce.analysis import propagation, validation
from conformal_pce.analysis.propagation import Propagation, Question
from conformal_pce.analysis.validation import Validation
from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice
from conformal_pce.data.duplicates import mark_duplicates
from conformal_pce.data.screening import finished_rows
from conformal_pce.distributions import ContinuousMarginal
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Gradient
from conformal_pce.surrogate import Surrogate
from conformal_pce.tables import datasets

_NUMBERS_PER_FIGURE = 7
_ONLY_TRAINING_RUNS = (
    "These are the training runs, which the model has seen, so they cannot check it. Validate on new runs."
)


def gradient(surrogate: Surrogate, x: datasets.Values, limits: Limits) -> Gradient:
    """Differentiate at each row of a request, in its order."""
    query = datasets.points(x, surrogate.variables)
    limits.check("reply_cells", query.x.size * surrogate.y.shape[1], "derivatives")
    result = surrogate.differentiate(query.x, query.rows)
    return replace(result, warnings=query.notices + result.warnings)


def validate(surrogate: Surrogate, given: datasets.Data, bounds: Bounds, limits: Limits) -> Validation:
    """Judge the bounds on those of a request's runs that finished and are new. Rows keep their indices."""
    runs = datasets.results(given, surrogate.variables)
    limits.check("reply_cells", runs.y.size, "rows times outputs")
    kept, notices = finished_rows(runs.y, surrogate.variables.outputs, runs.rows)
    seen = _trained_on(surrogate, runs.x[kept], runs.y[kept])
    if seen.any() and not seen.all():
        message = f"Left out {runs.rows.name(kept[seen])}: these repeat training runs, or each other."
        notices.append(Notice("training_runs", message))
        kept = kept[~seen]
    x = runs.x[kept]
    at = surrogate.predictor(bounds)(x, runs.rows.take(kept))
    result = validation.validate(surrogate, x, runs.y[kept], at)
    if seen.all():
        outputs = {name: replace(output, verdict="inconclusive") for name, output in result.outputs.items()}
        result = replace(result, verdict="inconclusive", message=_ONLY_TRAINING_RUNS, outputs=outputs)
        notices.append(Notice("training_runs", _ONLY_TRAINING_RUNS))
    warnings = (*runs.notices, *notices, *result.warnings)
    return replace(result, missed=kept[result.missed], extrapolated=kept[at.extrapolated], warnings=warnings)


def propagate(
    surrogate: Surrogate, question: Question, bounds: Bounds, seed: int, limits: Limits
) -> Propagation:
    """Estimate the distribution of each output."""
    inputs, outputs = surrogate.x.shape[1], surrogate.y.shape[1]
    figures = question.bins + len(question.quantiles)
    limits.check("query_rows", question.samples, "samples")
    limits.check("table_cells", question.samples * inputs, "samples times inputs")
    limits.check("reply_cells", question.samples * outputs, "samples times outputs")
    limits.check("reply_cells", _NUMBERS_PER_FIGURE * figures * outputs, "numbers for bins and quantiles")
    return propagation.propagate(surrogate, question, bounds, np.random.default_rng(seed))


def _trained_on(surrogate: Surrogate, x: FloatArray, y: FloatArray) -> BoolArray:
    """With discrete inputs alone, a fresh random run may well repeat a training run, and counts."""
    varying = zip(surrogate.variables.marginals, np.ptp(surrogate.x, axis=0) > 0, strict=True)
    if any(varies and isinstance(marginal, ContinuousMarginal) for marginal, varies in varying):
        return mark_duplicates(np.vstack([surrogate.x, x]), np.vstack([surrogate.y, y]))[len(surrogate.x) :]
    return np.full(len(x), np.array_equal(x, surrogate.x) and np.array_equal(y, surrogate.y))
