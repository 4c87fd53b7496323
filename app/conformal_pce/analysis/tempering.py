"""Sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra, 2006).

Particles start as independent standard normal scores, and the likelihood is switched on in stages. Each stage
reweights, resamples and moves them. Separate solutions thus keep their shares, where one chain would stay in
the first that it met.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from conformal_pce.common.arrays import FloatArray

MOST_STAGES = 50

# The share of the effective sample size that a stage keeps. More takes longer, and loses fewer solutions.
_KEPT = 0.5
# Longer steps are refused more often, and shorter ones leave the copies of a particle alike.
_ACCEPTED = 0.3
# The share of steps that are whole differences, which jump between solutions and are otherwise wasted.
_JUMPS = 0.2


def temper(
    misfit: Callable[[FloatArray], FloatArray], scores: FloatArray, moves: int, rng: np.random.Generator
) -> tuple[FloatArray, bool]:
    """Turn prior `scores` into ones with likelihood exp(-misfit). Also return whether the stages sufficed."""
    values = misfit(scores)
    count = len(scores)
    # The share of the likelihood's power that is not yet switched on.
    left = 1.0
    reach = 0.5
    for _ in range(MOST_STAGES):
        above_least = values - values.min()
        step = _step(above_least, left)
        left -= step
        ladder = np.cumsum(np.exp(-step * above_least))
        rungs = (np.arange(count) + rng.random()) / count * ladder[-1]
        chosen = np.searchsorted(ladder, rungs)
        scores = scores[chosen]
        values = values[chosen]
        for move in range(moves if left else 2 * moves):
            redraws = move % 4 == 3
            moved, prior = _redraw(scores, rng) if redraws else _differential(scores, reach, rng)
            reached = misfit(moved)
            accepted = (1 - left) * (reached - values) + prior < rng.exponential(size=count)
            scores = np.where(accepted[:, None], moved, scores)
            values = np.where(accepted, reached, values)
            if not redraws:
                reach *= np.exp(3 * (accepted.mean() - _ACCEPTED))
        if not left:
            break
    return rng.permutation(scores), not left


def _step(values: FloatArray, left: float) -> float:
    """The largest rise of the likelihood's power that keeps enough particles."""

    def surplus(log_step: float) -> float:
        weights = np.exp(-np.exp(log_step) * values)
        return float(weights.mean() ** 2 / (weights**2).mean() - _KEPT)

    if surplus(np.log(left)) >= 0:
        return left
    log_step = optimize.brentq(surplus, np.log(0.1 / values.max()), np.log(left), xtol=0.01)
    return float(np.exp(log_step))


def _differential(
    scores: FloatArray, reach: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Step along the difference of two particles (ter Braak, 2006). Lengths vary, to suit curved ridges."""
    first, second = rng.integers(len(scores), size=(2, len(scores)))
    lengths = np.where(rng.random(len(scores)) < _JUMPS, 1.0, reach * rng.lognormal(size=len(scores)))
    moved = scores + lengths[:, None] * (scores[first] - scores[second])
    return moved, (moved**2 - scores**2).sum(axis=1) / 2


def _redraw(scores: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw one input from its prior again, which frees levels and inputs that the data say little of."""
    count, inputs = scores.shape
    moved = scores.copy()
    moved[np.arange(count), rng.integers(inputs, size=count)] = rng.standard_normal(count)
    return moved, np.zeros(count)
