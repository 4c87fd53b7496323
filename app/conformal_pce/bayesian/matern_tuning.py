"""Learn the rates and the noise of a Matérn process, by its marginal likelihood with a weak prior.

The cost and its gradient are those in `likelihood`.
"""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from conformal_pce.bayesian.matern import Matern, correlations, decline
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray

# The mean and deviation of the logarithm of the distance r across an input's range, and of the noise.
_SPAN = (0.0, 2.0)
_NOISE = (-8.0, 8.0)
_FIRST_SPAN = 0.8
_FIRST_NOISE = -5.0
# With less noise, rounding would move a prediction by more than exports may differ from the service.
_LEAST_NOISE = 1e-7
_LARGEST_LOG = 7.0
_MOST_EVALUATIONS = 40
# The search holds a matrix of distances for each input, and each step's time grows with the cube of the rows.
_MOST_ROWS = 400
_MOST_CELLS = 12_000_000


def tune_matern(x: FloatArray, y: FloatArray, angles: AngleMap, levels: IntArray) -> tuple[Matern, float]:
    """Return one kernel and its noise for the (M, C) standardised outputs, whose rows are in random order.

    `levels` counts those of each categorical input, and is 0 for the others.
    """
    inputs = x.shape[1]
    rows = np.union1d(
        np.arange(min(len(x), _MOST_ROWS, int(np.sqrt(_MOST_CELLS / inputs)))),
        [y.argmin(axis=0), y.argmax(axis=0)],
    )
    placed = angles(x[rows])
    widths = np.ptp(placed, axis=1)
    steps = np.where(levels > 0, np.pi / 4 / np.maximum(levels, 1), np.pi)
    spans = np.where(widths > 0, np.minimum(widths, steps), 1.0)
    gaps = np.minimum(np.abs(placed[:, :, None] - placed[:, None]), steps[:, None, None])
    squares = np.square(gaps / spans[:, None, None])
    solution = optimize.minimize(
        _cost,
        np.append(np.full(inputs, _FIRST_SPAN), _FIRST_NOISE),
        args=(squares, y[rows] - y[rows].mean(axis=0)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_LARGEST_LOG, _LARGEST_LOG)] * inputs + [(np.log(_LEAST_NOISE), _LARGEST_LOG)],
        options={"maxfun": _MOST_EVALUATIONS, "ftol": 1e-4},
    )
    return Matern(angles, np.exp(solution.x[:-1]) / spans, steps), float(np.exp(solution.x[-1]))


def _cost(parameters: FloatArray, squares: FloatArray, z: FloatArray) -> tuple[float, FloatArray]:
    """The parameters are the logarithms of the spans and the noise. The `squares` are for spans of 1."""
    rows, outputs = z.shape
    weights = np.exp(2 * parameters[:-1])
    noise = np.exp(parameters[-1])
    distances = np.tensordot(weights, squares, 1)
    declines = decline(distances)
    matrix = correlations(distances)
    matrix.flat[:: rows + 1] += noise
    cholesky = lapack.dpotrf(matrix, lower=1, overwrite_a=1)[0]
    alpha = lapack.dpotrs(cholesky, z, lower=1)[0]
    scales = np.einsum("mc,mc->c", z, alpha) / rows
    cost = rows / 2 * np.log(scales).mean() + np.log(cholesky.diagonal()).sum()

    inverse = lapack.dpotri(cholesky, lower=1)[0]
    inverse += np.tril(inverse, -1).T
    unit_alpha = alpha / np.sqrt(scales * outputs)
    pull = inverse - unit_alpha @ unit_alpha.T
    by_spans = -weights * np.tensordot(squares, pull * declines, 2)
    gradient = np.append(by_spans, noise * pull.trace() / 2)

    means, deviations = np.array([_SPAN] * len(weights) + [_NOISE]).T
    away = (parameters - means) / deviations
    return float(cost + away @ away / 2), gradient + away / deviations
