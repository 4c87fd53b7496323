"""A law for an input that was given none, from its column alone. It never looks at y."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from conformal_pce.arrays import FloatArray
from conformal_pce.errors import InputError
from conformal_pce.pce.laws import (
    ContinuousLaw,
    Discrete,
    Gamma,
    Law,
    LogNormal,
    LogUniform,
    Normal,
    Uniform,
)

_MOST_LEVELS = 32
_LEAST_REPEATS = 3


def infer_law(column: FloatArray) -> Law:
    """Return a discrete law for a few repeated values, else the likeliest of five continuous laws.

    Designs are mostly uniform, so another law must win by a margin of log-likelihood. The margin is
    largest for the two laws in ln x, because they change which functions a degree can represent.
    """
    values, counts = np.unique(column, return_counts=True)
    if len(values) == 1 or len(values) <= min(_MOST_LEVELS, len(column) / _LEAST_REPEATS):
        even = counts.min() == counts.max()
        return Discrete(values.tolist(), None if even else (counts / len(column)).tolist())

    lower, upper = float(values[0]), float(values[-1])
    best: ContinuousLaw = Uniform(lower, upper)
    best_score = -len(column) * float(np.log(upper - lower))
    for margin, build in _candidates(column, lower, upper):
        with suppress(InputError):
            law = build()
            score = float(law.log_density(column).sum()) - margin
            if score > best_score:
                best, best_score = law, score
    return best


def _candidates(
    column: FloatArray, lower: float, upper: float
) -> list[tuple[float, Callable[[], ContinuousLaw]]]:
    mean, std = float(column.mean()), float(column.std(ddof=1))
    candidates: list[tuple[float, Callable[[], ContinuousLaw]]] = [(3.0, lambda: Normal(mean, std))]
    if lower > 0 and upper > 2 * lower:
        logs = np.log(column)
        # Thom's approximation to the maximum-likelihood shape.
        gap = float(np.log(mean) - logs.mean())
        shape = (1 + float(np.sqrt(1 + 4 * gap / 3))) / (4 * gap)
        candidates += [
            (6.0, lambda: Gamma(shape, mean / shape)),
            (10.0, lambda: LogUniform(lower, upper)),
            (10.0, lambda: LogNormal(log_mean=float(logs.mean()), log_std=float(logs.std(ddof=1)))),
        ]
    return candidates
