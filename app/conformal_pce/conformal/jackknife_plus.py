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
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from conformal_pce.common.arrays import FloatArray, IntArray

# Reaches are rounded up to a ladder with this many steps to a doubling, so that points share shortlists.
_STEPS = 2
_BLOCK_CELLS = 30_000
_MOST_CACHED_ROWS = 250_000
_LOOSEST_CHEAP_REACH = 2.0
# The first window allows each row this many typical shifts.
_LIKELY_SHIFTS = 2.0
_LAST_LEVEL = 200
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True)
class Scores:
    """The (M, Q) residuals r and radii w. `name` tells them from others used with the same kernel."""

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


class JackknifePlus:
    """The pruned kernel for one design (M, K) with factor `triangle`. It overwrites the design.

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
        tight = np.mean(np.sqrt(lengths * self._norm_factor / leverage)) <= _LOOSEST_CHEAP_REACH
        self._whitener = None if tight else np.asfortranarray(linalg.inv(triangle, check_finite=False))
        self._likely_share = min(1.0, _LIKELY_SHIFTS / math.sqrt(len(triangle)))
        self._shortlists: dict[tuple[object, ...], _Shortlist] = {}
        self._cached_rows = 0

    def offsets(self, design: FloatArray, scores: Scores, rank: int) -> FloatArray:
        """Return (2, n, Q): how far each lower bound lies below, and each upper above, the prediction."""
        result = np.empty((2, len(design), scores.radii.shape[1]))
        for level, points, terms in self._groups(design):
            for output in range(scores.radii.shape[1]):
                likely = self._shortlist(scores, output, rank, level, self._likely_share)
                found = self._select(terms, likely)
                missed = ((found < likely.least) | (found > likely.most)).any(axis=0)
                if missed.any():
                    certain = self._shortlist(scores, output, rank, level, 1.0)
                    found[:, missed] = self._select(terms[missed], certain)
                result[:, points, output] = found
        return result

    def offsets_at(self, row: FloatArray, scores: Scores, rank: int) -> list[list[float]]:
        """Return each output's two `offsets` for one row of the design, in as few array calls as can be."""
        reach = (
            row.dot(row) * self._norm_factor
            if self._whitener is None
            else (z := row.dot(self._whitener)).dot(z)
        )
        steps = _STEPS / 2 * math.log2(reach)
        level, result = math.ceil(steps) if steps < _LAST_LEVEL else _LAST_LEVEL, []
        for output in range(scores.radii.shape[1]):
            for share in (self._likely_share, 1.0):
                shortlist = self._shortlist(scores, output, rank, level, share)
                values = shortlist.signed * self.influence.take(shortlist.rows, axis=0).dot(row)
                values += shortlist.radii
                values.partition(shortlist.position)
                found = values[:, shortlist.position].tolist()
                if shortlist.least <= min(found) and max(found) <= shortlist.most:
                    break
            result.append(found)
        return result

    def _groups(self, design: FloatArray) -> Iterator[tuple[int, IntArray, FloatArray]]:
        """Yield each step of the ladder with its points and their rows of the design."""
        if self._whitener is None:
            whitened, factor = design, self._norm_factor
        else:
            whitened, factor = blas.dtrmm(1.0, self._whitener, design, side=1), 1.0
        leverage = np.einsum("nk,nk->n", whitened, whitened)
        # fmin also sends a point that overflowed to the last level, where nothing is pruned.
        levels = np.ceil(np.fmin(_STEPS / 2 * np.log2(leverage * factor), _LAST_LEVEL)).astype(np.int16)
        for level in np.unique(levels).tolist():
            points = np.flatnonzero(levels == level)
            yield level, points, design.T.take(points, axis=1).T

    def _shortlist(self, scores: Scores, output: int, rank: int, level: int, share: float) -> _Shortlist:
        key = scores.name, output, rank, level, share
        if (shortlist := self._shortlists.get(key)) is not None:
            return shortlist
        residuals, radii = scores.residuals[:, output], scores.radii[:, output]
        if level == _LAST_LEVEL:
            shortlist = _Shortlist(np.arange(len(radii)), _SIGNS * residuals, radii, rank - 1)
        else:
            play = (2 ** (level / _STEPS) * self._margin) * self._root_leverage * np.abs(residuals)
            shortlist = _prune(residuals, radii, play, rank, share)
        if self._cached_rows > _MOST_CACHED_ROWS:
            self._shortlists, self._cached_rows = {}, 0
        self._shortlists[key] = shortlist
        self._cached_rows += len(shortlist.rows) + 25
        return shortlist

    def _select(self, design: FloatArray, shortlist: _Shortlist) -> FloatArray:
        weights = self.influence.take(shortlist.rows, axis=0)
        weights *= shortlist.signed[0, :, None]
        count, step = len(design), max(8, _BLOCK_CELLS // len(weights))
        result = np.empty((2, count))
        buffer = np.empty((2, min(step, count), len(weights)))
        for start in range(0, count, step):
            values = buffer[:, : count - start]
            shifts = np.matmul(design[start : start + step], weights.T, out=values[0])
            np.subtract(shortlist.radii, shifts, out=values[1])
            shifts += shortlist.radii
            values.partition(shortlist.position)
            result[:, start : start + step] = values[:, :, shortlist.position]
        return result


def _prune(residuals: FloatArray, radii: FloatArray, play: FloatArray, rank: int, share: float) -> _Shortlist:
    """Shortlist the rows, each within `play` of its radius, for a window of this `share` of the play."""
    least = float(np.partition(radii - share * play, rank - 1)[rank - 1])
    most = float(np.partition(radii + share * play, rank - 1)[rank - 1])
    if not play.any():
        # A constant output: no row moves, so any one stands in with the known answer.
        return _Shortlist(np.zeros(1, dtype=np.int64), np.zeros((2, 1)), np.array([least]), 0)
    below = radii + play < least
    rows = np.flatnonzero(~below & (radii - play <= most))
    window = (-math.inf, math.inf) if share == 1 else (least, most)
    return _Shortlist(rows, _SIGNS * residuals[rows], radii[rows], rank - 1 - int(below.sum()), *window)
