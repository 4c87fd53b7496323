"""The posterior under a learned prior: exact for few rows, and on a subset of centres for many."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from conformal_pce.arrays import FloatArray, IntArray
from conformal_pce.pce.solution import Solution
from conformal_pce.pce.tensor.kernel import Kernel, Sections

MOST_CENTRES = 2_000
_CANDIDATE_CENTRES, _CHECKED_ROWS, _BLOCK_ROWS = 3_000, 4_000, 1_000
_WORK = 6e10
# The weights cancel each other. Their rounding error may be this share of the output's range at most.
_ROUNDING = 5e-11


def condition(
    kernel: Kernel, noise: float, x: FloatArray, rows: IntArray, z: FloatArray, anchors: int
) -> Solution:
    """Fit the centred (M, C) columns z. The points x, in random order, are the training `rows`."""
    pool = slice(0, _CANDIDATE_CENTRES)
    matrix = Sections(kernel, x[pool], rows[pool]).matrix(x[pool])
    size = np.sqrt(np.mean(matrix.diagonal() ** 2))
    allowed = _ROUNDING * np.ptp(z, axis=0).max() / (np.finfo(float).eps * size)
    while True:
        solve = _on_all_rows if len(x) <= MOST_CENTRES else _on_some_rows
        order, weights, errors = solve(kernel, matrix, noise, x, z)
        excess = np.linalg.norm(weights, axis=0).max() / allowed
        if excess <= 1:
            break
        noise *= max(3.0, excess)

    leading = order[:anchors]
    block = matrix[np.ix_(leading, leading)] + noise * np.eye(len(leading))
    whitener = np.ascontiguousarray(lapack.dtrtri(linalg.cholesky(block, lower=True), lower=1)[0])
    variances = np.zeros(len(errors))
    if len(leading) < len(x):
        values, prior = Sections(kernel, x[leading], rows[leading]).tabulate(x[: len(errors)])
        variances = np.maximum(prior - ((whitener @ values) ** 2).sum(axis=0), 0) + noise
    variances[leading] = 1 / (whitener**2).sum(axis=0)
    sections = Sections(kernel, x[order], rows[order])
    return Solution(sections, weights, whitener, noise, np.arange(len(errors)), errors, variances)


def _pivoted(matrix: FloatArray, tolerance: float) -> tuple[IntArray, FloatArray]:
    """Order the rows by how much each adds to those before it, and stop when that is the tolerance."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance, lower=1)
    return pivots[:rank].astype(np.int64) - 1, np.asfortranarray(np.tril(factor[:rank, :rank]))


def _on_all_rows(
    kernel: Kernel, matrix: FloatArray, noise: float, x: FloatArray, z: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The leave-one-out error of row m is alpha_m / (K^-1)_mm."""
    order, cholesky = _pivoted(matrix + noise * np.eye(len(x)), 0.0)
    if len(order) < len(x):
        return _on_all_rows(kernel, matrix, 10 * noise, x, z)
    weights = np.ascontiguousarray(lapack.dpotrs(cholesky, z[order], lower=1)[0])
    root = lapack.dtrtri(cholesky, lower=1, overwrite_c=1)[0]
    errors = np.empty_like(z)
    errors[order] = weights / np.einsum("km,km->m", root, root)[:, None]
    return order, weights, errors


def _on_some_rows(
    kernel: Kernel, matrix: FloatArray, noise: float, x: FloatArray, z: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Ridge regression on the centres' sections, made orthonormal under the prior (Nystrom's method)."""
    order, cholesky = _pivoted(matrix, max(1e-3 * noise, 1e-13 * matrix.diagonal().max()))
    rank = min(len(order), MOST_CENTRES, int(np.sqrt(_WORK / len(x))))
    order, cholesky = order[:rank], np.asfortranarray(cholesky[:rank, :rank])
    sections = Sections(kernel, x[order], order)

    def features(points: FloatArray) -> FloatArray:
        values = sections.matrix(points).T
        return np.asarray(blas.dtrsm(1.0, cholesky, values, side=1, lower=1, trans_a=1, overwrite_b=1))

    gram, moments = np.asfortranarray(noise * np.eye(rank)), np.zeros((rank, z.shape[1]))
    for start in range(0, len(x), _BLOCK_ROWS):
        block = features(x[start : start + _BLOCK_ROWS])
        gram = blas.dsyrk(1.0, block, beta=1.0, c=gram, trans=1, lower=1, overwrite_c=1)
        moments += block.T @ z[start : start + _BLOCK_ROWS]
    gram.flat[:: rank + 1] *= 1 + 1e-13
    root = linalg.cholesky(gram, lower=True)
    coefficients = linalg.cho_solve((root, True), moments)

    block = features(x[:_CHECKED_ROWS])
    leverage = (linalg.solve_triangular(root, block.T, lower=True) ** 2).sum(axis=0)
    errors = (z[:_CHECKED_ROWS] - block @ coefficients) / np.maximum(1 - leverage, 1e-6)[:, None]
    weights = linalg.solve_triangular(cholesky, coefficients, lower=True, trans="T")
    return order, np.ascontiguousarray(weights), errors
