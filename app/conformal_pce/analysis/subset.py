"""Subset simulation (Au and Beck, 2001), with conditional sampling (Papaioannou et al., 2015).

Points are independent standard normal scores. Each level keeps the tenth of the last one that comes nearest
to failing, and grows Markov chains from it. The points that each level leaves behind, with their weights,
are a stratified sample of the whole distribution that is dense where failure is near.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray

MOST_LEVELS = 8
"""Each divides the probability by ten, so the last holds about 1e-8 of the distribution."""

# The length of a chain, and the inverse of the share that a level keeps.
_STEPS = 10
# Longer steps are refused more often, and shorter ones leave a chain's points alike.
_ACCEPTED = 0.44
# Once a point stands for less than this, a limit that the cuts would not reach at twice their pace is given
# up. Less would spend more levels on limits that cannot be broken, and more would miss failures of 1e-6.
_NEGLIGIBLE = 2e-8


@dataclass(frozen=True)
class Stratum:
    """Points that each stand for the probability `weight`. `roots` are the first points they descend from."""

    scores: FloatArray
    excess: FloatArray
    roots: IntArray
    weight: float


def subset_simulation(
    excess: Callable[[FloatArray], FloatArray], first: Stratum, size: int, rng: np.random.Generator
) -> tuple[float, list[Stratum]]:
    """Follow `excess` from a plain sample up to 0, with `size` points to a level.

    Return a cut, and strata that stand for all that lies above it. Only the last of them has failures.
    """
    level, cuts, strata = first, list[float](), []
    for left in range(MOST_LEVELS, 0, -1):
        cut = float(np.quantile(level.excess, 1 - 1 / _STEPS, method="lower"))
        if cut == level.excess.max():
            # A plateau, as discrete inputs or the end of a physical range give. Its points are kept whole.
            cut = float(level.excess[level.excess < cut].max(initial=-np.inf))
        if cut >= 0 or cut == -np.inf:
            break
        if cuts and level.weight < _NEGLIGIBLE and level.excess.max() + 2 * left * (cut - cuts[-1]) < 0:
            break
        kept = level.excess > cut
        cuts.append(cut)
        strata.append(Stratum(level.scores[~kept], level.excess[~kept], level.roots[~kept], level.weight))
        level = _grow(excess, level, cut, size // _STEPS, rng)
    return (cuts[0], [*strata[1:], level]) if cuts else (np.inf, [])


def _grow(
    excess: Callable[[FloatArray], FloatArray],
    level: Stratum,
    cut: float,
    chains: int,
    rng: np.random.Generator,
) -> Stratum:
    kept = np.flatnonzero(level.excess > cut)
    seeds = np.resize(rng.permutation(kept), chains)
    z, value, reach, found = level.scores[seeds], level.excess[seeds], 0.6, []
    spread = z.std(axis=0) if len(kept) > _STEPS else 1.0
    for _ in range(_STEPS):
        # This move leaves the normal distribution as it is, so only the cut can refuse it.
        step = np.minimum(reach * spread, 1.0)
        moved = np.sqrt(1 - step**2) * z + step * rng.standard_normal(z.shape)
        reached = excess(moved)
        accepted = reached > cut
        z, value = np.where(accepted[:, None], moved, z), np.where(accepted, reached, value)
        reach *= np.exp(2 * (accepted.mean() - _ACCEPTED))
        found.append((z, value))
    scores, values = map(np.concatenate, zip(*found, strict=True))
    return Stratum(
        scores, values, np.tile(level.roots[seeds], _STEPS), level.weight * len(kept) / len(values)
    )
