"""Other ways to get 95% bounds from a few runs. Each fit returns a function from points to bounds."""

import warnings
from collections.abc import Callable
from math import comb

import numpy as np
import openturns as ot
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.conformal import ranks

SIGNIFICANCE = 0.05
_FOLDS, _MOST_CANDIDATES = 10, 500
Pair = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def bounds_of(surrogate: Surrogate) -> Pair:
    def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        answer = surrogate.predict(points, SIGNIFICANCE)
        return answer.lower, answer.upper

    return bounds


def least_squares(x: FloatArray, y: FloatArray) -> Pair:
    """The paper's method, at the degree with the lowest leave-one-out error."""
    degrees = [d for d in range(1, 16) if comb(x.shape[1] + d, d) < len(x) - 1]
    fits = [Surrogate.fit(x, y, degree=degree) for degree in degrees]
    return bounds_of(min(fits, key=lambda fit: fit.accuracy["y"].rmse))


def gaussian_process(x: FloatArray, y: FloatArray) -> Pair:
    """scikit-learn's anisotropic Gaussian process, with its own interval."""
    predict = _process(x, y)

    def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, deviation = predict(points)
        return mean - 1.96 * deviation, mean + 1.96 * deviation

    return bounds


def gaussian_process_cv_plus(x: FloatArray, y: FloatArray) -> Pair:
    """That process refitted in ten folds, with residuals scaled by its deviation."""
    return _cv_plus(_process, x, y)


def openturns_cv_plus(x: FloatArray, y: FloatArray) -> Pair:
    """OpenTURNS' LARS expansion refitted in ten folds."""
    return _cv_plus(_sparse_expansion, x, y)


def _to_unit_box(x: FloatArray) -> Callable[[FloatArray], FloatArray]:
    middle, half = (x.max(axis=0) + x.min(axis=0)) / 2, np.ptp(x, axis=0) / 2
    return lambda points: (points - middle) / half


def _process(x: FloatArray, y: FloatArray) -> Pair:
    scaled = _to_unit_box(x)
    kernel = ConstantKernel() * RBF(np.ones(x.shape[1]), (1e-2, 1e3)) + WhiteKernel(1e-3, (1e-10, 10))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit(scaled(x), y)
    return lambda points: process.predict(scaled(points), return_std=True)


def _sparse_expansion(x: FloatArray, y: FloatArray) -> Pair:
    scaled, inputs = _to_unit_box(x), x.shape[1]
    terms = max(count for d in range(1, 13) if (count := comb(inputs + d, d)) <= _MOST_CANDIDATES)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * inputs)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
    chaos = ot.FunctionalChaosAlgorithm(scaled(x), y[:, None], basis.getMeasure(), *strategies)
    chaos.run()
    model = chaos.getResult().getMetaModel()
    return lambda points: (np.asarray(model(scaled(points)))[:, 0], np.ones(len(points)))


def _cv_plus(fit: Callable[[FloatArray, FloatArray], Pair], x: FloatArray, y: FloatArray) -> Pair:
    labels, scores, models = np.arange(len(y)) % _FOLDS, np.empty(len(y)), []
    for fold in range(_FOLDS):
        held = labels == fold
        models.append(fit(x[~held], y[~held]))
        mean, scale = models[-1](x[held])
        scores[held] = np.abs(y[held] - mean) / scale
    k = ranks.rank(SIGNIFICANCE, len(y)) - 1

    def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        means, scales = np.transpose([model(points) for model in models], (1, 2, 0))
        centres, radii = means.take(labels, axis=1), scales.take(labels, axis=1) * scores
        return -np.partition(radii - centres, k)[:, k], np.partition(centres + radii, k)[:, k]

    return bounds
