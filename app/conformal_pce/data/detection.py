"""Finds groups of runs from x alone. Reading y here would spoil the bounds that the groups calibrate.

Runs are grouped if several inputs split the rows in the same way, if they repeat all their inputs, or if one
input has many arbitrary values that each recur. The runs of a group are equal in those inputs, or form one
of the `families`: a tie alone never joins two groups. A full grid is not grouped, since its inputs split the
rows independently. Whatever repetition is left over, `layout` takes for levels that a query must keep to.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.data.duplicates import repeats_are_natural, row_keys
from conformal_pce.data.families import SMALL_SHARE, find_families
from conformal_pce.data.groups import Groups
from conformal_pce.distributions.marginal import ContinuousMarginal, Marginal

# With fewer groups, leaving one out says next to nothing, and the inputs are better seen as having levels.
FEWEST_GROUPS = 5
# If a smaller share of the runs have a sibling, 95% bounds lose at most half a point of coverage.
_LEAST_SHARE = 0.1
# The widest bounds from G groups miss a new one once in G + 1 times.
GROUPS_FOR_95 = math.ceil(1 / 0.05) - 1
_FALSE_ALARMS = 1e-6
# A value is a default if it has over this many times the runs of the input's average value.
_DEFAULT_EXCESS = 5
# Ties alone join distinct designs only if this share of the designs then have a sibling.
_NEARLY_ALL = 0.8
# These two bound the work on a large table.
_MOST_SEEDS = 12
_MOST_PAIRS = 2_000


def detect_groups(x: FloatArray, declared: Sequence[Marginal | None]) -> Groups | None:
    """Return the groups of (M, N) points, whose inputs have these `declared` distributions."""
    free = np.array([marginal is None or isinstance(marginal, ContinuousMarginal) for marginal in declared])
    codes = _Codes(x, free)
    if not codes.of:
        return None
    for rule in (_by_linked_inputs, _by_equal_rows, _by_one_input):
        keys = rule(codes)
        if keys is None:
            continue
        groups = Groups.of(keys, detected=True)
        if len(groups) >= FEWEST_GROUPS:
            return None if rule is _by_equal_rows and repeats_are_natural(x, declared) else groups
    return None


def linked_inputs(x: FloatArray, free: BoolArray) -> list[int]:
    """Return the `free` inputs whose values recur together far more often than chance allows."""
    codes = _Codes(x, free)
    return sorted({n for columns in _linked_sets(codes) for n in columns if free[n]})


def is_rounded(column: FloatArray) -> bool:
    """Whether the values fill enough of a lattice for random runs to share them as often as these do."""
    values = np.unique(column)
    needed = min(0.5, 1 - len(values) / len(column))
    gaps = np.diff(values)
    if len(gaps) > 2:
        # A few values may have been written more finely than the rest.
        is_usual_gap = np.abs(gaps / np.median(gaps) - 1) < 1e-3
        if np.mean(is_usual_gap) > 0.5:
            return True
    magnitudes = np.minimum(np.abs(values[1:]), np.abs(values[:-1]))
    decades = 10 ** np.floor(np.log10(np.maximum(magnitudes, gaps)))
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
        self.x = x
        self.free = free
        self.of: dict[int, IntArray] = {}
        self.counts: dict[int, IntArray] = {}
        self.all_tied = True
        for n, column in enumerate(x.T):
            counts = np.unique(column, return_counts=True)[1]
            if _sibling_share(counts) < _LEAST_SHARE:
                self.all_tied = False
            elif len(counts) > 1:
                self.of[n] = np.unique(column, return_inverse=True)[1]
                self.counts[n] = counts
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
    sets: list[list[int]] = []
    shuffle = np.random.default_rng(0).permutation(len(codes.x)) if codes.seeds else np.empty(0, np.int64)
    for seed in codes.seeds:
        if any(seed in linked for linked in sets):
            continue
        columns = [seed]
        while more := _agreeing(codes, columns, shuffle):
            columns += more
        if not _move_as_one(codes, columns):
            sets.append(columns)
    return sets or _few_combinations(codes)


def _few_combinations(codes: _Codes) -> list[list[int]]:
    """Designs on a few levels agree in one input mostly by chance, and show only in all their inputs at once.

    Try all the inputs whose values recur, less at most one, which would be the one that is swept.
    """
    if len(codes.of) < 2:
        return []
    rng = np.random.default_rng(0)
    hashes = {}
    for n, keys in codes.of.items():
        hash_of_each_value = rng.integers(2**63, size=len(codes.counts[n]))
        hashes[n] = hash_of_each_value[keys]
    whole = sum(hashes.values())
    best = []
    fewest = len(codes.x)
    for swept in (None, *codes.of):
        columns = [n for n in codes.of if n != swept]
        counts = np.unique(whole if swept is None else whole - hashes[swept], return_counts=True)[1]
        if _sibling_share(counts) < 0.8 or not FEWEST_GROUPS <= len(counts) < fewest:
            continue
        # Correlated inputs also use some combinations more than others, but never so evenly as a plan does.
        even = counts.var() < 0.6 * counts.mean()
        expected = codes.expected_pairs(columns)
        excess = _pairs(counts) > (1 if even else 3) * expected + 4 * math.sqrt(expected) + 5
        if excess and codes.free[columns].any() and not _move_as_one(codes, columns):
            best = [columns]
            fewest = len(counts)
    return best


def _agreeing(codes: _Codes, columns: list[int], shuffle: IntArray) -> list[int]:
    """Return the other inputs in which rows agree far more often than by chance, if they agree in these."""
    keys = codes.keys(columns)
    is_telling = _telling(np.bincount(keys))
    rows = shuffle[is_telling[keys[shuffle]]]
    order = rows[np.argsort(keys[rows], kind="stable")]
    pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    agreeing = []
    for n, values in codes.of.items():
        if n in columns:
            continue
        is_telling = _telling(codes.counts[n])
        tried = pairs[is_telling[values[order[pairs]]]]
        hits = np.count_nonzero(values[order[tried]] == values[order[tried + 1]])
        counts = codes.counts[n][is_telling]
        chance = 2 * _pairs(counts) / (counts.sum() * (len(values) - 1))
        # On a large table, mere correlation between rounded inputs is significant too, but is not this
        # strong.
        strong = hits > len(tried) * min(chance + 0.3 * (1 - chance), max(5 * chance, 0.1))
        if strong and special.bdtrc(hits - 1, len(tried), chance) < _FALSE_ALARMS:
            agreeing.append(n)
    return agreeing


def _telling(counts: IntArray) -> BoolArray:
    """Mark all values but defaults, such as zeros, of which unrelated runs often have several at once."""
    return counts <= _DEFAULT_EXCESS * float(counts.mean())


def _move_as_one(codes: _Codes, columns: list[int]) -> bool:
    """An input and others that rise or fall with it, such as a count and a width, are one input."""
    finest = max(columns, key=lambda n: len(codes.counts[n]))
    order = np.argsort(codes.of[finest], kind="stable")
    steps = (np.diff(codes.of[n][order]) for n in columns)
    return all(step.min() >= 0 or step.max() <= 0 for step in steps)


def _by_linked_inputs(codes: _Codes) -> IntArray | None:
    sets = _linked_sets(codes)
    if not sets:
        return None
    columns = max(sets, key=len)
    designs = Groups.of(codes.keys(columns), detected=True)
    if len(designs) == len(codes.x):
        return find_families([codes.of[n] for n in columns])
    # Groups can nest, as load cases do within designs. The outermost are the independent ones.
    outer = _Codes(codes.x[designs.representatives][:, columns], np.ones(len(columns), dtype=bool))
    for rule in (_by_linked_inputs, _by_one_input, _by_ties):
        nested = rule(outer)
        if nested is not None and len(np.unique(nested)) >= FEWEST_GROUPS:
            return nested[designs.labels]
    return designs.labels if _sibling_share(designs.sizes) >= _LEAST_SHARE else None


def _by_ties(codes: _Codes) -> IntArray | None:
    """Without their repeats, designs may no longer show that their inputs are linked, yet form families.

    Chance leaves many designs alone or gathers many around a default, so neither may happen here.
    """
    families = find_families(list(codes.of.values())) if codes.of else None
    if families is None:
        return None
    sizes = np.bincount(families)
    are_small = sizes.max() <= SMALL_SHARE * len(families)
    return families if are_small and _sibling_share(sizes) >= _NEARLY_ALL else None


def _by_equal_rows(codes: _Codes) -> IntArray | None:
    if not codes.all_tied:
        return None
    keys = codes.keys(list(codes.of))
    counts = np.bincount(keys)
    if len(codes.of) > 1:
        meant = _pairs(counts) > 3 * codes.expected_pairs(list(codes.of)) + 1
    else:
        meant = not is_rounded(codes.x[:, next(iter(codes.of))])
    if _sibling_share(counts) < _LEAST_SHARE:
        return None
    return keys if meant or np.gcd.reduce(counts) > 1 else None


def _by_one_input(codes: _Codes) -> IntArray | None:
    partitions = []
    for n in codes.seeds:
        counts = codes.counts[n]
        keys = codes.of[n]
        orderly = counts.min() == counts.max() or np.count_nonzero(np.diff(keys)) == len(counts) - 1
        # One input alone is weak evidence, so it must at least give enough groups for 95% bounds.
        many = len(counts) >= GROUPS_FOR_95 and _sibling_share(counts) > 0.5
        if many and orderly and not is_rounded(codes.x[:, n]):
            partitions.append(keys)
    return find_families(partitions) if partitions and not is_full_grid(codes.x) else None


def _determines(keys: IntArray, other: IntArray) -> bool:
    some = np.empty(keys.max() + 1, dtype=np.int64)
    some[keys] = other
    return bool((some[keys] == other).all())


def _sibling_share(counts: IntArray) -> float:
    return float(counts[counts > 1].sum() / counts.sum())


def _pairs(counts: IntArray) -> float:
    return float((counts * (counts - 1)).sum() / 2)
