"""Which terms an expansion has. A term is a multi-index: its degree in each input.

The index of a categorical input picks one of its contrasts instead. `contrasts` gives, for each such input,
the degree that any of them counts as: 1, or more to keep it out of interactions.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from conformal_pce.common.arrays import IntArray

# A term that lies on the hyperbola belongs to the set, whichever way its powers round.
_ON_THE_EDGE = 1 + 1e-12

Contrasts = Mapping[int, int] | None


def count_terms(
    caps: Sequence[int], degree: int, q_norm: float = 1.0, most: int = 10**6, contrasts: Contrasts = None
) -> int:
    """Count the terms of `truncated` without building them. Past `most`, the count may be too low."""
    budget = degree**q_norm * _ON_THE_EDGE
    counts = {0.0: 1}
    for own in _degrees(caps, degree, contrasts):
        grown: dict[float, int] = {}
        choices = Counter(own).items()
        for spent, count in counts.items():
            for j, ways in choices:
                cost = spent + j**q_norm
                if cost > budget:
                    break
                grown[cost] = grown.get(cost, 0) + count * ways
        counts = grown
        if q_norm < 1 and sum(counts.values()) > most:
            break
    return sum(counts.values())


def truncated(caps: Sequence[int], degree: int, q_norm: float = 1.0, contrasts: Contrasts = None) -> IntArray:
    """Return the (K, N) terms whose q-norm is at most `degree`, with input n up to index `caps[n]`.

    They are sorted by total degree, and within a degree earlier inputs come first.
    """
    budget = degree**q_norm * _ON_THE_EDGE
    terms, spent = np.zeros((1, 0), dtype=np.int8), np.zeros(1)
    for own in _degrees(caps, degree, contrasts):
        costs = spent[:, None] + np.array(own) ** q_norm
        parents, degrees = np.nonzero(costs <= budget)
        terms, spent = np.column_stack([terms[parents], degrees.astype(np.int8)]), costs[parents, degrees]
    descending = terms[::-1].astype(np.int64)
    return descending[np.argsort(degrees_of(descending, contrasts or ()).sum(axis=1), kind="stable")]


def degrees_of(indices: IntArray, categorical: Collection[int]) -> IntArray:
    """Return the terms' degree in each input, which for any contrast is 1."""
    return np.where(np.isin(np.arange(indices.shape[1]), list(categorical)), np.sign(indices), indices)


def _degrees(caps: Sequence[int], degree: int, contrasts: Contrasts) -> list[list[int]]:
    """For each input, the degree of each of its indices."""
    return [
        [0] + [contrasts[n]] * cap if contrasts and n in contrasts else list(range(min(cap, degree) + 1))
        for n, cap in enumerate(caps)
    ]
