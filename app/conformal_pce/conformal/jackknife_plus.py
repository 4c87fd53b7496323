"""Exact jackknife+ bounds for least squares, without the M x n matrix of leave-one-out predictions.

With the notation of `pce.least_squares`, the model without row m predicts mu(x) - g_m(x) r_m, where
g_m(x) = d(x)' A d_m. For radii w_m (|r_m| for the plain method) and rank k, the bounds are

    upper = mu(x) + the k-th smallest of w_m - g_m(x) r_m,
    lower = mu(x) - the k-th smallest of w_m + g_m(x) r_m.

By Cauchy-Schwarz, |g_m(x)| <= sqrt(h(x) h_m). So for any reach >= sqrt(h(x)), both values of row m lie in
w_m +- reach sqrt(h_m) |r_m|. If the answer lies in some window, a row whose bracket is wholly outside the
window only has to be counted, which leaves a few dozen rows to multiply and partition.

The window from the k-th smallest lower end to the k-th smallest upper end always holds the answer. But
a typical g_m is sqrt(K) times smaller than its bound, so a narrower window is tried first. A result
that lands inside it is proven exact by the same counting, and the few other points are done again.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.conformal.quantiles import weighted_quantile

# Reaches are rounded up to a ladder with this many rungs to a doubling, so that points share shortlists.
_RUNGS = 2
_BLOCK_CELLS = 30_000
_MOST_CACHED_ROWS = 250_000
_LOOSEST_CHEAP_REACH = 2.0
# The first window allows each row this many typical shifts.
_LIKELY_SHIFTS = 2.0
_LAST_RUNG = 200
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Scores:
    """The (M, Q) residuals r and radii w. `name` tells them from others used with the same design."""

    residuals: FloatArray
    radii: FloatArray
    name: object


@dataclass(frozen=True)
class _Shortlist:
    """The rows that can hold an answer inside the window, and its position among them, from 0.

    `signed` holds their residuals for the lower bound, and the negatives for the upper.
    """

    rows: IntArray
    signed: FloatArray
    radii: FloatArray
    position: int
    least: float = -math.inf
    most: float = math.inf


@dataclass(frozen=True, kw_only=True)
class _GroupShortlist:
    """The same for groups. Row i moves by d(x)' `shifts[places[i]]`, and `tail` of the weight lies above."""

    shifts: FloatArray
    places: IntArray
    radii: FloatArray
    weights: FloatArray
    tail: float
    least: float
    most: float


_List = TypeVar("_List", _Shortlist, _GroupShortlist)


class _Pruner(ABC, Generic[_List]):
    """Jackknife+ for one design (M, K) with factor `triangle`. It overwrites the design.

    Row m of `influence` is A d_m.
    """

    def __init__(self, design: FloatArray, triangle: FloatArray) -> None:
        lengths = np.einsum("mk,mk->m", design, design)
        q = blas.dtrsm(1.0, triangle, design, side=1, overwrite_b=True)
        leverage = np.einsum("mk,mk->m", q, q)
        self._root_leverage = np.sqrt(leverage)
        self.influence = np.ascontiguousarray(
            blas.dtrsm(1.0, triangle, q, side=1, trans_a=1, overwrite_b=True)
        )

        singular = linalg.svdvals(triangle, check_finite=False)
        # Rounding in g and in h grows with the condition number. The brackets widen to match.
        self._margin = 1 + 1e-9 + 8 * len(triangle) * np.finfo(float).eps * singular[0] / singular[-1]
        # h(x) <= |d(x)|^2 / sigma_min^2 costs K flops, not K^2, and is tight on a generous design.
        self._norm_factor = singular[-1] ** -2.0
        looseness = np.mean(np.sqrt(lengths * self._norm_factor / leverage))
        tight = looseness <= _LOOSEST_CHEAP_REACH
        self._whitener = None if tight else np.asfortranarray(linalg.inv(triangle, check_finite=False))
        self._likely_share = min(1.0, _LIKELY_SHIFTS / math.sqrt(len(triangle)))
        self._shortlists: dict[tuple[object, ...], _List] = {}
        self._cached_rows = 0

    def offsets(self, design: FloatArray, scores: Scores, rank: float) -> FloatArray:
        """Return (2, n, Q): how far each lower bound lies below, and each upper above, the prediction."""
        result = np.empty((2, len(design), scores.radii.shape[1]))
        for rung, points, terms in self._ladder(design):
            for output in range(scores.radii.shape[1]):
                likely = self._shortlist(scores, output, rank, rung, self._likely_share)
                offsets = self._select(terms, likely)
                missed = ((offsets < likely.least) | (offsets > likely.most)).any(axis=0)
                if missed.any():
                    certain = self._shortlist(scores, output, rank, rung, 1.0)
                    offsets[:, missed] = self._select(terms[missed], certain)
                result[:, points, output] = offsets
        return result

    def _ladder(self, design: FloatArray) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield each rung of the ladder with its points and their rows of the design."""
        if self._whitener is None:
            whitened = design
            factor = self._norm_factor
        else:
            whitened = blas.dtrmm(1.0, self._whitener, design, side=1)
            factor = 1.0
        leverage = np.einsum("nk,nk->n", whitened, whitened)
        heights = _RUNGS / 2 * np.log2(leverage * factor)
        # fmin also sends a point that overflowed to the last rung, where nothing is pruned.
        rungs = np.ceil(np.fmin(heights, _LAST_RUNG)).astype(np.int16)
        for rung in np.unique(rungs).tolist():
            points = np.flatnonzero(rungs == rung)
            yield rung, points, design.T.take(points, axis=1).T

    def _shortlist(self, scores: Scores, output: int, rank: float, rung: int, share: float) -> _List:
        key = scores.name, output, rank, rung, share
        shortlist = self._shortlists.get(key)
        if shortlist is not None:
            return shortlist
        reach = math.inf if rung == _LAST_RUNG else 2 ** (rung / _RUNGS) * self._margin
        residuals = scores.residuals[:, output]
        shortlist, size = self._prune(residuals, scores.radii[:, output], rank, reach, share)
        if self._cached_rows > _MOST_CACHED_ROWS:
            self._shortlists = {}
            self._cached_rows = 0
        self._shortlists[key] = shortlist
        self._cached_rows += size + 25
        return shortlist

    @abstractmethod
    def _prune(
        self, residuals: FloatArray, radii: FloatArray, rank: float, reach: float, share: float
    ) -> tuple[_List, int]:
        """Return the shortlist for a window of this `share` of the largest shifts, and its size in rows."""

    @abstractmethod
    def _select(self, design: FloatArray, shortlist: _List) -> FloatArray:
        """Return the (2, n) offsets that a shortlist gives."""


class JackknifePlus(_Pruner[_Shortlist]):
    """Leaves out one row at a time."""

    def offsets_at(self, row: FloatArray, scores: Scores, rank: float) -> list[list[float]]:
        """Return each output's two `offsets` for one row of the design, in as few array calls as can be."""
        if self._whitener is None:
            leverage = row.dot(row) * self._norm_factor
        else:
            whitened = row.dot(self._whitener)
            leverage = whitened.dot(whitened)
        height = _RUNGS / 2 * math.log2(leverage)
        rung = math.ceil(height) if height < _LAST_RUNG else _LAST_RUNG
        result = []
        for output in range(scores.radii.shape[1]):
            for share in (self._likely_share, 1.0):
                shortlist = self._shortlist(scores, output, rank, rung, share)
                values = shortlist.signed * self.influence.take(shortlist.rows, axis=0).dot(row)
                values += shortlist.radii
                values.partition(shortlist.position)
                offsets = values[:, shortlist.position].tolist()
                if shortlist.least <= min(offsets) and max(offsets) <= shortlist.most:
                    break
            result.append(offsets)
        return result

    def _select(self, design: FloatArray, shortlist: _Shortlist) -> FloatArray:
        weights = self.influence.take(shortlist.rows, axis=0)
        weights *= shortlist.signed[0, :, None]
        count = len(design)
        step = max(8, _BLOCK_CELLS // len(weights))
        result = np.empty((2, count))
        buffer = np.empty((2, min(step, count), len(weights)))
        for points in blocks(count, step):
            values = buffer[:, : count - points.start]
            shifts = np.matmul(design[points], weights.T, out=values[0])
            np.subtract(shortlist.radii, shifts, out=values[1])
            shifts += shortlist.radii
            values.partition(shortlist.position)
            result[:, points] = values[:, :, shortlist.position]
        return result

    def _prune(
        self, residuals: FloatArray, radii: FloatArray, rank: float, reach: float, share: float
    ) -> tuple[_Shortlist, int]:
        place = int(rank) - 1
        if reach == math.inf:
            return _Shortlist(np.arange(len(radii)), _SIGNS * residuals, radii, place), len(radii)
        most_shift = reach * self._root_leverage * np.abs(residuals)
        least = float(np.partition(radii - share * most_shift, place)[place])
        most = float(np.partition(radii + share * most_shift, place)[place])
        if not most_shift.any():
            # A constant output: no row moves, so any one stands in with the known answer.
            first_row = np.zeros(1, dtype=np.int64)
            return _Shortlist(first_row, np.zeros((2, 1)), np.array([least]), 0), 1
        below = radii + most_shift < least
        rows = np.flatnonzero(~below & (radii - most_shift <= most))
        window = (-math.inf, math.inf) if share == 1 else (least, most)
        position = place - int(below.sum())
        return _Shortlist(rows, _SIGNS * residuals[rows], radii[rows], position, *window), len(rows)


class GroupedJackknifePlus(_Pruner[_GroupShortlist]):
    """Leaves out whole groups, and takes weighted quantiles.

    Without group g the prediction moves by d(x)' v_g, where v_g sums A d_m r_m over the group. That is at
    most sqrt(h(x)) |R v_g|, which gives all the rows of a group one bracket.
    """

    def __init__(self, design: FloatArray, triangle: FloatArray, labels: IntArray) -> None:
        super().__init__(design, triangle)
        self._triangle = triangle
        self._labels = labels
        self._sizes = np.bincount(labels)
        self._weights = 1 / self._sizes[labels]

    def _prune(
        self, residuals: FloatArray, radii: FloatArray, rank: float, reach: float, share: float
    ) -> tuple[_GroupShortlist, int]:
        labels = self._labels
        weights = self._weights
        tail = len(self._sizes) - rank
        sums = sparse.csr_array((residuals, (labels, np.arange(len(labels)))))
        shifts: FloatArray = np.asarray(sums @ self.influence)
        rows = np.arange(len(labels))
        least = -math.inf
        most = math.inf
        if reach < math.inf:
            size = np.abs(shifts).max() or 1.0
            lengths = np.linalg.norm(shifts / size @ self._triangle.T, axis=1)
            most_shift = reach * size * lengths[labels]
            least, most = weighted_quantile(radii - share * _SIGNS * most_shift, weights, tail).tolist()
            above = radii - most_shift > most
            rows = np.flatnonzero(~above & (radii + most_shift >= least))
            tail -= weights[above].sum()
        if share == 1:
            least = -math.inf
            most = math.inf
        used, places = np.unique(labels[rows], return_inverse=True)
        shortlist = _GroupShortlist(
            shifts=shifts[used],
            places=places,
            radii=radii[rows],
            weights=weights[rows],
            tail=tail,
            least=least,
            most=most,
        )
        return shortlist, len(rows) + shortlist.shifts.size // 4

    def _select(self, design: FloatArray, shortlist: _GroupShortlist) -> FloatArray:
        result = np.empty((2, len(design)))
        for points in blocks(len(design), max(8, _BLOCK_CELLS // len(shortlist.radii))):
            moves = (design[points] @ shortlist.shifts.T)[:, shortlist.places]
            values = np.array([shortlist.radii + moves, shortlist.radii - moves])
            result[:, points] = weighted_quantile(values, shortlist.weights, shortlist.tail)
        return result
