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
    # How many terms in the inputs so far have spent each part of the budget.
    counts = {0.0: 1}
    for degrees in _degrees(caps, degree, contrasts):
        grown: dict[float, int] = {}
        choices = Counter(degrees).items()
        for spent, count in counts.items():
            for input_degree, ways in choices:
                cost = spent + input_degree**q_norm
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
    terms = np.zeros((1, 0), dtype=np.int8)
    spent = np.zeros(1)
    for degrees in _degrees(caps, degree, contrasts):
        costs = spent[:, None] + np.array(degrees) ** q_norm
        parents, indices = np.nonzero(costs <= budget)
        terms = np.column_stack([terms[parents], indices.astype(np.int8)])
        spent = costs[parents, indices]
    descending = terms[::-1].astype(np.int64)
    total_degrees = degrees_of(descending, contrasts or ()).sum(axis=1)
    return descending[np.argsort(total_degrees, kind="stable")]


def degrees_of(indices: IntArray, categorical: Collection[int]) -> IntArray:
    """Return the terms' degree in each input, which for any contrast is 1."""
    is_categorical = np.isin(np.arange(indices.shape[1]), list(categorical))
    return np.where(is_categorical, np.sign(indices), indices)


def _degrees(caps: Sequence[int], degree: int, contrasts: Contrasts) -> list[list[int]]:
    """For each input, the degree of each of its indices."""
    degrees = []
    for n, cap in enumerate(caps):
        if contrasts and n in contrasts:
            degrees.append([0] + [contrasts[n]] * cap)
        else:
            degrees.append(list(range(min(cap, degree) + 1)))
    return degrees
