"""Rough functions, on which one fold's model or one score can be wild."""

import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.conformal.fences import Fences
from tests.designs import ROUGH
from tests.models.cross_validated.fits import band, fit, plain_bounds


@pytest.mark.parametrize("name", ROUGH)
def test_bounds_stay_of_the_order_of_the_range_and_cover(name):
    inputs, rows, function = ROUGH[name]
    shares = []
    for seed in range(3):
        x = np.random.default_rng(seed).random((rows + 500, inputs))
        y, answer = function(x), Surrogate.fit(x[:rows], function(x[:rows]), folds=10).predict(x[rows:])
        assert (answer.upper - answer.lower).max() < 3 * np.ptp(y)
        shares.append(np.mean((answer.lower <= y[rows:]) & (y[rows:] <= answer.upper)))
    assert np.mean(shares) > 0.9


@pytest.fixture(scope="module")
def step_with_a_spike():
    x = np.random.default_rng(0).random((40, 2))
    y = 1.0 * (x[:, :1] > 0.5)
    y[3] = 5.0
    return x, y, fit("auto", x, y, folds=5)


def test_a_result_beyond_its_folds_fences_is_reached_by_the_widest_bounds(step_with_a_spike):
    x, _, model = step_with_a_spike
    for plus in (True, False):
        assert model.bounds(x, band(model, 1 / 41, plus))[2].min() >= 5 - 1e-9
    lower, upper = model.held_out_bounds(band(model, 1 / 41, plus=False))
    assert lower[3] <= 5 <= upper[3] + 1e-9


@pytest.mark.parametrize("significance", [1 / 41, 0.05, 0.3])
@pytest.mark.parametrize("plus", [True, False])
def test_fenced_bounds_follow_the_documented_formula_inside_the_runs_and_far_outside(
    step_with_a_spike, significance, plus
):
    (x, y, model), points = step_with_a_spike, np.random.default_rng(1).uniform(-1, 2, (50, 2))
    chosen = band(model, significance, plus)
    expected = plain_bounds(model, x, y, points, chosen, fenced=True)
    np.testing.assert_allclose(model.bounds(points, chosen), np.array(expected, dtype=float), atol=1e-8)


def test_the_fences_give_way_to_a_model_that_is_sure_of_a_result_beyond_all_the_runs():
    x = np.random.default_rng(0).uniform(1, 2, (50, 4))
    corner, truth = np.array([[2, 2, 1.0, 1.0]]), 2**3.5 * 2**2.2
    y = x[:, 0] ** 3.5 * x[:, 1] ** 2.2 / x[:, 2] ** 3 / x[:, 3] ** 1.7
    answer = Surrogate.fit(x, y, folds=5).predict(corner)
    assert y.max() * 1.6 < answer.lower[0] <= truth <= answer.upper[0]


def test_a_fast_wave_in_one_of_several_inputs_is_not_taken_for_noise():
    x = np.random.default_rng(0).random((140, 5))
    surrogate = Surrogate.fit(x, np.sin(70 * x[:, 0]) + x[:, 1] * x[:, 2], folds=4)
    assert surrogate.accuracy["y"].q2 > 0.9


@pytest.mark.parametrize("smooth", [True, False])
def test_the_cheaper_variance_of_a_large_fold_follows_the_documented_formula(smooth):
    x = np.random.default_rng(0).random((360, 4))
    y = np.exp(x[:, :1] * x[:, 1:2]) + (np.sin(x[:, 2:3] + x[:, 3:]) if smooth else abs(x[:, 2:3] - x[:, 3:]))
    model = fit("auto", x[:320], y[:320])
    assert model.fold_models[0][0].whitener.size < model.fold_models[-1][0].whitener.size / 4
    chosen = band(model, 0.05)
    expected = np.array(plain_bounds(model, x[:320], y[:320], x[320:], chosen, fenced=True), dtype=float)
    for count in (2, 40):
        found = model.bounds(x[320 : 320 + count], chosen)
        np.testing.assert_allclose(found, expected[:, :count], rtol=0, atol=1e-9 * y.std())
    assert np.mean((found[1] <= y[320:]) & (y[320:] <= found[2])) >= 0.9


def test_a_polynomial_does_not_learn_a_few_groups_by_heart():
    designs, times = np.random.default_rng(0).random((11, 3)), np.arange(5.0)
    x = np.column_stack([designs.repeat(5, axis=0), np.tile(times, 11)])
    surrogate = Surrogate.fit(x, np.sin(7 * x[:, 0]) + np.abs(x[:, 1] - x[:, 2]) + 0.1 * x[:, 3], folds=11)
    assert surrogate.accuracy["y"].q2 > -1


def test_an_exact_power_law_is_followed_far_above_the_greatest_result():
    x = np.random.default_rng(0).uniform(1, 2, (50, 4))
    answer = Surrogate.fit(x, x.prod(axis=1) ** 12.5, folds=3).predict(x.max(axis=0, keepdims=True))
    assert answer.prediction[0] == pytest.approx(x.max(axis=0).prod() ** 12.5, rel=0.05)
    assert answer.prediction[0] > 50 * (x.prod(axis=1) ** 12.5).max()


def test_an_end_with_a_long_tail_leaves_more_room_than_one_where_results_pile_up():
    y = np.maximum(np.random.default_rng(0).lognormal(0, 1.5, (100, 1)) - 1, 0)
    below, above = Fences.around(y, y, np.arange(100) % 2).margins[-1, :, 0] / y.max()
    assert below == pytest.approx(0.02) and above == pytest.approx(0.5)
