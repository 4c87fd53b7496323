"""Runs that repeat others. A duplicate stays in the fit that leaves its run out, and hides its error."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.distributions import ContinuousMarginal, Discrete, Marginal
from conformal_pce.distributions.inference import infer_marginal

# Two tables that were each saved with five digits differ by at most this share.
_FIVE_DIGITS = 1e-4
_SHARE_OF_THE_RANGE = 1e-3
_NEIGHBOURS = 6
_FEW_RUNS = 8
_FEWEST_IN_A_COPIED_TABLE = 16


def repeats_are_natural(x: FloatArray, declared: Sequence[Marginal | None]) -> bool:
    """Whether every input is discrete, so that fresh random runs would repeat as well."""
    if len(np.unique(x[:, 0])) == len(x) and declared[0] is None:
        return False
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0).tolist()
    if any(isinstance(declared[n], ContinuousMarginal) for n in varying):
        return False
    unknown = [x[:, n] for n in varying if declared[n] is None]
    if not unknown:
        return True
    if not all(isinstance(infer_marginal(column), Discrete) for column in unknown):
        return False
    # A table pasted a few times has few levels too. But chance does not repeat every row equally often,
    # and a real level recurs in runs that differ otherwise, unless it is a count.
    counts = np.unique(row_keys(x), return_counts=True)[1]
    if len(counts) >= _FEWEST_IN_A_COPIED_TABLE and np.gcd.reduce(counts) > 1:
        return False
    return len(counts) <= _FEW_RUNS or all(
        2 * len(np.unique(column)) <= len(counts) or np.all(column % 1 == 0) for column in unknown
    )


def mark_duplicates(x: FloatArray, y: FloatArray | None = None) -> BoolArray:
    """Mark the rows that repeat an earlier one, exactly or as a table saved with fewer digits does."""
    rows = x if y is None else np.hstack([x, _filled(y)])
    marked = np.zeros(len(x), dtype=bool)
    if len(np.unique(x[:, 0])) < len(x):
        marked[:] = True
        marked[np.unique(row_keys(rows), return_index=True)[1]] = False
    rest = np.flatnonzero(~marked)
    marked[rest[_rounded_copies(x[rest], rows[rest])]] = True
    return marked


def row_keys(rows: FloatArray) -> NDArray[np.void]:
    """Return one value for each row, equal exactly where the rows are."""
    # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
    rows = np.ascontiguousarray(rows + 0.0)
    return rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()


def _filled(y: FloatArray) -> FloatArray:
    """Put an output's least value, with its last digit moved, where its result is missing."""
    missing = np.isnan(y)
    if not missing.any():
        return y
    return np.where(missing, np.nextafter(np.fmin.reduce(y), -np.inf), y)


def _rounded_copies(x: FloatArray, rows: FloatArray) -> IntArray:
    """A dense design has close pairs by chance, but then has far more at ten times the distance."""
    spans = np.ptp(x, axis=0)
    # Along a direction in general position, close rows are neighbours.
    direction = np.sqrt(np.arange(2.0, len(spans) + 2)) % 1 + 0.5
    order = np.argsort((x - x[0]) / np.where(spans > 0, spans, 1.0) @ direction)
    close = _with_earlier_neighbour(x, rows, order, 1)
    if len(close) >= max(3, len(x) / 20):
        nearby = len(_with_earlier_neighbour(x, x, order, 10))
        close_in_x = len(_with_earlier_neighbour(x, x, order, 1))
        if nearby <= min(1.5 * close_in_x, 0.9 * len(x)):
            return close
    return close[:0]


def _with_earlier_neighbour(x: FloatArray, rows: FloatArray, order: IntArray, widening: float) -> IntArray:
    reach = _SHARE_OF_THE_RANGE * np.ptp(rows, axis=0)
    later_rows = []
    for lag in range(1, _NEIGHBOURS + 1):
        one = order[:-lag]
        other = order[lag:]
        # The first column alone rules out nearly every pair, at little cost.
        for columns in (slice(1), slice(x.shape[1]), slice(None)):
            values = rows[one, columns]
            tolerance = np.minimum(_FIVE_DIGITS * np.abs(values), reach[columns])
            close = (np.abs(values - rows[other, columns]) <= widening * tolerance).all(axis=1)
            one = one[close]
            other = other[close]
        later_rows.append(np.maximum(one, other))
    return np.unique(np.concatenate(later_rows))
