"""The runs against the predictions of models that never saw them, as a parity plot shows them."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit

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
    used, clip = fit.predictor(Bounds(significance=significance)).calibrations[-1], fit.variables.clip
    if used.refusal or used.band is None:
        raise InputError("too_few_rows", used.refusal or "A parity plot needs bounds.")
    actual = fit.dataset.y[:, output]
    errors = actual - clip(fit.dataset.y - used.model.residuals)[:, output]
    lower, upper = (clip(side)[:, output] for side in used.model.held_out_bounds(used.band))
    # A run whose error sets the width lies on its bound, which rounding must not turn into a miss.
    tolerance = 1e-9 * (upper - lower) + 4 * np.spacing(np.abs(actual))
    inside = (lower - tolerance <= actual) & (actual <= upper + tolerance)
    rows, worst = spread_over(len(actual), _MOST_POINTS), 0
    if len(rows) < len(actual):
        notable = [*np.argsort(np.abs(errors))[-_WORST_KEPT:], actual.argmin(), actual.argmax()]
        rows, worst = np.union1d(rows, notable), _WORST_KEPT
    return Parity(
        actual=actual[rows],
        predicted=(actual - errors)[rows],
        lower=lower[rows],
        upper=upper[rows],
        missed=np.flatnonzero(~inside[rows]),
        inside=int(inside.sum()),
        worst_kept=worst,
        calibration=fit.models[-1].calibration,
        grouped=fit.by_group is not None,
    )


def spread_over(rows: int, most: int) -> IntArray:
    """Pick rows at random, since every k-th row of a grid would be one slice of it."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))
