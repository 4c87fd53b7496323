"""The posterior mean of the Gaussian process: exact for few rows, and on a subset of centres for many.

With kernel matrix K and noise v, the mean has two forms, which are equal in exact arithmetic:

    sections:  mu(x) = k(x, X) alpha,   alpha = (K + v I)^-1 z
    modes:     mu(x) = phi(x)' w,       w = Phi' alpha = (Phi' Phi + v I)^-1 Phi' z,   where K = Phi Phi'

Sections need no truncation, and are the first choice. But rounding moves their sum by about
eps sum_r |alpha_r k(x, x_r)|, and |alpha| grows like 1 / v on a smooth function. The weights w have prior
variance 1, so they stay small. If a probe shows that rounding matters, the modes are taken, unless cutting
them off has cost accuracy. In that case v is raised until the sections are stable or no better than the
modes.

In the dual form the leave-one-out error of row m is alpha_m / [(K + v I)^-1]_mm (Rasmussen and Williams,
2006, equation 5.12). In the primal form it is the residual over 1 - leverage.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from conformal_pce.bayesian.kernel import Kernel
from conformal_pce.bayesian.matern import Matern
from conformal_pce.bayesian.modes import Modes
from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.pce.solution import Solution

# More functions fit a large table more closely, at cubic cost in the solve and linear cost in a prediction.
MOST_FUNCTIONS = 2_000
_MOST_EXACT_ROWS = MOST_FUNCTIONS
# More candidates give better centres, for quadratic memory.
_CANDIDATE_CENTRES = 3_000
# More checked rows give the local scale more errors to learn from, for more time.
_CHECKED_ROWS = 4_000
# Larger blocks trade memory for fewer calls.
_BLOCK_ROWS = 1_000
# More probes are less likely to miss the worst rounding, and each costs two evaluations.
_PROBE_ROWS = 32
# The bound on rows times functions squared. More buys accuracy on very large tables with training time.
_WORK = 6e10
# Rounding may move a prediction by this share of the output's deviation. Exports must agree within 1e-9.
# A larger share risks that agreement, and a smaller one gives up exact sections for modes or more noise.
_ROUNDING = 7e-11
# Modes are taken at once if their error is within this factor of the sections'. A larger factor gives away
# accuracy, and a smaller one spends more solves on raising the noise.
_AS_GOOD = 1.15
# A mode or centre with less than this share of the noise variance is left out. A larger share gives a smaller
# model that fits less closely.
_NEGLIGIBLE = 1e-3
# A frugal variance has at least this many inducing points, or this many combinations of modes. Fewer widen
# the bounds, and more slow them.
_FRUGAL_INDUCING = 108
_DIRECTIONS = 32
# Few rows are quick anyway, so nothing is saved on them.
_FEW_ROWS = 200
# In few inputs the variance dips at every run, so it keeps all its inducing points.
_FEW_INPUTS = 3
# This many modes are quicker than sections.
_FRUGAL_MODES = 450
# A frugal solution takes them if its error grows by no more than this factor.
_NEARLY_AS_GOOD = 1.06


def condition(
    kernel: Kernel, noise: float, x: FloatArray, rows: IntArray, z: FloatArray, inducing: int, frugal: bool
) -> Solution:
    """Fit the centred (M, C) columns z. The points x, in random order, are the training `rows`.

    A `frugal` solution has a rougher variance, and may fit a little less closely, for quicker queries.
    """
    frugal = frugal and len(x) > _FEW_ROWS
    centres = _inducing_centres(x, inducing, frugal)
    matrix = _pool_matrix(kernel, x, rows)
    solution, order = _on_sections(kernel, matrix, noise, x, rows, z, centres)

    def on_modes(most: int) -> Solution:
        ridge = _on_modes(kernel, matrix.diagonal(), noise, x, z, inducing, most)
        return replace(ridge, whitener=_projected(ridge.whitener)) if frugal else ridge

    deviation = float(np.sqrt((z**2).sum() / len(z)))
    # Queries lie further outside a small design, and rounding grows there.
    allowed = _ROUNDING * min(1.0, len(x) / 90) * min(1.0, deviation)
    excess = _rounding(solution, kernel, x, order) / allowed
    if excess <= 1:
        quicker = on_modes(_FRUGAL_MODES) if frugal else solution
        return quicker if _error(quicker) <= _NEARLY_AS_GOOD * _error(solution) else solution

    # Few rows cannot determine many modes, so their number grows with the rows.
    explicit = on_modes(min(_most_functions(len(x)), 300 + 10 * len(x)))
    while excess > 1 and _error(explicit) > _AS_GOOD * _error(solution):
        raised_noise = solution.noise * (2 + 2 * excess)
        solution, order = _on_sections(kernel, matrix, raised_noise, x, rows, z, centres)
        excess = _rounding(solution, kernel, x, order) / allowed
    return solution if excess <= 1 and _error(solution) < _error(explicit) else explicit


def condition_matern(
    kernel: Matern, noise: float, x: FloatArray, rows: IntArray, z: FloatArray, inducing: int, frugal: bool
) -> Solution:
    """`condition` for a Matérn process, whose noise is never so small that its sections are unstable."""
    centres = _inducing_centres(x, inducing, frugal and len(x) > _FEW_ROWS)
    return _on_sections(kernel, _pool_matrix(kernel, x, rows), noise, x, rows, z, centres)[0]


def _inducing_centres(x: FloatArray, inducing: int, frugal: bool) -> int:
    if frugal and x.shape[1] > _FEW_INPUTS:
        return min(inducing, max(_FRUGAL_INDUCING, 2 * len(x) // 5))
    return inducing


def _pool_matrix(kernel: Kernel | Matern, x: FloatArray, rows: IntArray) -> FloatArray:
    """The kernel between the rows that can become centres."""
    pool = slice(0, _CANDIDATE_CENTRES)
    return kernel.sections(x[pool], rows[pool]).values(x[pool])


def _projected(whitener: FloatArray) -> FloatArray:
    """A few random sums of the rows have about the same sum of squares (Johnson and Lindenstrauss)."""
    if len(whitener) <= 2 * _DIRECTIONS:
        return whitener
    mixed = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(whitener))) @ whitener
    # A rotation, which changes no sum of squares, makes them the last rows of a triangle.
    upper = linalg.qr(mixed[:, ::-1], mode="r")[0]
    lower = upper[::-1, ::-1]
    return np.ascontiguousarray(lower / np.sqrt(len(mixed)))


def _error(solution: Solution) -> float:
    return float(np.sqrt((solution.errors**2).sum(axis=1)).mean())


def _rounding(solution: Solution, kernel: Kernel, x: FloatArray, order: IntArray) -> float:
    """How far rounding can move a bound. Moving every angle by its last digit rounds everything anew."""
    probes = x[:_PROBE_ROWS]
    # Both nudges are a few units in the last place of a double.
    angles = replace(kernel.angles, gain=kernel.angles.gain * (1 + 1e-15), phase=kernel.angles.phase + 3e-16)
    nudged = replace(kernel, angles=angles).sections(x[order], order)
    values, prior = kernel.sections(x[order], order).tabulate(probes)
    nudged_values, _ = nudged.tabulate(probes)
    changes = nudged_values.T @ solution.weights - values.T @ solution.weights
    moved = np.linalg.norm(changes, axis=1).max()
    # The variance is the prior's less nearly all of it, and a width is some ten mean errors.
    width = 10 * _error(solution) * np.finfo(float).eps * prior.mean() / np.median(solution.variances)
    return float(max(moved, width))


def _most_functions(rows: int) -> int:
    return min(MOST_FUNCTIONS, int(np.sqrt(_WORK / rows)))


def _on_sections(
    kernel: Kernel | Matern,
    matrix: FloatArray,
    noise: float,
    x: FloatArray,
    rows: IntArray,
    z: FloatArray,
    inducing: int,
) -> tuple[Solution, IntArray]:
    """Fit on the sections of all the rows, or of some if they are many. Also return which, in order."""
    if len(x) <= _MOST_EXACT_ROWS:
        order, cholesky, noise = _factor(matrix, noise)
        weights, errors = _dual(order, cholesky, z)
        leading = order[:inducing]
    else:
        order, weights, errors = _nystrom(kernel, matrix, noise, x, z)
        leading = order[:inducing]
        covariance = matrix[np.ix_(leading, leading)] + noise * np.eye(len(leading))
        cholesky = linalg.cholesky(covariance, lower=True)
    inverse_root = lapack.dtrtri(cholesky[:inducing, :inducing], lower=1)[0]
    whitener = np.ascontiguousarray(inverse_root)
    variances = np.zeros(len(errors))
    if len(leading) < len(x):
        values, prior = kernel.sections(x[leading], rows[leading]).tabulate(x[: len(errors)])
        explained = ((whitener @ values) ** 2).sum(axis=0)
        variances = np.maximum(prior - explained, 0) + noise
    variances[leading] = 1 / (whitener**2).sum(axis=0)
    solution = Solution(
        expansion=kernel.sections(x[order], rows[order]),
        weights=weights,
        whitener=whitener,
        noise=noise,
        errors=errors,
        variances=variances,
    )
    return solution, order


def _on_modes(
    kernel: Kernel, prior: FloatArray, noise: float, x: FloatArray, z: FloatArray, inducing: int, most: int
) -> Solution:
    """Ridge regression on the leading modes. The variance of those left out counts as noise."""
    modes = Modes.leading(kernel, x, most, _NEGLIGIBLE * noise)
    design = modes.values(x[:_CHECKED_ROWS]).T

    def noise_beside(count: int) -> float:
        leading = design[: len(prior), :count]
        captured = np.einsum("mk,mk->m", leading, leading)
        return noise + max(float(np.median(prior - captured)), 0.0)

    if len(x) <= _MOST_EXACT_ROWS:
        order, cholesky, _ = _factor(design @ design.T, noise_beside(len(modes)))
        alpha, errors = _dual(order, cholesky, z)
        weights = design[order].T @ alpha
    else:
        weights, errors = _primal(
            lambda points: modes.values(points).T, len(modes), noise_beside(len(modes)), x, z
        )

    # With too few modes to spare beyond the rows, the variance would be flat.
    size = min(inducing, len(modes), 66 + len(x))
    unexplained = noise_beside(size)
    with_prior = np.vstack([design[:, :size] / np.sqrt(unexplained), np.eye(size)])
    q, triangle = linalg.qr(with_prior, mode="economic")
    whitener = linalg.solve_triangular(triangle, np.eye(size)).T.copy()
    leverage = np.einsum("mk,mk->m", q, q)[: len(design)]
    one_minus_leverage = np.maximum(1 - leverage, 1e-15)
    # The last terms are of no use once they add up to a sliver of the error.
    mean_squares = (design**2).mean(axis=0) * (weights**2).sum(axis=1)
    tails = np.cumsum(mean_squares[::-1])[::-1]
    sliver = 1e-2 * np.median((errors**2).sum(axis=1))
    useful = int(np.sum(tails > sliver))
    kept = np.arange(max(size, useful))
    return Solution(
        expansion=modes.only(kept),
        weights=weights[kept],
        whitener=whitener,
        noise=unexplained,
        errors=errors,
        variances=unexplained / one_minus_leverage,
    )


def _pivoted(matrix: FloatArray, tolerance: float) -> tuple[IntArray, FloatArray]:
    """Order the rows by how much each adds to those before it, and stop when that is the tolerance."""
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=tolerance, lower=1)
    order = pivots[:rank].astype(np.int64) - 1
    cholesky = np.triu(factor[:rank, :rank].T).T
    return order, cholesky


def _factor(matrix: FloatArray, noise: float) -> tuple[IntArray, FloatArray, float]:
    """Factor the matrix plus noise, with more noise if rounding leaves it singular."""
    order, cholesky = _pivoted(matrix + noise * np.eye(len(matrix)), 0.0)
    if len(order) < len(matrix):
        return _factor(matrix, 10 * noise)
    return order, cholesky, noise


def _dual(order: IntArray, cholesky: FloatArray, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """With A = K + v I, return alpha = A^-1 z in this order, and the errors alpha_m / (A^-1)_mm."""
    alpha = np.ascontiguousarray(lapack.dpotrs(cholesky, z[order], lower=1)[0])
    root = lapack.dtrtri(cholesky, lower=1)[0]
    errors = np.empty_like(z)
    errors[order] = alpha / np.einsum("km,km->m", root, root)[:, None]
    return alpha, errors


def _nystrom(
    kernel: Kernel | Matern, matrix: FloatArray, noise: float, x: FloatArray, z: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Ridge regression on some centres' sections, made orthonormal under the prior."""
    tolerance = max(_NEGLIGIBLE * noise, 1e-13 * matrix.diagonal().max())
    order, cholesky = _pivoted(matrix, tolerance)
    if not len(order):
        order = np.zeros(1, dtype=np.int64)
        cholesky = np.sqrt(matrix[:1, :1])
    rank = min(len(order), _most_functions(len(x)))
    order = order[:rank]
    cholesky = np.asfortranarray(cholesky[:rank, :rank])
    sections = kernel.sections(x[order], order)

    def features(points: FloatArray) -> FloatArray:
        values = sections.values(points).T
        return np.asarray(blas.dtrsm(1.0, cholesky, values, side=1, lower=1, trans_a=1, overwrite_b=1))

    coefficients, errors = _primal(features, rank, noise, x, z)
    weights = linalg.solve_triangular(cholesky, coefficients, lower=True, trans="T")
    return order, np.ascontiguousarray(weights), errors


def _primal(
    features: Callable[[FloatArray], FloatArray], size: int, noise: float, x: FloatArray, z: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the ridge coefficients, and the leave-one-out errors of the first rows."""
    gram = noise * np.eye(size, order="F")
    moments = np.zeros((size, z.shape[1]))
    for start in range(0, len(x), _BLOCK_ROWS):
        block = features(x[start : start + _BLOCK_ROWS])
        gram = blas.dsyrk(1.0, block, beta=1.0, c=gram, trans=1, lower=1, overwrite_c=1)
        moments += block.T @ z[start : start + _BLOCK_ROWS]
    # This keeps the matrix positive definite when the noise is below its rounding.
    gram.flat[:: size + 1] *= 1 + 1e-12
    root = linalg.cholesky(gram, lower=True, overwrite_a=True)
    coefficients = linalg.cho_solve((root, True), moments)

    errors = z[:_CHECKED_ROWS].copy()
    for rows in blocks(len(errors), _BLOCK_ROWS):
        block = features(x[:_CHECKED_ROWS][rows])
        leverage = (linalg.solve_triangular(root, block.T, lower=True) ** 2).sum(axis=0)
        residuals = errors[rows] - block @ coefficients
        errors[rows] = residuals / np.maximum(1 - leverage, 1e-6)[:, None]
    return np.ascontiguousarray(coefficients), errors
