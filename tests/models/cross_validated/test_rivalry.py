"""Fronts, contacts and poles, on which the default model must be as steady as a plain Gaussian process."""

import runpy
import warnings

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from conformal_pce import Surrogate
from conformal_pce.bayesian import matern_tuning
from conformal_pce.distributions import Uniform
from conformal_pce.models.cross_validated.probes import draw_probes
from tests.models.cross_validated.fits import band, fit, plain_bounds


def contact(x):
    return 1 + 0.2 * x[:, 0] + 50 * np.maximum(x[:, 1] * x[:, 2] + 0.3 * x[:, 3] - 0.72, 0) ** 0.3


def pole(x):
    return 1 + x[:, 3] + 1 / np.maximum(1.25 - x[:, 0] * x[:, 1] - 0.5 * x[:, 2], 0.05)


def front(x):
    return 300 + 20 * x[:, 3] + 5 * x[:, 0] + 900 * expit(40 * (x[:, 0] * x[:, 1] + 0.4 * x[:, 2] - 0.8))


def plain_process(x, y):
    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-3)
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)


@pytest.mark.parametrize("function", [contact, pole, front])
def test_the_error_is_near_that_of_a_plain_process_and_no_prediction_is_wild(function):
    for seed in range(3):
        x = np.random.default_rng([seed, 4]).random((3_130, 4))
        y = function(x)
        predicted = Surrogate.fit(x[:130], y[:130], folds=2).predict(x[130:], method="none").prediction
        plain = plain_process(x[:130], y[:130]).predict(x[130:])
        assert np.linalg.norm(predicted - y[130:]) < 1.5 * np.linalg.norm(plain - y[130:])
        assert y.min() - np.ptp(y) < predicted.min() and predicted.max() < y.max() + np.ptp(y)


def test_results_that_steepen_towards_failed_runs_keep_their_order_there_and_in_the_statistics():
    for seed in range(3):
        x = np.random.default_rng(seed).random((2_130, 4))
        cooling = 1.1 - x[:, 0] * (0.5 + x[:, 1]) + 0.2 * x[:, 2]
        y = np.where(cooling > 0.25, 25 + 3 * x[:, 3] + 12 / np.maximum(cooling, 0.25) ** 1.2, np.nan)
        surrogate = Surrogate.fit(x[:130], y[:130], folds=2)
        assert surrogate.predict(x[130:], method="none").prediction.max() < 4 * np.nanmax(y)
        assert surrogate.statistics().outputs["y"].mean < 1.5 * np.nanmean(y)


def test_a_power_law_with_noise_is_followed_into_a_corner_far_above_its_results():
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 10, (60, 3))
    y = x[:, 0] ** 2 * x[:, 1] / x[:, 2] ** 3 * rng.normal(1, 0.01, 60)
    corner = [x[:, 0].max(), x[:, 1].max(), x[:, 2].min()]
    truth = corner[0] ** 2 * corner[1] / corner[2] ** 3
    assert truth > 4 * y.max()
    predicted = Surrogate.fit(x, y, folds=2).predict([corner], method="none").prediction
    assert predicted == pytest.approx(truth, rel=0.2)


def test_a_noisy_polynomial_keeps_the_expansion_although_its_corners_lie_far_above_the_results():
    rng = np.random.default_rng(0)
    x = rng.random((1_070, 8))
    y = (x.sum(axis=1) - 4) ** 2
    surrogate = Surrogate.fit(x[:70], y[:70] + rng.normal(0, 0.01 * y.std(), 70), folds=2)
    assert np.std(surrogate.predict(x[70:], method="none").prediction - y[70:]) < 0.08 * y.std()


def test_every_point_of_an_igniting_curve_is_predicted_within_reason():
    x = np.random.default_rng(0).random((650, 5))
    delays = 60 * np.exp(2 - 3 * x[:, :1] - 1.5 * x[:, 1:2] + x[:, 2:3])
    y = 310 + 20 * x[:, 3:4] + (60 + 60 * x[:, 4:]) * expit((np.linspace(4, 60, 15) - delays) / 1.5)
    predicted = Surrogate.fit(x[:150], y[:150], folds=2).predict(x[150:], method="none").prediction
    assert predicted.max() < y.max() + np.ptp(y)
    assert (1 - np.mean((predicted - y[150:]) ** 2, axis=0) / y[150:].var(axis=0)).min() > 0.5


@pytest.fixture(scope="module")
def with_levels():
    """A contact that starts earlier for one of three materials."""
    rng = np.random.default_rng(0)
    sizes = rng.random((120, 2))
    metals = rng.integers(3, size=120)
    y = np.maximum(sizes @ [1.0, 0.7] + 0.2 * (metals == 1) - 1, 0) ** 0.5
    x = [
        [*size, ["brass", "iron", "zinc"][metal]] for size, metal in zip(sizes.tolist(), metals, strict=True)
    ]
    surrogate = Surrogate.fit(x, y, folds=3)
    assert b'"kind":"matern"' in surrogate.export("json")
    return surrogate


def test_the_gradient_the_statistics_and_the_exports_describe_the_model_that_predicts(with_levels, tmp_path):
    point = [0.6, 0.7, "iron"]
    steps = [[0.6 + 1e-6, 0.7, "iron"], [0.6, 0.7 + 1e-6, "iron"]]
    answer = with_levels.predict([point, *steps])
    slopes = (answer.prediction[1:] - answer.prediction[0]) / 1e-6
    np.testing.assert_allclose(with_levels.gradient([point]).gradient[0], [*slopes, 0], rtol=1e-3)

    sampled = with_levels.propagate(samples=20_000, method="none").outputs["y"]
    statistics = with_levels.statistics().outputs["y"]
    assert statistics.mean == pytest.approx(sampled.mean.value, rel=0.01)
    assert statistics.std == pytest.approx(sampled.std, rel=0.01)

    (tmp_path / "model.py").write_bytes(with_levels.export("python"))
    exported = runpy.run_path(str(tmp_path / "model.py"))["predict"]([point, *steps])
    with_levels.save(tmp_path / "model.json")
    loaded = Surrogate.load(tmp_path / "model.json").predict([point, *steps])
    for other in (exported, loaded):
        np.testing.assert_allclose([other.lower, other.upper], [answer.lower, answer.upper], atol=1e-9)


@pytest.mark.parametrize("count", [1, 40])
def test_bounds_of_matern_processes_follow_the_documented_formula(count):
    x = np.random.default_rng(0).random((80 + count, 4))
    y = contact(x[:80])[:, None]
    model = fit("auto", x[:80], y)
    assert model.choices[0]["expansion"] == "matern"
    chosen = band(model, 0.05)
    expected = np.array(plain_bounds(model, x[:80], y, x[80:], chosen, fenced=True), dtype=float)
    np.testing.assert_allclose(model.bounds(x[80:], chosen), expected, atol=1e-9 * y.std())


def test_the_gradient_of_the_matern_cost_is_its_slope():
    rng = np.random.default_rng(0)
    x = rng.random((3, 25))
    arguments = ((x[:, :, None] - x[:, None]) ** 2, rng.normal(size=(25, 2)))
    parameters = np.array([0.5, -0.3, 1.2, -3.0])
    slopes = optimize.approx_fprime(parameters, lambda moved: matern_tuning._cost(moved, *arguments)[0])
    np.testing.assert_allclose(matern_tuning._cost(parameters, *arguments)[1], slopes, rtol=1e-4, atol=1e-4)


def test_probes_keep_dependent_inputs_together_and_reach_the_corners_of_the_others():
    x = np.random.default_rng(0).random((100, 4))
    x[:, 1] = 4 * (x[:, 0] - 0.5) ** 2
    probes = draw_probes(x, [Uniform(0, 1)] * 4, 4_000)
    np.testing.assert_allclose(probes[:, 1], 4 * (probes[:, 0] - 0.5) ** 2)
    assert (probes[:, 2:] > 0.95).all(axis=1).any()
