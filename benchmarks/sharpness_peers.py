"""Other ways to get 95% bounds from a few runs. Each fit returns a function from points to bounds."""

import warnings
from collections.abc import Callable
from math import comb

import numpy as np
import openturns as ot
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.conformal import ranks

SIGNIFICANCE = 0.05
_FOLDS, _MOST_CANDIDATES, _STARTS, _TREES = 10, 500, 3, 200
Pair = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


def bounds_of(surrogate: Surrogate) -> Pair:
    def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        answer = surrogate.predict(points, SIGNIFICANCE)
        return answer.lower, answer.upper

    return bounds


def fit_peers(x: FloatArray, y: FloatArray) -> dict[str, list[Pair]]:
    """Each family of peers, with every variant of it that suits these runs."""
    return {
        "ols": [_least_squares(x, y)],
        "OpenTURNS": [_cv_plus(_sparse_expansion, x, y)],
        "Matérn": [own for smoothness in (1.5, 2.5, np.inf) for own in _process_bounds(x, y, smoothness)],
        "Matérn, ln y": [_exponential(own) for own in _process_bounds(x, np.log(y), 2.5)]
        if y.min() > 0
        else [],
        "Trees": [_trees(x, y)],
    }


def matern_process(x: FloatArray, y: FloatArray, starts: int, length: float = 1.0) -> Pair:
    """The mean and deviation of a Matérn 5/2 process with a length for each input, and noise."""
    process, scaled = _process(x, y, 2.5, starts, length), _to_unit_box(x)
    return lambda points: process.predict(scaled(points), return_std=True)


def _least_squares(x: FloatArray, y: FloatArray) -> Pair:
    """The paper's method, at the degree with the lowest leave-one-out error."""
    degrees = [d for d in range(1, 16) if comb(x.shape[1] + d, d) < len(x) - 1]
    fits = [Surrogate.fit(x, y, degree=degree) for degree in degrees]
    return bounds_of(min(fits, key=lambda fit: fit.accuracy["y"].rmse))


def _to_unit_box(x: FloatArray) -> Callable[[FloatArray], FloatArray]:
    middle, half = (x.max(axis=0) + x.min(axis=0)) / 2, np.ptp(x, axis=0) / 2
    return lambda points: (points - middle) / np.where(half > 0, half, 1)


def _process(
    x: FloatArray, y: FloatArray, smoothness: float, starts: int, length: float = 1.0
) -> GaussianProcessRegressor:
    shape = Matern(np.full(x.shape[1], length), (1e-2, 1e3), nu=smoothness)
    kernel = ConstantKernel() * shape + WhiteKernel(1e-3, (1e-10, 10))
    process = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=starts - 1, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return process.fit(_to_unit_box(x)(x), y)


def _process_bounds(x: FloatArray, y: FloatArray, smoothness: float) -> list[Pair]:
    """A process with its own interval, and with one sized by its standardised leave-one-out errors."""
    process, scaled = _process(x, y, smoothness, _STARTS), _to_unit_box(x)
    scores = np.abs(process.alpha_) / np.linalg.norm(np.linalg.inv(process.L_), axis=0)

    def predict(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        return process.predict(scaled(points), return_std=True)

    return [_around(predict, 1.96), _around(predict, _quantile(scores))]


def _trees(x: FloatArray, y: FloatArray) -> Pair:
    """Extremely randomised trees, with their out-of-bag errors over the trees' spread as the scores."""
    forest = ExtraTreesRegressor(_TREES, bootstrap=True, random_state=0).fit(x, y)
    seen = np.array([np.isin(np.arange(len(y)), own) for own in forest.estimators_samples_])

    def predict(points: FloatArray, hidden: object = False) -> tuple[FloatArray, FloatArray]:
        each = np.ma.array([tree.predict(points) for tree in forest.estimators_], mask=hidden)
        return np.asarray(each.mean(axis=0)), np.asarray(each.std(axis=0)) + 0.01 * y.std()

    mean, spread = predict(x, seen)
    return _around(predict, _quantile(np.abs(y - mean) / spread))


def _quantile(scores: FloatArray) -> float:
    return np.sort(scores)[ranks.rank(SIGNIFICANCE, len(scores)) - 1]


def _around(predict: Pair, multiple: float) -> Pair:
    def bounds(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, deviation = predict(points)
        return mean - multiple * deviation, mean + multiple * deviation

    return bounds


def _exponential(bounds: Pair) -> Pair:
    return lambda points: tuple(np.exp(bounds(points)))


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
