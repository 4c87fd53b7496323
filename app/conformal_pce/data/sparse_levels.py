"""Levels that hardly any run has, and pairs of levels that no run has.

Chance leaves some of both in any small random design. Those are not singled out: the held-out runs meet them
as often as a query does, so the bounds allow for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.data import support
from conformal_pce.data.dataset import Dataset
from conformal_pce.distributions import ContinuousMarginal

# How often a random query may meet a level, or a pair, that was singled out by chance.
_RARE_BY_CHANCE = 0.005
_UNTRIED_BY_CHANCE = 0.012
_FALSE_ALARMS = 1e-3
# A level with no more runs than these is rare, or uncommon. If the uncommon levels of all the inputs together
# have a larger share of the runs, their errors have a say in the bounds, and none counts as rare.
_RARE_RUNS = 4
_UNCOMMON_RUNS = 8
_SHARE_WITH_A_SAY = 0.1
# A number with more levels than the first is a scale, on which the neighbours speak for a rare value. One
# with more than the second is as good as continuous.
_LEVELS_OF_A_SWITCH = 4
_MOST_LEVELS = 32
# Less joins inputs that agree by chance, and more allows combinations that cannot be run.
_LEAST_EVIDENCE_OF_A_TIE = 20


@dataclass(frozen=True)
class Levels:
    """The sorted `values` that the runs have of input n, and the number of runs at each that is `rare`."""

    n: int
    values: FloatArray
    rare: IntArray

    def places(self, x: FloatArray) -> IntArray:
        """Return each point's position among the values, or -1 if it has none of them."""
        column = x[:, self.n]
        nearest = np.searchsorted(self.values[:-1] / 2 + self.values[1:] / 2, column)
        return np.where(support.off_levels(self.values, column), -1, nearest)


@dataclass(frozen=True)
class Pair:
    """Two inputs, with a table that marks their `untried` combinations.

    They are `tied` if one fixes the other, as a material fixes its density and its stiffness.
    """

    first: Levels
    second: Levels
    untried: BoolArray
    tied: bool


def at_untried_pairs(pairs: Sequence[Pair], x: FloatArray) -> BoolArray:
    """Mark the (n, N) values that are part of an untried combination."""
    stepped = {levels.n: levels for pair in pairs for levels in (pair.first, pair.second)}
    places = {n: levels.places(x) for n, levels in stepped.items()}
    marks = np.zeros(x.shape[::-1], dtype=bool)
    for pair in pairs:
        rows = places[pair.first.n]
        columns = places[pair.second.n]
        untried = pair.untried[rows, columns]
        if untried.any():
            untried &= (rows >= 0) & (columns >= 0)
            marks[[pair.first.n, pair.second.n]] |= untried
    return marks.T


def stepped_inputs(dataset: Dataset) -> list[Levels]:
    """Return the levels of the categories, and of the numbers that take only a few values."""
    variables = dataset.variables
    stepped = {}
    for n, marginal in enumerate(variables.marginals):
        if not isinstance(marginal, ContinuousMarginal):
            values, counts = np.unique(marginal.nearest(dataset.x[:, n]), return_counts=True)
            if len(values) > 1 and (n in variables.categories or len(values) <= _MOST_LEVELS):
                stepped[n] = (values, counts)
    uncommon = {}
    for n, (values, counts) in stepped.items():
        is_scale = n not in variables.categories and len(values) > _LEVELS_OF_A_SWITCH
        # Equally likely levels would leave it so few runs with this chance.
        chances = special.bdtr(counts, len(dataset), 1 / len(counts))
        stands_out = (chances < _RARE_BY_CHANCE / len(stepped)) & (not is_scale)
        uncommon[n] = np.where(stands_out & (counts <= _UNCOMMON_RUNS), counts, 0)
    have_a_say = sum(counts.sum() for counts in uncommon.values()) > _SHARE_WITH_A_SAY * len(dataset)
    most_runs = 0 if have_a_say else _RARE_RUNS
    return [
        Levels(n, values, np.where(uncommon[n] <= most_runs, uncommon[n], 0))
        for n, (values, _) in stepped.items()
    ]


def untried_pairs(dataset: Dataset, stepped: list[Levels]) -> list[Pair]:
    """Return the pairs of inputs with a combination that no run has, and that a random query hardly has."""
    categories = dataset.variables.categories
    snapped = dataset.variables.distribution.nearest(dataset.x)
    places = {levels.n: levels.places(snapped) for levels in stepped}
    independent = slice(None) if dataset.groups is None else dataset.groups.representatives
    tests = len(stepped) * (len(stepped) - 1) / 2
    pairs = []
    for first, second in combinations(stepped, 2):
        shape = (len(first.values), len(second.values))
        cells = places[first.n] * shape[1] + places[second.n]
        counts = _table(cells, shape)
        if counts.all():
            continue
        tied = _is_tied(counts)
        unordered = first.n in categories and second.n in categories
        if tied or _stands_out(_table(cells[independent], shape), unordered, tests):
            pairs.append(Pair(first, second, counts == 0, tied))
    return pairs


def _is_tied(counts: IntArray) -> bool:
    tried = np.count_nonzero(counts)
    # Rare levels agree by chance, so only runs off the commonest level count as evidence.
    commonest = max(counts.sum(axis=0).max(), counts.sum(axis=1).max())
    evidence = 2 * (counts.sum() - commonest) - tried
    return bool(tried == max(counts.shape) and evidence >= _LEAST_EVIDENCE_OF_A_TIE)


def _stands_out(counts: IntArray, unordered: bool, tests: float) -> bool:
    """Whether the empty cells of one of so many tables are worth a caution."""
    total = counts.sum()
    # Each cell's share, and its chance to be empty, if the two inputs were independent.
    shares = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / total**2
    empty = (1 - shares) ** total
    # A binomial tail bounds that of cells with unequal chances.
    so_many_empty = special.bdtrc(np.count_nonzero(counts == 0) - 1, counts.size, empty.mean())
    avoid_each_other = so_many_empty < _FALSE_ALARMS / tests
    if avoid_each_other and unordered:
        # No neighbouring level speaks for such a cell, however often a query may fall in one.
        return True
    # The share of runs that would be doubted if they were left out (Good and Turing).
    chance = _share_alone(counts)
    if not avoid_each_other:
        chance = max(chance, float((shares * empty).sum()))
    return bool(chance <= _UNTRIED_BY_CHANCE / tests)


def _table(cells: IntArray, shape: tuple[int, int]) -> IntArray:
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def _share_alone(counts: IntArray) -> float:
    levels_recur = np.outer(counts.sum(axis=1) > 1, counts.sum(axis=0) > 1)
    return float(np.count_nonzero((counts == 1) & levels_recur) / counts.sum())
