import numpy as np
import pytest
from mapie.regression import CrossConformalRegressor
from scipy import linalg
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut

from conformal_pce import Surrogate
from conformal_pce.conformal import jackknife_plus
from conformal_pce.study.functions import OTL
from tests.refits import exact_rank, legendre_design, refit_bounds, uniform_inputs

NOISES = {
    "normal": lambda rng, rows: rng.normal(size=rows),
    "heavy": lambda rng, rows: rng.standard_cauchy(rows),
    "ties": lambda rng, rows: rng.choice([-1.0, 1.0], rows),
}


def assert_same_bounds(result, lower, upper, tolerance=1e-9):
    size = np.maximum(np.abs(lower), np.abs(upper))
    assert np.max(np.abs(result.lower - lower) / size) < tolerance
    assert np.max(np.abs(result.upper - upper) / size) < tolerance


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("seed", range(12))
def test_bounds_equal_those_of_real_refits(seed, noise):
    rng = np.random.default_rng(seed)
    inputs, degree = rng.integers(1, 5), rng.integers(0, 4)
    terms = legendre_design(np.zeros((1, inputs)), degree).shape[1]
    rows = max(20, terms + rng.choice([2, terms, 4 * terms, 150]))
    x = rng.uniform(-1, 1, (rows, inputs))
    y = (noise != "ties") * np.sin(3 * x.sum(axis=1)) + NOISES[noise](rng, rows)
    surrogate = Surrogate.fit(x, y, inputs=uniform_inputs(inputs), degree=degree)
    for batch in (1, 7, 700):
        queries = rng.uniform(-1, 1, (batch, inputs)) * rng.choice([1, 1, 3, 1000], (batch, 1))
        significance = rng.choice([0.05, 0.1, 0.18, 0.33, 0.5])
        for method in ("jackknife+", "jackknife"):
            expected = refit_bounds(x, y, degree, queries, significance, method)
            assert_same_bounds(surrogate.predict(queries, significance, method=method), *expected)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("significance", [0.05, 0.1, 0.2])
def test_bounds_equal_mapies_leave_one_out_plus(noise, significance):
    rng = np.random.default_rng(1)
    x, queries = rng.uniform(-1, 1, (83, 3)), rng.uniform(-1, 1, (200, 3)) * rng.choice([1, 30], (200, 1))
    y = np.exp(x[:, 0]) * x[:, 1] + NOISES[noise](rng, 83)
    peer = CrossConformalRegressor(
        LinearRegression(fit_intercept=False), 1 - significance, method="plus", cv=LeaveOneOut()
    )
    _, bounds = peer.fit_conformalize(legendre_design(x, 2), y).predict_interval(legendre_design(queries, 2))
    result = Surrogate.fit(x, y, inputs=uniform_inputs(3), degree=2).predict(queries, significance)
    assert_same_bounds(result, bounds[:, 0, 0], bounds[:, 1, 0])


def unpruned(surrogate, queries, significance):
    fit = surrogate._trained.fits[0].model.least_squares
    at, residuals = fit.basis.design(queries), fit.residuals[:, 0]
    q = linalg.solve_triangular(fit.triangle, fit.basis.design(surrogate.x).T, trans="T")
    centres = at @ fit.coefficients - (at @ linalg.solve_triangular(fit.triangle, q)) * residuals
    k = exact_rank(significance, len(residuals))
    return np.sort(centres - abs(residuals))[:, -k], np.sort(centres + abs(residuals))[:, k - 1]


@pytest.mark.parametrize(("spread", "degree"), [(1, 2), (0.3, 5), (0.05, 4), (0.02, 5)])
def test_pruning_changes_nothing_but_rounding_however_bad_the_conditioning(spread, degree):
    rng = np.random.default_rng(2)
    x = 0.5 * (1 - spread) + spread * rng.uniform(-1, 1, (900, 3))
    y = np.cos(x.sum(axis=1)) + 1e-3 * rng.standard_t(2, 900)
    surrogate = Surrogate.fit(x, y, inputs=uniform_inputs(3), degree=degree)
    queries = np.vstack([x[:300] + 1e-3 * spread, rng.uniform(-1, 1, (300, 3))])
    rounding = 1e-13 + 1e-16 * np.linalg.cond(surrogate._trained.fits[0].model.least_squares.triangle)
    assert_same_bounds(surrogate.predict(queries), *unpruned(surrogate, queries, 0.05), rounding)


def test_a_first_window_that_misses_is_made_good(monkeypatch):
    monkeypatch.setattr(jackknife_plus, "_LIKELY_SHIFTS", 1e-3)
    x, y = OTL.sample(400, np.random.default_rng(3))
    surrogate, queries = Surrogate.fit(x, y, degree=2), OTL.sample(20_000, np.random.default_rng(4))[0]
    assert_same_bounds(surrogate.predict(queries), *unpruned(surrogate, queries, 0.05), 1e-12)
    for point in queries[:50, None]:
        assert_same_bounds(surrogate.predict(point), *unpruned(surrogate, point, 0.05), 1e-12)


@pytest.mark.parametrize("method", ["jackknife", "jackknife+"])
def test_coverage_is_close_to_nominal_from_both_sides(method):
    covered = []
    for seed in range(150):
        x, y = OTL.sample(540, np.random.default_rng(seed))
        result = Surrogate.fit(x[:140], y[:140], degree=2).predict(x[140:], 0.1, method=method)
        covered.append(np.mean((result.lower <= y[140:]) & (y[140:] <= result.upper)))
    assert 0.89 < np.mean(covered) < 0.915


def test_normalized_scores_give_the_absolute_bounds_and_report_their_scale():
    x, y = OTL.sample(100, np.random.default_rng(5))
    surrogate = Surrogate.fit(x, y, degree=2)
    scales = {"sample": y.std(ddof=1), "coefficients": surrogate.statistics().outputs["y"].std}
    for variance, scale in scales.items():
        result = surrogate.predict(x, score="normalized", variance=variance)
        np.testing.assert_array_equal(result.upper, surrogate.predict(x).upper)
        assert result.score_scale == pytest.approx([scale])
