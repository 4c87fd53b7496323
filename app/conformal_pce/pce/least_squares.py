"""Least squares with its leave-one-out residuals in closed form.

D is the (M, K) design matrix with rows d_m, D = QR, and A = (D'D)^-1 = R^-1 R^-T. Removing row m is a
rank-one change of D'D, so by the Sherman-Morrison formula the coefficients become

    c - A d_m r_m,    where r_m = e_m / (1 - h_m),

e_m is the ordinary residual and h_m = d_m' A d_m = |q_m|^2 the leverage. Putting d_m into this shows
that r_m is y_m less the prediction of the refit, which is the leave-one-out residual.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError
from conformal_pce.pce.basis import Basis

# A column that keeps less than this share of its length beside the earlier ones is one of them.
_DEPENDENT = 1e-9
# Above this leverage, 1 - h and e lose digits to cancellation and are computed another way.
HIGH_LEVERAGE = 0.999


@dataclass(frozen=True)
class LeastSquares:
    """A fit of Q outputs on one factorisation.

    `coefficients` is (K, Q), `triangle` is R, `one_minus_leverage` is 1 - h and `residuals` holds the (M, Q)
    leave-one-out residuals. Leverage 1 marks a row that alone determines some term.
    """

    basis: Basis
    coefficients: FloatArray
    triangle: FloatArray
    one_minus_leverage: FloatArray
    residuals: FloatArray

    @property
    def errors(self) -> FloatArray:
        """The (M, Q) ordinary residuals e."""
        return self.residuals * self.one_minus_leverage[:, None]


def fit_least_squares(basis: Basis, x: FloatArray, y: FloatArray) -> LeastSquares:
    """Fit on a basis whose first term is the constant, with more rows than terms.

    A term that the rows cannot tell from earlier ones is left out of the result's basis.
    """
    while True:
        q, triangle = _factorise(basis.design(x))
        kept = independent_columns(triangle)
        if len(kept) == len(basis):
            break
        del q
        basis = Basis(basis.marginals, basis.indices[kept])

    # Taking a typical value off keeps a large offset out of the residuals, and a constant exact.
    offset = np.median(y[:3], axis=0)
    errors = y - offset
    projection = q.T @ errors
    errors -= q @ projection
    coefficients = linalg.solve_triangular(triangle, projection, check_finite=False)
    coefficients[0] += offset

    one_minus_leverage = 1 - np.einsum("mk,mk->m", q, q)
    high = np.flatnonzero(one_minus_leverage < 1 - HIGH_LEVERAGE)
    one_minus_leverage[high] = 1.0
    residuals = errors / one_minus_leverage[:, None]
    for row in high.tolist():
        one_minus_leverage[row], residuals[row] = _high_leverage(row, q, triangle, coefficients, errors)
    return LeastSquares(basis, np.ascontiguousarray(coefficients), triangle, one_minus_leverage, residuals)


def _factorise(design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Q takes the design's place in memory."""
    q, triangle = linalg.qr(design, overwrite_a=True, mode="economic", check_finite=False)
    if not np.isfinite(np.vdot(triangle, triangle)):
        raise InputError(
            "overflow", "The polynomials overflow at some runs. Check the distributions and units."
        )
    return np.asarray(q, dtype=np.float64), np.asarray(triangle, dtype=np.float64)


def independent_columns(triangle: FloatArray) -> IntArray:
    """Keep columns in order, so that of several that coincide the highest degree goes."""
    # An orthonormal term has the length of the constant, which is the yardstick for one that vanishes.
    lengths = np.maximum(np.linalg.norm(triangle, axis=0), abs(triangle[0, 0]))
    floor = _DEPENDENT * lengths
    small = np.flatnonzero(np.abs(np.diag(triangle)) <= floor)
    if not len(small):
        return np.arange(len(triangle))
    # After the first dependent column the diagonal is no guide, so carry on by Gram-Schmidt.
    first = max(int(small[0]), 1)
    kept = list(range(first))
    rank = 0
    directions = np.empty((len(triangle) - first, len(triangle) - first))
    for k in range(first, len(triangle)):
        rest = triangle[first:, k].copy()
        for _ in range(2):
            rest -= (directions[:rank] @ rest) @ directions[:rank]
        length = np.linalg.norm(rest)
        if length > floor[k]:
            directions[rank] = rest / length
            rank += 1
            kept.append(k)
    return np.array(kept)


def _high_leverage(
    row: int, q: FloatArray, triangle: FloatArray, coefficients: FloatArray, errors: FloatArray
) -> tuple[float, FloatArray]:
    """Return 1 - h and the leave-one-out residuals of a row whose leverage is near or at 1."""
    # H = QQ' is a projection with He = 0. Its off-diagonal part gives h (1 - h) and h e by plain sums.
    hat = q @ q[row]
    leverage = hat[row]
    hat[row] = 0.0
    leak = float(hat @ hat)
    direction = linalg.solve_triangular(triangle, q[row], check_finite=False)
    weight = np.abs(direction) * np.linalg.norm(triangle, axis=0)
    rounding = 100 * np.finfo(float).eps * weight.sum()
    if np.sqrt(leak) > max(_DEPENDENT, rounding):
        return leak / leverage, -(hat @ errors) / leak
    # Without this row, c - A d_m r fits the others equally well for every r. A refit would drop the
    # last term that A d_m involves, so r is the value that zeroes that coefficient.
    last = np.flatnonzero(weight > 1e-7 * weight.max())[-1]
    return 0.0, coefficients[last] / direction[last]
