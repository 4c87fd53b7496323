"""Tells the repeated values of a plan from those that chance and rounding leave.

A plan uses its levels evenly, and its combinations more evenly still. Every rule allows for a few runs that
failed, and for runs that were added off the plan.
"""

import itertools
import math

import numpy as np
from scipy import special

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.data.detection import is_full_grid, is_rounded
from conformal_pce.data.duplicates import row_keys

_MOST_LEVELS = 32
# The share of values seen once estimates how often an exchangeable query has a new one (Good and Turing).
_MOST_SEEN_ONCE = 0.1
_LEVELS_OF_A_COMPOSITE = 5
_LEAST_AT_BASELINE = 0.3
_FEWEST_ROWS = 6
# Independent inputs miss moves that were expected of this many runs about once in a thousand designs.
_MOST_MISSING_RUNS = 7
# If only a share f of the runs test a query off the plan, it is missed s / f of the time. The guarantee
# allows 2s, so a plan matters as long as it has half of the runs.
_LEAST_ON_PLAN = 0.5
# A grid that has more of its combinations than this is a full one with failed runs.
_LARGEST_FRACTION = 0.75
_BY_CHANCE = 1e-4


def find_levels(values: FloatArray, counts: IntArray, x: FloatArray) -> FloatArray | None:
    """Return the values that a query must keep to, given how often an input of x takes each of its own."""
    if _is_plan_with_extras(counts):
        return values
    return _with_skipped_steps(values, counts) if _has_levels(values, counts, x) else None


def find_baseline(values: FloatArray, counts: IntArray) -> float | None:
    """Return the centre of a design with a few levels, or else a value that many runs share."""
    if len(values) in (3, _LEVELS_OF_A_COMPOSITE) and counts.max() < counts.sum() / 2:
        return float(values[len(values) // 2]) if counts.sum() > len(values) else None
    if counts.max() < max(2, _LEAST_AT_BASELINE * counts.sum()):
        return None
    return float(values[counts.argmax()])


def find_moves(moved: BoolArray, all_inputs: bool) -> BoolArray:
    """Say for each number of moved inputs whether it was tested, or else is missing by mere chance.

    `moved` has a column for each input with a baseline, and `all_inputs` says that no other input varies.
    """
    rows, inputs = moved.shape
    counts = np.bincount(moved.sum(axis=1), minlength=inputs + 1)
    expected = np.array([float(rows)])
    for rate in moved.mean(axis=0):
        expected = np.convolve(expected, [1 - rate, rate])
    number = np.arange(inputs + 1)
    seen = counts > 0
    moving = counts[1:].sum()
    usual = int(counts[1:3].argmax()) + 1 if inputs else 0
    if usual < inputs and rows >= _FEWEST_ROWS and counts[: usual + 1].sum() >= _LEAST_ON_PLAN * rows:
        # One or two inputs at a time. A small study cannot beat chance, but has no exception and few runs at
        # rest, whereas inputs that are rarely set leave most runs at rest.
        pure = counts[usual] == moving >= rows / 2
        chance = special.bdtrc(counts[usual] - 1, moving, expected[usual] / expected[1:].sum())
        if pure or chance < _BY_CHANCE:
            # The runs that move more are extras, unless they may be random ones of a category and a flag.
            return np.asarray((number <= usual) | (seen & (number < inputs) & (not all_inputs)))
    if expected[~seen].sum() <= _MOST_MISSING_RUNS:
        return np.ones(inputs + 1, dtype=bool)
    # The baseline itself lies on every line of the plan.
    return np.asarray(seen | (number == 0))


def is_fraction(x: FloatArray) -> bool:
    """Whether the runs are part of a grid, chosen so that every two inputs are balanced against each other.

    A Latin hypercube balances each input too, but pairs their levels at random.
    """
    if len(x) < _FEWEST_ROWS or x.shape[1] < 3:
        return False
    on_plan = np.ones(len(x), dtype=bool)
    for column in x.T:
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        # Centre points and extra runs have rare values.
        on_plan &= (counts > max(1, counts.max() / 3))[places]
        if on_plan.sum() < max(_FEWEST_ROWS, _LEAST_ON_PLAN * len(x)):
            return False
    x = x[on_plan]
    codes = [np.unique(column, return_inverse=True)[1] for column in x.T]
    combinations = math.prod(int(column.max()) + 1 for column in codes)
    if len(np.unique(row_keys(x))) > _LARGEST_FRACTION * min(combinations, 1e18):
        return False
    misfit = 0.0
    freedom = 0
    for one, other in itertools.combinations(codes, 2):
        height = one.max() + 1
        width = other.max() + 1
        if height * width > 2 * len(x):
            return False
        table = np.bincount(one * width + other, minlength=height * width).reshape(height, width)
        even = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(x)
        if np.abs(table - even).max() > 1:
            return False
        misfit += ((table - even) ** 2 / even).sum()
        freedom += (height - 1) * (width - 1)
    return bool(freedom and special.chdtr(freedom, misfit) < _BY_CHANCE)


def _has_levels(values: FloatArray, counts: IntArray, x: FloatArray) -> bool:
    draws = counts.sum()
    singles = np.count_nonzero(counts == 1)
    # A small composite design has each of its two outermost levels only once.
    if len(values) <= min(_LEVELS_OF_A_COMPOSITE, 0.6 * draws) and singles <= 2:
        return True
    if singles > _MOST_SEEN_ONCE * draws:
        return False
    if len(values) <= _MOST_LEVELS or is_full_grid(x):
        return True
    # Measurements that were often, but not always, rounded have many values that occur once.
    return bool(singles <= len(values) / 3) and not is_rounded(np.repeat(values, counts))


def _is_plan_with_extras(counts: IntArray) -> bool:
    """Whether most runs share out a few values symmetrically, and the others have values of their own."""
    common = counts >= 4
    plan = counts[common]
    extras = counts[~common]
    return bool(
        2 <= len(plan) <= _MOST_LEVELS
        and plan.sum() >= _LEAST_ON_PLAN * counts.sum()
        and np.abs(plan - plan[::-1]).max() <= 1
        and plan.min() > 2 * extras.max(initial=0)
        and extras.sum() < 1.3 * len(extras)
    )


def _with_skipped_steps(values: FloatArray, counts: IntArray) -> FloatArray:
    """Random counts and rounded numbers may skip a step of their scale, which a query is then free to use."""
    # Chance makes the variance of the counts about equal to their mean, and a few failed runs far less.
    if len(values) <= _LEVELS_OF_A_COMPOSITE or counts.var() <= max(0.25, 0.15 * counts.mean()):
        return values
    span = values[-1] - values[0]
    steps = np.rint(span / np.diff(values).min())
    places = (values - values[0]) / span * steps
    if steps >= 2 * len(values) or np.abs(places - np.rint(places)).max() > 1e-3:
        return values
    scale = values[0] + np.arange(-steps, 2 * steps + 1) * (span / steps)
    scale[np.abs(scale) < 1e-6 * span] = 0
    scale[np.rint(places + steps).astype(int)] = values
    return np.asarray(scale)
