"""Pick a few columns of a design matrix: least angle regression, then least squares on each prefix.

This is the hybrid LARS of Blatman and Sudret (2011), with one more step: terms that the final fit does
not need are dropped again, which LARS alone never does.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from conformal_pce.common.arrays import FloatArray, IntArray

# A unit column that keeps less than this length beside the chosen ones is a combination of them.
# A smaller bound admits columns that are mostly rounding, and a larger one refuses useful ones.
_DEPENDENT = 1e-7
# A path goes on for this many terms past 1.5 times its best length. More can find a later minimum, for time.
_LEAST_PATIENCE = 15
# Most terms that are picked are real, so only this power of the optimism is charged. A higher power drops
# real terms, and a lower one keeps terms that fit noise.
_OPTIMISM_POWER = 0.5


@dataclass(frozen=True)
class Selection:
    """The chosen columns, the constant aside, and their corrected leave-one-out mean squared error."""

    columns: IntArray
    error: float


class _Growing:
    """A least-squares fit of centred data that takes one unit column at a time, by Gram-Schmidt.

    If the columns are picked by looking at y, `candidates` is how many there were to pick from.
    """

    def __init__(self, y: FloatArray, most: int, candidates: int = 0) -> None:
        self._candidates = candidates
        self.size = 0
        self.q = np.empty((most, len(y)))
        self.residual = y - y.mean(axis=0)
        self._one_minus_leverage = np.full(len(y), 1 - 1 / len(y))
        self.inverse = np.zeros((most, most))
        self._trace = 1.0

    def add(self, column: FloatArray) -> bool:
        """Take the column unless it depends on those already taken."""
        k = self.size
        q = self.q[:k]
        overlap = q @ column
        rest = column - overlap @ q
        # A second pass removes what rounding left of the overlap.
        correction = q @ rest
        rest -= correction @ q
        length = float(np.sqrt(rest @ rest))
        if length < _DEPENDENT:
            return False
        fresh = np.divide(rest, length, out=self.q[k])
        self.inverse[k, :k] = (overlap + correction) @ self.inverse[:k, :k] / -length
        self.inverse[k, k] = 1 / length
        self._trace += self.inverse[k] @ self.inverse[k]
        self.residual -= np.multiply.outer(fresh, fresh @ self.residual)
        self._one_minus_leverage -= fresh * fresh
        self.size += 1
        return True

    def error(self) -> float:
        """The leave-one-out error, raised for the number and the collinearity of terms (Chapelle, 2002)."""
        rows = len(self.residual)
        errors = self.residual.T / np.maximum(self._one_minus_leverage, 1e-9)
        error = np.vdot(errors, errors) * (1 + self._trace / rows) / (rows - self.size - 1)
        return float(error * optimism(self.size, self._candidates, rows) ** _OPTIMISM_POWER)


def optimism(count: int, candidates: int, rows: int) -> float:
    """Return about how far picking the best `count` of the `candidates` lowers the error on pure noise."""
    if not (count and candidates):
        return 1.0
    exponent = 2 * count * math.log(math.e * candidates / count) / rows
    return math.exp(min(exponent, 100))


def unit_columns(design: FloatArray) -> FloatArray:
    """Return the columns as rows, centred and of length 1. One that is constant or not finite becomes 0."""
    with np.errstate(all="ignore"):
        centred = design.T - design.mean(axis=0)[:, None]
        lengths = np.sqrt(np.einsum("km,km->k", centred, centred))
        rounding = 1e-9 * np.maximum(np.abs(design[0]), 1e-100)
        usable = np.isfinite(lengths) & (lengths > rounding)
        centred /= lengths[:, None]
    centred[~usable] = 0.0
    return np.asarray(centred)


def least_angle(columns: FloatArray, y: FloatArray, most: int, rounding: float) -> Selection:
    """Choose at most `most` of the unit `columns` for one output whose values are exact to `rounding`."""
    fit = _Growing(y, most, len(columns))
    best = _best_prefix(fit, _least_angle_order(columns, fit, most), rounding)
    if best.error == np.inf or not len(best.columns):
        return best
    kept = _needed(columns[best.columns], y, rounding, threshold=np.log(len(y)))
    refit = _Growing(y, len(kept), len(columns))
    taken = (k for k in best.columns[kept].tolist() if refit.add(columns[k]))
    pruned = _best_prefix(refit, taken, rounding, patience=most)
    return pruned if pruned.error <= best.error else best


def in_order(columns: FloatArray, y: FloatArray, order: IntArray, rounding: float) -> Selection:
    """Choose the best leading part of `order`, for one output or for several."""
    fit = _Growing(y, len(order))
    taken = (k for k in order.tolist() if fit.add(columns[k]))
    return _best_prefix(fit, taken, rounding, patience=len(order))


def _best_prefix(
    fit: _Growing, taken: Iterator[int], rounding: float, patience: int = _LEAST_PATIENCE
) -> Selection:
    """Draw columns from `taken`, which adds each to `fit`, and keep as many as gave the lowest error."""
    floor = rounding**2
    order = []
    count = 0
    lowest = max(fit.error(), floor)
    for column in taken:
        order.append(column)
        error = max(fit.error(), floor)
        if error < lowest:
            count = len(order)
            lowest = error
        if lowest == floor or len(order) > 1.5 * count + patience:
            break
    return Selection(np.array(order[:count], dtype=np.int64), lowest)


def _least_angle_order(columns: FloatArray, fit: _Growing, most: int) -> Iterator[int]:
    """Add columns to `fit` in the order of Efron et al. (2004), and yield each."""
    correlations = columns @ fit.residual
    waiting = np.asarray(columns.any(axis=1))
    rates = np.zeros(len(columns))
    signs = np.zeros(most)
    # The size of the correlation that all the chosen columns share, and that no other exceeds.
    largest = float(np.abs(correlations).max(initial=0.0))
    # Earlier columns have lower degrees, and win ties that only rounding would decide.
    handicap = 1 + 1e-9 * np.arange(len(columns)) / max(len(columns), 1)
    steps = -np.abs(correlations) / handicap
    while fit.size < most and waiting.any() and largest > 0:
        column = int(np.where(waiting, steps, np.inf).argmin())
        waiting[column] = False
        if not fit.add(columns[column]):
            continue
        yield column
        # Along the equiangular direction every chosen correlation falls at rate 1, the others at `rates`.
        k = fit.size
        signs[k - 1] = np.sign(correlations[column])
        share_of_direction = fit.inverse[k - 1, :k] @ signs[:k]
        rates += share_of_direction * (columns @ fit.q[k - 1])
        rising = np.maximum(largest - correlations, 0) / np.maximum(1 - rates, 1e-12)
        falling = np.maximum(largest + correlations, 0) / np.maximum(1 + rates, 1e-12)
        steps = np.minimum(rising, falling) * handicap
        step = float(steps.min(where=waiting, initial=largest))
        correlations -= step * rates
        largest -= step


def _needed(columns: FloatArray, y: FloatArray, rounding: float, threshold: float) -> IntArray:
    """Drop the least significant column while its squared t statistic is under the threshold."""
    q, triangle = linalg.qr(columns.T, mode="economic", check_finite=False)
    centred = y - y.mean()
    root = linalg.solve_triangular(triangle, np.eye(len(columns)), check_finite=False)
    projection = q.T @ centred
    residual = centred - q @ projection
    variance = max(residual @ residual / (len(y) - len(columns) - 1), rounding**2)
    kept = np.arange(len(columns))
    while len(kept):
        lengths = np.einsum("kj,kj->k", root, root)
        gains = (root @ projection) ** 2 / lengths
        weakest = int(gains.argmin())
        if gains[weakest] > threshold * variance:
            break
        root = root - np.outer(root @ root[weakest], root[weakest] / lengths[weakest])
        root = np.delete(root, weakest, axis=0)
        kept = np.delete(kept, weakest)
    return kept
