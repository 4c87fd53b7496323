"""The residuals of least squares when whole groups of rows are left out, in closed form.

With the notation of `least_squares`, a group has the rows D_g = Q_g R and the ordinary residuals e_g.
Removing them is a change of low rank, so by the Woodbury identity the refit has

    residuals     r_g = (I - Q_g Q_g')^-1 e_g = e_g + Q_g (I - Q_g' Q_g)^-1 Q_g' e_g
    coefficients  c - A D_g' r_g

The second form of r_g is the cheaper one for a group with more rows than terms. The coefficients follow from
the normal equations alone, so they also hold for a group that alone decides a term, whose r_g is singular
here and comes from a real refit.
"""

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray, blocks
from conformal_pce.pce.least_squares import HIGH_LEVERAGE, LeastSquares, independent_columns

_BLOCK_CELLS = 250_000


def group_residuals(fit: LeastSquares, x: FloatArray, y: FloatArray, labels: IntArray) -> FloatArray:
    """Return (M, Q): each y less its prediction by the fit without its group."""
    errors = fit.errors
    terms = len(fit.basis)
    sizes = np.bincount(labels)
    rows_by_group = np.argsort(labels, kind="stable")
    starts = np.cumsum(sizes) - sizes
    residuals = np.empty_like(y)
    for size in np.unique(sizes).tolist():
        # Groups of one size are solved together. Each line of `groups` lists the rows of one.
        groups = rows_by_group[starts[sizes == size, None] + np.arange(size)]
        cells_per_group = size * max(terms, y.shape[1])
        for block in blocks(len(groups), max(1, _BLOCK_CELLS // cells_per_group)):
            rows = groups[block]
            design = fit.basis.design(x[rows.ravel()])
            q = blas.dtrsm(1.0, fit.triangle, design, side=1, overwrite_b=True)
            q_by_group = np.ascontiguousarray(q).reshape(-1, size, terms)
            residuals[rows], deciding = _closed_form(q_by_group, errors[rows])
            for group in rows[deciding]:
                residuals[group] = _refit(fit, x, y, group)
    return residuals


def _closed_form(q: FloatArray, errors: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Take (G, n, K) rows of Q. Also say which groups are too close to singular."""
    wide = q.shape[1] <= q.shape[2]
    q_transposed = q.transpose(0, 2, 1)
    gram = q @ q_transposed if wide else q_transposed @ q
    # The traces of all groups sum to K, so few groups need their eigenvalues.
    deciding = np.trace(gram, axis1=1, axis2=2) > HIGH_LEVERAGE
    deciding[deciding] = np.linalg.eigvalsh(gram[deciding])[:, -1] > HIGH_LEVERAGE
    gram[deciding] = 0.0
    complement = np.eye(gram.shape[1]) - gram
    if wide:
        residuals = np.linalg.solve(complement, errors)
    else:
        residuals = errors + q @ np.linalg.solve(complement, q_transposed @ errors)
    return np.asarray(residuals, dtype=np.float64), deciding


def _refit(fit: LeastSquares, x: FloatArray, y: FloatArray, held: IntArray) -> FloatArray:
    """Fit the other rows, without the terms that they cannot tell from earlier ones."""
    others = np.delete(np.arange(len(x)), held)
    terms = len(fit.basis)
    offset = np.median(y[others[:3]], axis=0)
    # Rows of zeros change nothing, and keep the triangle square if few rows are left.
    augmented = np.zeros((max(len(others), terms), terms + y.shape[1]), order="F")
    augmented[: len(others), :terms] = fit.basis.design(x[others])
    augmented[: len(others), terms:] = y[others] - offset
    factor = linalg.qr(augmented, mode="raw", overwrite_a=True, check_finite=False)[1]
    triangle = np.asarray(factor[:terms], dtype=np.float64)
    kept = independent_columns(triangle[:, :terms])
    q, square = linalg.qr(triangle[:, kept], mode="economic", check_finite=False)
    coefficients = linalg.solve_triangular(square, q.T @ triangle[:, terms:], check_finite=False)
    predictions = fit.basis.design(x[held])[:, kept] @ coefficients
    return np.asarray(y[held] - offset - predictions)
