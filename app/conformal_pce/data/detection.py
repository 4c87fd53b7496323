"""Finds groups of runs from x alone. Reading y here would spoil the bounds that the groups calibrate.

Runs are grouped if several inputs split the rows in the same way, if they repeat all their inputs, or if one
input has many arbitrary values that each recur. A full grid is not grouped, since its inputs split the rows
independently. Whatever repetition is left over, `layout` takes for levels that a query must keep to.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.data.duplicates import repeats_are_natural, row_keys
from conformal_pce.data.groups import Groups, connected
from conformal_pce.distributions.marginal import ContinuousMarginal, Marginal

# With fewer groups, leaving one out says next to nothing, and the inputs are better seen as having levels.
FEWEST_GROUPS = 5
# If a smaller share of the runs have a sibling, 95% bounds lose at most half a point of coverage.
_LEAST_SHARE = 0.1
# The widest bounds from G groups miss a new one once in G + 1 times.
GROUPS_FOR_95 = math.ceil(1 / 0.05) - 1
_FALSE_ALARMS = 1e-6
# These two bound the work on a large table.
_MOST_SEEDS, _MOST_PAIRS = 12, 2_000


def detect_groups(x: FloatArray, declared: Sequence[Marginal | None]) -> Groups | None:
    """Return the groups of (M, N) points, whose inputs have these `declared` distributions."""
    free = np.array([own is None or isinstance(own, ContinuousMarginal) for own in declared])
    if not (codes := _Codes(x, free)).of:
        return None
    for rule in (_by_linked_inputs, _by_equal_rows, _by_one_input):
        if (keys := rule(codes)) is not None and len(groups := Groups.of(keys, True)) >= FEWEST_GROUPS:
            return None if rule is _by_equal_rows and repeats_are_natural(x, declared) else groups
    return None


def linked_inputs(x: FloatArray, free: BoolArray) -> list[int]:
    """Return the `free` inputs whose values recur together far more often than chance allows."""
    codes = _Codes(x, free)
    return sorted({n for own in _linked_sets(codes) for n in own if free[n]})


def is_rounded(column: FloatArray) -> bool:
    """Whether the values fill enough of a lattice for random runs to share them as often as these do."""
    values = np.unique(column)
    needed = min(0.5, 1 - len(values) / len(column))
    gaps = np.diff(values)
    decades = 10 ** np.floor(np.log10(np.maximum(np.minimum(np.abs(values[1:]), np.abs(values[:-1])), gaps)))
    # A few values may have been written more finely than the rest.
    if len(gaps) > 2 and np.mean(np.abs(gaps / np.median(gaps) - 1) < 1e-3) > 0.5:
        return True
    # The lattice is that of a fixed number of decimals, or of significant digits.
    return any(np.mean(steps <= 1.5 * steps.min()) >= needed for steps in (gaps, gaps / decades))


def is_full_grid(x: FloatArray) -> bool:
    """Whether several inputs vary, and every combination of their values is run equally often."""
    sizes = []
    for column in x.T:
        sizes.append(len(np.unique(column)))
        if math.prod(sizes) > len(x):
            return False
    if math.prod(sizes) == max(sizes):
        return False
    counts = np.unique(row_keys(x), return_counts=True)[1]
    return len(counts) == math.prod(sizes) and counts.min() == counts.max()


class _Codes:
    """The inputs whose values recur, as whole numbers. `seeds` are those that could name enough groups."""

    def __init__(self, x: FloatArray, free: BoolArray) -> None:
        self.x, self.of, self.counts, self.all_tied = x, dict[int, IntArray](), dict[int, IntArray](), True
        self.free = free
        for n, column in enumerate(x.T):
            counts = np.unique(column, return_counts=True)[1]
            if _sibling_share(counts) < _LEAST_SHARE:
                self.all_tied = False
            elif len(counts) > 1:
                self.of[n], self.counts[n] = np.unique(column, return_inverse=True)[1], counts
        recurring = {n: np.count_nonzero(counts > 1) for n, counts in self.counts.items() if free[n]}
        seeds = sorted((n for n in recurring if recurring[n] >= FEWEST_GROUPS), key=lambda n: -recurring[n])
        self.seeds = seeds[:_MOST_SEEDS]

    def chance(self, n: int) -> float:
        """How often two rows share their value of an input."""
        return _pairs(self.counts[n]) / math.comb(len(self.x), 2)

    def expected_pairs(self, columns: Sequence[int]) -> float:
        """How many pairs of rows would be equal in all these inputs, if the inputs were independent."""
        return math.comb(len(self.x), 2) * math.prod(map(self.chance, columns))

    def keys(self, columns: Sequence[int]) -> IntArray:
        """Label the rows that are equal in all these inputs."""
        keys = self.of[columns[0]]
        for n in columns[1:]:
            if not _determines(keys, self.of[n]):
                keys = np.unique(keys * len(self.counts[n]) + self.of[n], return_inverse=True)[1]
        return keys


def _linked_sets(codes: _Codes) -> list[list[int]]:
    """Grow a set from each seed, by the inputs in which rows agree that already agree in the set."""
    found: list[list[int]] = []
    shuffle = np.random.default_rng(0).permutation(len(codes.x)) if codes.seeds else np.empty(0, np.int64)
    for seed in codes.seeds:
        if any(seed in own for own in found):
            continue
        columns = [seed]
        while more := _agreeing(codes, columns, shuffle):
            columns += more
        if not _move_as_one(codes, columns):
            found.append(columns)
    return found or _few_combinations(codes)


def _few_combinations(codes: _Codes) -> list[list[int]]:
    """Designs on a few levels agree in one input mostly by chance, and show only in all their inputs at once.

    Try all the inputs whose values recur, less at most one, which would be the one that is swept.
    """
    if len(codes.of) < 2:
        return []
    rng = np.random.default_rng(0)
    hashes = {n: rng.integers(2**63, size=len(codes.counts[n]))[own] for n, own in codes.of.items()}
    whole, best, fewest = sum(hashes.values()), [], len(codes.x)
    for swept in (None, *codes.of):
        columns = [n for n in codes.of if n != swept]
        counts = np.unique(whole if swept is None else whole - hashes[swept], return_counts=True)[1]
        if _sibling_share(counts) < 0.8 or not FEWEST_GROUPS <= len(counts) < fewest:
            continue
        # Correlated inputs also use some combinations more than others, but never so evenly as a plan does.
        expected, even = codes.expected_pairs(columns), counts.var() < 0.6 * counts.mean()
        excess = _pairs(counts) > (1 if even else 3) * expected + 4 * math.sqrt(expected) + 5
        if excess and codes.free[columns].any() and not _move_as_one(codes, columns):
            best, fewest = [columns], len(counts)
    return best


def _agreeing(codes: _Codes, columns: list[int], shuffle: IntArray) -> list[int]:
    keys = codes.keys(columns)
    order = shuffle[np.argsort(keys[shuffle], kind="stable")]
    pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    agreeing = []
    for n in (n for n in codes.of if n not in columns):
        hits, chance = (
            np.count_nonzero(codes.of[n][order[pairs]] == codes.of[n][order[pairs + 1]]),
            codes.chance(n),
        )
        # On a large table, mere correlation between rounded inputs is significant too, but is not this
        # strong.
        strong = hits > len(pairs) * min(chance + 0.3 * (1 - chance), max(5 * chance, 0.1))
        if strong and special.bdtrc(hits - 1, len(pairs), chance) < _FALSE_ALARMS:
            agreeing.append(n)
    return agreeing


def _move_as_one(codes: _Codes, columns: list[int]) -> bool:
    """An input and others that rise or fall with it, such as a count and a width, are one input."""
    order = np.argsort(codes.of[max(columns, key=lambda n: len(codes.counts[n]))], kind="stable")
    steps = (np.diff(codes.of[n][order]) for n in columns)
    return all(step.min() >= 0 or step.max() <= 0 for step in steps)


def _by_linked_inputs(codes: _Codes) -> IntArray | None:
    if not (sets := _linked_sets(codes)):
        return None
    columns = max(sets, key=len)
    keys = codes.keys(columns)
    if _sibling_share(np.bincount(keys)) < 0.7 * _sibling_share(codes.counts[columns[0]]):
        # Each run shares other inputs with its siblings, as in Saltelli's design for Sobol indices.
        return connected(*(codes.of[n] for n in columns))
    # Groups can nest, as load cases do within designs. The outermost are the independent ones.
    groups = Groups.of(keys, True)
    outer = _Codes(codes.x[groups.representatives][:, columns], np.ones(len(columns), dtype=bool))
    nested = _by_linked_inputs(outer)
    return keys if nested is None or len(np.unique(nested)) < FEWEST_GROUPS else nested[groups.labels]


def _by_equal_rows(codes: _Codes) -> IntArray | None:
    if not codes.all_tied:
        return None
    keys = codes.keys(list(codes.of))
    counts = np.bincount(keys)
    if len(codes.of) > 1:
        meant = _pairs(counts) > 3 * codes.expected_pairs(list(codes.of)) + 1
    else:
        meant = not is_rounded(codes.x[:, next(iter(codes.of))])
    return keys if _sibling_share(counts) >= _LEAST_SHARE and (meant or np.gcd.reduce(counts) > 1) else None


def _by_one_input(codes: _Codes) -> IntArray | None:
    found = []
    for n in codes.seeds:
        counts, keys = codes.counts[n], codes.of[n]
        orderly = counts.min() == counts.max() or np.count_nonzero(np.diff(keys)) == len(counts) - 1
        # One input alone is weak evidence, so it must at least give enough groups for 95% bounds.
        many = len(counts) >= GROUPS_FOR_95 and _sibling_share(counts) > 0.5
        if many and orderly and not is_rounded(codes.x[:, n]):
            found.append(keys)
    return connected(*found) if found and not is_full_grid(codes.x) else None


def _determines(keys: IntArray, other: IntArray) -> bool:
    some = np.empty(keys.max() + 1, dtype=np.int64)
    some[keys] = other
    return bool((some[keys] == other).all())


def _sibling_share(counts: IntArray) -> float:
    return float(counts[counts > 1].sum() / counts.sum())


def _pairs(counts: IntArray) -> float:
    return float((counts * (counts - 1)).sum() / 2)
