from itertools import product

import numpy as np
import pytest

from conformal_pce.distributions import Uniform
from conformal_pce.models.cross_validated.component import evaluate
from tests.models.cross_validated.fits import SOLVERS, band, covered, fit, plain_bounds


def runs(rows, seed=0):
    x = np.random.default_rng(seed).uniform(0.5, 2, (rows, 3))
    a, b, c = x.T
    return x, np.column_stack(
        [a**3 * b / c**2, np.sin(a) * b + c, np.abs(a - b), a + b * c, np.full(rows, 192.53)]
    )


def curves(rows, seed=0):
    x = runs(rows, seed)[0]
    return x, x[:, :1] * np.sin(np.linspace(0, 2, 40) * x[:, 1:2] + x[:, 2:])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("data", [runs, curves])
def test_changing_a_rows_y_leaves_its_own_folds_model_untouched(solver, data):
    (x, y), points = data(36), data(20, seed=1)[0]
    changed = y.copy()
    changed[7] = -1e3 * (1 + np.arange(y.shape[1]))
    before, after = fit(solver, x, y), fit(solver, x, changed)
    for fold, pair in enumerate(zip(before.fold_models, after.fold_models, strict=True)):
        same = [
            np.array_equal(*(evaluate(fold_model, points, adaptive) for fold_model in pair))
            for adaptive in (0, 1)
        ]
        assert same == [fold == before.labels[7]] * 2


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("data", [runs, curves])
def test_bounds_follow_the_documented_formula_within_1e_9_of_the_spread(solver, data):
    x, y = data(70)
    model, points = fit(solver, x, y), data(40, seed=1)[0]
    for options in product([False, True], repeat=3):
        chosen = band(model, 0.1, *options)
        expected = np.array(plain_bounds(model, x, y, points, chosen, solver == "auto"))
        # A few points take all the folds in one pass, and more take them one by one.
        for count in (1, 5, 40):
            gaps = np.abs(model.bounds(points[:count], chosen) - expected[:, :count])
            assert np.all(gaps <= 1e-9 * np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), y[0]))


@pytest.mark.parametrize("solver", SOLVERS)
def test_residuals_and_scores_come_from_the_member_that_never_saw_the_row(solver):
    x, y = runs(30)
    model = fit(solver, x, y[:, 2])
    for fold, fold_model in enumerate(model.fold_models[:-1]):
        held = model.labels == fold
        predictions, scales = evaluate(fold_model, x[held], adaptive=True)
        np.testing.assert_allclose(model.residuals[held], y[held, 2:3] - predictions, atol=1e-12)
        np.testing.assert_allclose(model.scores(band(model, 0.1))[held], abs(model.residuals[held]) / scales)
    lower, upper = model.held_out_bounds(band(model, 0.2, plus=False))
    assert np.count_nonzero((lower - 1e-12 <= y[:, 2:3]) & (y[:, 2:3] <= upper + 1e-12)) == 25


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "lars"])
def test_selecting_on_pure_noise_still_covers(solver):
    shares = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        x, y = rng.random((340, 10)), rng.normal(size=340)
        model = fit(solver, x[:40], y[:40], [Uniform(0, 1)] * 10, folds=5, degree=3)
        shares.append(covered(model, x[40:], y[40:], band(model, 0.1, adaptive=solver == "auto")).mean())
    assert 0.88 <= np.mean(shares) <= 0.96


@pytest.mark.parametrize("solver", SOLVERS)
def test_adaptive_bounds_cover_each_third_when_the_noise_grows_fivefold(solver):
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.random((2_200, 2))
        y = 2 * x[:, 1] ** 2 + rng.normal(0, 0.1 + 0.4 * x[:, 0])
        model = fit(solver, x[:200], y[:200])
        inside, thirds = (
            covered(model, x[200:], y[200:], band(model, 0.05))[:, 0],
            (3 * x[200:, 0]).astype(int),
        )
        shares.append(np.bincount(thirds, inside) / np.bincount(thirds))
        _, lower, upper = model.bounds(np.array([[0.1, 0.5], [0.9, 0.5]]), band(model, 0.05))
        assert (upper - lower)[1] > 2 * (upper - lower)[0]
    assert np.mean(shares, axis=0).min() >= 0.9


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_joint_band_covers_all_outputs_at_once_and_leaves_room_for_a_constant_to_move(adaptive):
    rng = np.random.default_rng(0)
    x = rng.random((2_300, 2))
    y = np.column_stack(
        [(x[:, :1] + rng.normal(size=(2_300, 5))) * 10.0 ** np.arange(5), np.full(2_300, 4.2)]
    )
    model = fit("ols", x[:300], y[:300], folds=10)
    alone, joint = (
        covered(model, x[300:], y[300:], band(model, 0.1, True, adaptive, j)) for j in (False, True)
    )
    assert alone.all(axis=1).mean() < 0.7
    assert 0.86 < joint.all(axis=1).mean() < 0.95
    for joint in (False, True):
        centre, lower, upper = np.array(model.bounds(x[:5], band(model, 0.1, True, adaptive, joint)))[:, :, 5]
        assert np.all((centre == 4.2) & ((lower < upper) == joint))


def test_the_same_request_gives_the_same_model_and_another_seed_other_folds():
    x, y = runs(30)
    first, again, other = (fit("auto", x, y[:, 2], seed=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.bounds(x, band(first, 0.1)), again.bounds(x, band(first, 0.1)))
    assert not np.array_equal(first.labels, other.labels)


def test_the_calibration_names_the_folds():
    x, y = runs(12)
    assert [fit("ols", x, y, folds=folds, degree=1).calibration for folds in (4, 12)] == [
        "4-fold",
        "leave-one-out",
    ]
