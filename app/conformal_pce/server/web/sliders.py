"""The values that each input's slider offers: round numbers, within the runs, that the input can take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.data.dataset import Query
from conformal_pce.distributions import ContinuousMarginal, Marginal
from conformal_pce.distributions.categorical import Categorical, Level
from conformal_pce.models.trained import Trained

_MOST_STOPS = 200


@dataclass(frozen=True)
class Slider:
    """`stepped` marks an input that has no values between its `stops`. `start` is one of them.

    The stops of a category are positions among its `levels`. `ends` are those of the runs.
    """

    stops: FloatArray
    ends: tuple[float, float]
    start: float
    log: bool
    stepped: bool
    levels: Sequence[Level] | None


def sliders(trained: Trained) -> list[Slider]:
    """Start at the medians or, if the runs do not speak for that point, at the nearest run.

    A category has no median, so its commonest level stands in.
    """
    x = trained.dataset.x
    marginals = trained.variables.marginals
    categories = list(trained.variables.categories)
    stops = list(map(_stops, marginals, x.T))
    medians = np.median(x, axis=0)
    medians[categories] = [np.bincount(x[:, n].astype(np.int64)).argmax() for n in categories]
    start = np.array(list(map(_nearest, stops, medians)))
    if trained.domain.assess(Query(x=start[None])).doubted.any():
        spans = np.ptp(x, axis=0)
        gaps = (x - medians) / np.where(spans > 0, spans, 1)
        gaps[:, categories] = gaps[:, categories] != 0
        start = x[(gaps**2).sum(axis=1).argmin()]
    return [
        Slider(
            np.union1d(values, [value]),
            (float(column.min()), float(column.max())),
            value,
            marginal.coordinate.log,
            not isinstance(marginal, ContinuousMarginal),
            marginal.values if isinstance(marginal, Categorical) else None,
        )
        for values, column, value, marginal in zip(stops, x.T, start.tolist(), marginals, strict=True)
    ]


def _nearest(stops: FloatArray, value: float) -> float:
    return float(stops[np.abs(stops - value).argmin()])


def _stops(marginal: Marginal, column: FloatArray) -> FloatArray:
    if isinstance(marginal, Categorical):
        return marginal.levels
    lower = float(column.min())
    upper = float(column.max())
    if lower == upper:
        return np.array([lower])
    if marginal.levels is not None and len(marginal.levels) <= _MOST_STOPS:
        least, greatest = marginal.nearest(np.array([lower, upper]))
        return np.asarray(marginal.levels[(least <= marginal.levels) & (marginal.levels <= greatest)])
    if marginal.coordinate.log and upper > 2 * lower:
        values = np.array([float(f"{value:.2e}") for value in np.geomspace(lower, upper, _MOST_STOPS)])
    else:
        values = _round_numbers(lower, upper)
    values = values[(lower <= values) & (values <= upper)]
    return np.unique(marginal.nearest(values) if len(values) > 1 else np.array([lower, upper]))


def _round_numbers(lower: float, upper: float) -> FloatArray:
    least_step = (upper - lower) / _MOST_STOPS
    power = math.floor(math.log10(max(least_step, 1e-300)))
    digit = next(digit for digit in (1, 2, 5, 10) if digit * 10.0**power >= least_step)
    step = digit * 10.0**power
    # Read from decimal text, so that 0.3 is not 0.30000000000000004.
    multiples = range(math.floor(lower / step), math.ceil(upper / step) + 1)
    return np.array([float(f"{multiple * digit}e{power}") for multiple in multiples])
