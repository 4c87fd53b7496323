"""Subset simulation (Au and Beck, 2001), with conditional sampling (Papaioannou et al., 2015).

Points are independent standard normal scores. Each stage keeps the tenth of the last one that comes nearest
to failing, and grows Markov chains from it. The points that each stage leaves behind, with their weights,
are a stratified sample of the whole distribution that is dense where failure is near.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray

# Each divides the probability by ten, so the last holds about 1e-8 of the distribution.
_MOST_STAGES = 8
# The length of a chain, and the inverse of the share that a stage keeps.
_STEPS = 10
# Longer steps are refused more often, and shorter ones leave a chain's points alike.
_ACCEPTED = 0.44
# Once a point stands for less than this, a limit that the cuts would not reach at twice their pace is given
# up. Less would spend more stages on limits that cannot be broken, and more would miss failures of 1e-6.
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
    """Follow `excess` from a plain sample up to 0, with `size` points to a stage.

    Return a cut, and strata that stand for all that lies above it. Only the last of them has failures.
    """
    stage = first
    cuts: list[float] = []
    strata = []
    for left in range(_MOST_STAGES, 0, -1):
        cut = float(np.quantile(stage.excess, 1 - 1 / _STEPS, method="lower"))
        if cut == stage.excess.max():
            # A plateau, as discrete inputs or the end of a physical range give. Its points are kept whole.
            cut = float(stage.excess[stage.excess < cut].max(initial=-np.inf))
        if cut >= 0 or cut == -np.inf:
            break
        if cuts and stage.weight < _NEGLIGIBLE:
            pace = cut - cuts[-1]
            if stage.excess.max() + 2 * left * pace < 0:
                break
        behind = ~(stage.excess > cut)
        cuts.append(cut)
        strata.append(Stratum(stage.scores[behind], stage.excess[behind], stage.roots[behind], stage.weight))
        stage = _grow(excess, stage, cut, size // _STEPS, rng)
    return (cuts[0], [*strata[1:], stage]) if cuts else (np.inf, [])


def _grow(
    excess: Callable[[FloatArray], FloatArray],
    stage: Stratum,
    cut: float,
    chains: int,
    rng: np.random.Generator,
) -> Stratum:
    kept = np.flatnonzero(stage.excess > cut)
    seeds = np.resize(rng.permutation(kept), chains)
    scores = stage.scores[seeds]
    values = stage.excess[seeds]
    spread = scores.std(axis=0) if len(kept) > _STEPS else 1.0
    reach = 0.6
    visited = []
    for _ in range(_STEPS):
        # This move leaves the normal distribution as it is, so only the cut can refuse it.
        step = np.minimum(reach * spread, 1.0)
        moved = np.sqrt(1 - step**2) * scores + step * rng.standard_normal(scores.shape)
        reached = excess(moved)
        accepted = reached > cut
        scores = np.where(accepted[:, None], moved, scores)
        values = np.where(accepted, reached, values)
        reach *= np.exp(2 * (accepted.mean() - _ACCEPTED))
        visited.append((scores, values))
    all_scores, all_values = map(np.concatenate, zip(*visited, strict=True))
    roots = np.tile(stage.roots[seeds], _STEPS)
    return Stratum(all_scores, all_values, roots, stage.weight * len(kept) / len(all_values))
