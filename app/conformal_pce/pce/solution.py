"""What a solver hands to calibration: functions, their weights, and how far to trust them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from conformal_pce.common.arrays import FloatArray
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares

MOST_INDUCING = 320
"""The error variance is worked out from at most this many functions, the inducing points of a kernel.

Its table and the work of each prediction grow with the square of this, and it is exact up to this many runs.
"""


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A linear fit of C columns on R functions.

    The `whitener` acts on the first A functions and, with `noise`, gives the
    variance of the error up to a factor. `errors` (m, C) and `variances` (m,) are the leave-one-out
    errors and that variance at the first m training rows. A variance is `in_doubt` if it may say nothing.
    """

    expansion: Expansion
    weights: FloatArray
    whitener: FloatArray
    noise: float
    errors: FloatArray
    variances: FloatArray
    in_doubt: bool = False

    @classmethod
    def of_least_squares(cls, fit: LeastSquares, x: FloatArray, most_functions: int) -> "Solution":
        """The variance of a new residual is 1 plus the leverage."""
        size = min(most_functions, len(fit.basis))
        whitener = linalg.solve_triangular(fit.triangle[:size, :size], np.eye(size)).T.copy()
        one_minus_leverage = fit.one_minus_leverage
        if size < len(fit.basis):
            leading = Basis(fit.basis.marginals, fit.basis.indices[:size]).evaluate(x, whitener.T)
            one_minus_leverage = 1 - np.einsum("mk,mk->m", leading, leading)
        variances = 1 / np.maximum(one_minus_leverage, 1e-6)
        return cls(
            expansion=fit.basis,
            weights=fit.coefficients,
            whitener=whitener,
            noise=1.0,
            errors=fit.residuals,
            variances=variances,
            in_doubt=size < len(fit.basis),
        )
