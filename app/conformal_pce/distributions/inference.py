"""A distribution for an input that was given none, from its column alone. It never looks at y."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import (
    ContinuousMarginal,
    Discrete,
    Gamma,
    LogNormal,
    LogUniform,
    Marginal,
    Normal,
    Uniform,
)
from conformal_pce.errors import InputError

# A column is discrete if it has at most this many values, each repeated this often on average. Looser bounds
# take a rounded continuous input for a discrete one, and tighter ones miss the levels of a factorial design.
_MOST_LEVELS = 32
_LEAST_REPEATS = 3


def infer_marginal(column: FloatArray) -> Marginal:
    """Return a discrete distribution for a few repeated values, else the likeliest of five continuous ones.

    Designs are mostly uniform, so another distribution must win by a margin of log-likelihood. The margin is
    largest for the two distributions in ln x, because they change which functions a degree can represent.
    """
    values, counts = np.unique(column, return_counts=True)
    if len(values) == 1 or len(values) <= min(_MOST_LEVELS, len(column) / _LEAST_REPEATS):
        even = counts.min() == counts.max()
        return Discrete(values.tolist(), None if even else (counts / len(column)).tolist())

    lower = float(values[0])
    upper = float(values[-1])
    best: ContinuousMarginal = Uniform(lower, upper)
    best_score = -len(column) * float(np.log(upper - lower))
    for margin, build in _candidates(column, lower, upper):
        with suppress(InputError):
            marginal = build()
            score = float(marginal.log_density(column).sum()) - margin
            if score > best_score:
                best = marginal
                best_score = score
    return best


def _candidates(
    column: FloatArray, lower: float, upper: float
) -> list[tuple[float, Callable[[], ContinuousMarginal]]]:
    """The distributions to try beside the uniform one, each after the margin that it must win by."""
    mean = float(column.mean())
    std = float(column.std(ddof=1))
    candidates: list[tuple[float, Callable[[], ContinuousMarginal]]] = [(3.0, lambda: Normal(mean, std))]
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
