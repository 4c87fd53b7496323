"""The runs against the predictions of models that never saw them, as a parity plot shows them."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from conformal_pce.analysis.misses import misses
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.models.base import Band
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.predictor import Calibration

_MOST_POINTS = 1_000
_WORST_KEPT = 20


@dataclass(frozen=True, kw_only=True)
class Parity:
    """Some of the runs, each with the prediction and bounds of a model that never saw it.

    `inside` counts all the runs that have this result. If they were thinned, the `worst_kept` largest errors
    are among those left.
    """

    actual: FloatArray
    predicted: FloatArray
    lower: FloatArray
    upper: FloatArray
    missed: IntArray
    inside: int
    worst_kept: int
    calibration: str
    grouped: bool


def parity(fit: Fit, output: int, significance: float) -> Parity:
    """Compare the runs with their held-out predictions. `output` is an index among the fit's own."""
    used = fit.predictor(Bounds(significance=significance)).calibrations[-1]
    if used.refusal:
        raise used.refusal.error()
    actual = fit.dataset.y[:, output]
    predicted, lower, upper = (part[:, output] for part in held_out(fit, used))
    inside = ~misses(actual, lower, upper, trained_on=actual)
    rows = spread_over(len(actual), _MOST_POINTS)
    worst_kept = 0
    if len(rows) < len(actual):
        worst_kept = _WORST_KEPT
        worst = np.argsort(np.abs(actual - predicted))[-worst_kept:]
        rows = np.union1d(rows, [*worst, actual.argmin(), actual.argmax()])
    return Parity(
        actual=actual[rows],
        predicted=predicted[rows],
        lower=lower[rows],
        upper=upper[rows],
        missed=np.flatnonzero(~inside[rows]),
        inside=int(inside.sum()),
        worst_kept=worst_kept,
        calibration=fit.models[-1].calibration,
        grouped=fit.by_group is not None,
    )


def held_out(fit: Fit, used: Calibration) -> list[FloatArray]:
    """Return the (M, Q) predictions, lower and upper bounds of the runs, from models that never saw them."""
    sides = used.model.held_out_bounds(cast(Band, used.band))
    return [fit.variables.clip(part) for part in (fit.dataset.y - used.model.residuals, *sides)]


def spread_over(rows: int, most: int) -> IntArray:
    """Pick rows at random, since every k-th row of a grid would be one slice of it."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))
