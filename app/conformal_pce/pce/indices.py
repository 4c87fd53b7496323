"""Which terms an expansion has. A term is a multi-index: its degree in each input."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import IntArray

# A term that lies on the hyperbola belongs to the set, whichever way its powers round.
_ON_THE_EDGE = 1 + 1e-12


def count_terms(caps: Sequence[int], degree: int, q_norm: float = 1.0, most: int = 10**6) -> int:
    """Count the terms of `truncated` without building them. Past `most`, the count may be too low."""
    budget = degree**q_norm * _ON_THE_EDGE
    counts = {0.0: 1}
    for cap in caps:
        grown: dict[float, int] = {}
        for spent, count in counts.items():
            for j in range(min(cap, degree) + 1):
                cost = spent + j**q_norm
                if cost > budget:
                    break
                grown[cost] = grown.get(cost, 0) + count
        counts = grown
        if q_norm < 1 and sum(counts.values()) > most:
            break
    return sum(counts.values())


def truncated(caps: Sequence[int], degree: int, q_norm: float = 1.0) -> IntArray:
    """Return the (K, N) terms whose q-norm is at most `degree`, with input n up to degree `caps[n]`.

    They are sorted by total degree, and within a degree earlier inputs come first.
    """
    budget = degree**q_norm * _ON_THE_EDGE
    terms, spent = np.zeros((1, 0), dtype=np.int8), np.zeros(1)
    for cap in caps:
        costs = spent[:, None] + np.arange(min(cap, degree) + 1) ** q_norm
        parents, degrees = np.nonzero(costs <= budget)
        terms, spent = np.column_stack([terms[parents], degrees.astype(np.int8)]), costs[parents, degrees]
    descending = terms[::-1].astype(np.int64)
    return descending[np.argsort(descending.sum(axis=1), kind="stable")]
