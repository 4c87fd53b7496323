"""Which candidate terms LARS is offered: sets of growing degree, for as long as they help."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.categorical import categories
from conformal_pce.pce import lars
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import count_terms, degrees_of, truncated

# Past this count fewer sets are tried. A higher count picks slightly better terms, and takes longer.
_MANY_ROWS = 500
# Past this count the search sees only a sample, with the same trade.
_SEARCH_ROWS = 2_000
# More candidates reach higher degrees, and more chosen terms fit more closely. Both cost time in every fold.
_MOST_CANDIDATES = 3_000
_MOST_CHOSEN = 400
# Finer steps in degree and more q-norms can find a better set, and each costs a run of LARS.
_DEGREES = (*range(1, 11), 12, 14, 16, 20, 24, 30, 40)
_Q_NORMS = (1.0, 0.7, 0.5)
# A ladder is left after this many sets without a gain. More cost time, and fewer stop too soon, as odd or
# even functions gain nothing from every second degree.
_PATIENCE = 3
# Of two sets that are about as good, the earlier and smaller one stays.
# Nearer 1 a larger set wins by luck, and a lower share passes up real gains.
_CLEARLY = 0.97


@dataclass(frozen=True)
class Candidates:
    """A ladder of ever larger sets for each q-norm, and the `most` terms to pick.

    The search leaves a ladder when it stops gaining, unless `climb_all`.
    """

    ladders: tuple[tuple[Basis, ...], ...]
    climb_all: bool
    most: int

    @classmethod
    def up_to(
        cls,
        marginals: Sequence[Marginal],
        rows: int,
        degree: int | None,
        q_norm: float | None,
        limits: Limits,
    ) -> "Candidates":
        """The sets for a request. They depend on no data, so every fold shares them."""
        searched = min(rows, _SEARCH_ROWS)
        most = min(_MOST_CHOSEN, limits.terms - 1, limits.design_cells // rows - 1)
        if degree is None:
            room = min(_MOST_CANDIDATES, 40 * rows, limits.terms, limits.design_cells // searched)
            room = max(room, _count(marginals, 1))
            ladders = [_ladder(marginals, _DEGREES, norm, room) for norm in _q_norms(q_norm, len(marginals))]
            if rows > _MANY_ROWS:
                ladders = [_thinned(ladder) for ladder in ladders[:2]]
        else:
            count = _count(marginals, degree, q_norm or 1.0, limits.terms)
            limits.check("terms", count, "candidate terms")
            limits.check("design_cells", count * searched, "cells in the matrix of candidate terms")
            lower_degrees = [lower for lower in _DEGREES if lower < degree]
            ladders = [_ladder(marginals, [*lower_degrees, degree], q_norm or 1.0, count)]
        return cls(tuple(ladders), climb_all=degree is not None, most=max(most, 0))

    def select(self, x: FloatArray, y: FloatArray, rounding: float) -> IntArray:
        """Return the terms for (M, C) outputs, constant first. The rows are in random order."""
        x = x[:_SEARCH_ROWS]
        y = y[:_SEARCH_ROWS]
        most = min(self.most, max(len(x) - 3, 0))
        terms, basis = self._search(x, y[:, 0], most, rounding)
        if y.shape[1] > 1:
            # Outputs that share a fit are alike, so the set that suits the first serves them all.
            offered = _columns(basis, x)
            terms_by_output = [terms]
            for output in y.T[1:]:
                selection = lars.least_angle(offered, output, most, rounding)
                terms_by_output.append(basis.indices[selection.columns])
            terms = _in_turns(terms_by_output)[:most]
            if len(terms):
                columns = _columns(Basis(basis.marginals, terms), x)
                prefix = lars.in_order(columns, y, np.arange(len(terms)), rounding)
                terms = terms[prefix.columns]
        return with_constant(terms, basis.marginals)

    def _search(self, x: FloatArray, y: FloatArray, most: int, rounding: float) -> tuple[IntArray, Basis]:
        """The best terms for one output, and a set a little larger than the one they came from."""
        terms = np.zeros((0, x.shape[1]), dtype=np.int64)
        lowest = np.inf
        widest = self.ladders[0][0]
        for ladder in self.ladders:
            lowest_on_ladder = np.inf
            misses = 0
            for rung, basis in enumerate(ladder):
                if lowest <= rounding**2 or (misses >= _PATIENCE and not self.climb_all):
                    break
                selection = lars.least_angle(_columns(basis, x), y, most, rounding)
                misses = 0 if selection.error < _CLEARLY * lowest_on_ladder else misses + 1
                lowest_on_ladder = min(lowest_on_ladder, selection.error)
                if selection.error < _CLEARLY * lowest:
                    terms = basis.indices[selection.columns]
                    lowest = selection.error
                    widest = ladder[min(rung + 2, len(ladder) - 1)]
        return terms, widest


def with_constant(terms: IntArray, marginals: Sequence[Marginal]) -> IntArray:
    """Put the constant first, and the other terms in order of degree."""
    constant = np.zeros((1, terms.shape[1]), dtype=np.int64)
    terms = np.vstack([constant, terms])
    total_degrees = degrees_of(terms, categories(marginals)).sum(axis=1)
    # The last key decides first. Within a degree, earlier inputs lead.
    tie_breakers = -terms.T[::-1]
    return terms[np.lexsort([*tie_breakers, total_degrees])]


def _q_norms(requested: float | None, inputs: int) -> tuple[float, ...]:
    """The q-norms to try. In one input they all give the same terms."""
    if requested:
        return (requested,)
    return _Q_NORMS if inputs > 1 else (1.0,)


def _in_turns(terms_by_output: list[IntArray]) -> IntArray:
    """Merge the outputs' terms without repeats, so that every prefix holds the leading terms of each."""
    turns = np.concatenate([np.arange(len(terms)) for terms in terms_by_output])
    merged = np.concatenate(terms_by_output)[np.argsort(turns, kind="stable")]
    _, first_uses = np.unique(merged, axis=0, return_index=True)
    return merged[np.sort(first_uses)]


def _count(marginals: Sequence[Marginal], degree: int, q_norm: float = 1.0, most: int = 10**6) -> int:
    caps = [marginal.max_degree for marginal in marginals]
    return count_terms(caps, degree, q_norm, most, dict.fromkeys(categories(marginals), 1))


def _basis(marginals: Sequence[Marginal], degree: int, q_norm: float = 1.0) -> Basis:
    caps = [marginal.max_degree for marginal in marginals]
    return Basis(marginals, truncated(caps, degree, q_norm, dict.fromkeys(categories(marginals), 1)))


def _ladder(
    marginals: Sequence[Marginal], degrees: Sequence[int], q_norm: float, room: int
) -> tuple[Basis, ...]:
    ladder = list[Basis]()
    for degree in degrees:
        count = _count(marginals, degree, q_norm, room)
        if count > room:
            break
        if not ladder or count > len(ladder[-1]):
            ladder.append(_basis(marginals, degree, q_norm))
    return tuple(ladder)


def _thinned(ladder: tuple[Basis, ...]) -> tuple[Basis, ...]:
    """Keep sets that triple in size. Many rows make each try dear, and a spare candidate harmless."""
    kept = [ladder[-1]]
    for basis in ladder[-2::-1]:
        if 3 * len(basis) <= len(kept[-1]):
            kept.append(basis)
    return tuple(kept[::-1])


def _columns(basis: Basis, x: FloatArray) -> FloatArray:
    with np.errstate(over="ignore", invalid="ignore"):
        return lars.unit_columns(basis.design(x))


class SparseAlternative:
    """A quick search for a plain polynomial that fits far better than a given error."""

    def __init__(self, marginals: Sequence[Marginal], rows: int, limits: Limits) -> None:
        room = min(max(10 * rows, 100), 1_400, limits.terms)
        affordable = takewhile(lambda degree: _count(marginals, degree) <= room, _DEGREES)
        self._basis = _basis(marginals, max(affordable, default=1))

    def beat(self, x: FloatArray, y: FloatArray, error: float, rounding: float) -> IntArray | None:
        """Return terms for the (M, C) outputs whose mean squared error is clearly below `error`."""
        x = x[:_SEARCH_ROWS]
        y = y[:_SEARCH_ROWS]
        rows = len(x)
        columns = _columns(self._basis, x)
        dense_terms = min(len(columns), int(0.8 * rows), rows - 2, _MOST_CHOSEN)
        dense = lars.in_order(columns, y, np.arange(1, dense_terms), rounding)
        best = dense.columns
        lowest = dense.error / y.shape[1]
        if y.shape[1] == 1 and rows > 6:
            sparse_terms = min(rows // 2, 10 + rows // 5, 60)
            sparse = lars.least_angle(columns, y[:, 0], sparse_terms, rounding)
            # To displace a good fit, the sparse one is charged for its picking once more, in full.
            charged_error = sparse.error * lars.optimism(len(sparse.columns), len(columns), rows)
            if sparse.error <= rounding**2 or charged_error < lowest:
                best = sparse.columns
                lowest = charged_error
        if lowest < error / 4:
            return with_constant(self._basis.indices[best], self._basis.marginals)
        return None
