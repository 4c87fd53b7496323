import numpy as np
import pytest
from scipy.stats import qmc

from conformal_pce.distributions import Gamma, Gumbel, Integer, LogNormal, Normal, Uniform
from conformal_pce.errors import LimitError
from tests.models.cross_validated.fits import SOLVERS, band, covered, fit

MIXED = [Normal(10, 0.5), LogNormal(log_mean=0, log_std=0.4), Gamma(4, 2), Integer(1, 4), Gumbel(0, 1)]
SHAPES = {
    "none": lambda x: np.tanh(x[:, 0] - 10) * x[:, 3] + np.sin(x[:, 1] + x[:, 2] / 8),
    "log": lambda x: x[:, 1] ** 2 * np.sqrt(x[:, 2]) / x[:, 3] * np.exp(np.tanh(x[:, 0] - 10)),
}


def place(marginals, probabilities):
    return np.column_stack([marginal.ppf(p) for marginal, p in zip(marginals, probabilities.T, strict=True)])


def unit(rows, inputs, seed=0):
    return np.random.default_rng(seed).random((rows, inputs))


def relative_errors(model, x, y):
    y = y.reshape(len(x), -1)
    return np.sqrt(np.mean((model.predict(x) - y) ** 2, axis=0)) / y.std(axis=0)


@pytest.fixture(scope="module", params=SHAPES)
def mixed(request):
    x = place(MIXED, unit(120, 5))
    model = fit("auto", x, SHAPES[request.param](x), MIXED, folds=2)
    assert model.choices[0]["transform"] == request.param
    return model


@pytest.mark.parametrize("seed", range(20))
def test_lars_finds_the_three_terms_under_a_large_offset(seed):
    x = 2 * unit(50, 5, seed) - 1
    [choice] = fit("lars", x, 1000 + x[:, 0] + x[:, 1] * x[:, 2], [Uniform(-1, 1)] * 5, 2, degree=3).choices
    assert choice["indices"] == [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 1, 1, 0, 0]]
    assert choice["coefficients"] == pytest.approx([1000, 3**-0.5, 1 / 3])


def test_lars_raises_its_degree_as_far_as_it_helps_and_no_further_than_asked():
    x = unit(60, 2)
    y = (2 * x[:, 0] - 1) ** 7 + x[:, 1]
    assert fit("lars", x, y).degree == 7
    assert fit("lars", x, y, degree=4).degree <= 4


def test_lars_refuses_too_many_candidates_before_building_them():
    with pytest.raises(LimitError, match="candidate terms"):
        fit("lars", unit(40, 30), np.arange(40.0), degree=10)


def test_auto_takes_a_plain_polynomial_that_is_exact():
    x = np.random.default_rng(0).normal(size=(40, 2))
    model = fit("auto", x, x[:, 0] + x[:, 1] + x[:, 0] * x[:, 1], [Normal(0, 1)] * 2)
    [moments] = model.moments()
    assert model.choices[0]["expansion"] == "sparse"
    assert [moments.variance, *moments.first, *moments.total] == pytest.approx([3, 1, 1, 2, 2])


def test_auto_takes_the_exact_polynomial_even_where_repeats_make_any_fit_exact():
    x = np.tile([[1.0], [2.0], [3.0]], (10, 1))
    assert fit("auto", x, x, [Integer(1, 3)]).moments()[0].variance == pytest.approx(2 / 3, rel=1e-12)


def test_lars_finds_a_short_formula_in_many_rows():
    x = 2 * unit(600, 3) - 1
    [choice] = fit("lars", x, x[:, 0] * x[:, 1] + x[:, 2] ** 3, [Uniform(-1, 1)] * 3, folds=2).choices
    assert choice["indices"] == [[0, 0, 0], [0, 0, 1], [1, 1, 0], [0, 0, 3]]


def test_auto_gives_the_sobol_indices_of_ishigami_from_200_runs():
    x = np.pi * (2 * unit(200, 3) - 1)
    y = np.sin(x[:, 0]) + 7 * np.sin(x[:, 1]) ** 2 + 0.1 * x[:, 2] ** 4 * np.sin(x[:, 0])
    [found] = fit("auto", x, y, [Uniform(-np.pi, np.pi)] * 3, folds=2).moments()
    indices = np.array([*found.first, *found.total, found.second[0, 2]]) / found.variance
    np.testing.assert_allclose(indices, [0.3139, 0.4424, 0, 0.5576, 0.4424, 0.2437, 0.2437], atol=0.005)


def test_statistics_agree_with_sampling_the_surrogate(mixed):
    probabilities = qmc.Sobol(10, rng=np.random.default_rng(3)).random_base2(16)
    a, b = place(MIXED, probabilities[:, :5]), place(MIXED, probabilities[:, 5:])
    values, [found] = mixed.predict(a), mixed.moments()
    assert (found.mean, found.variance) == pytest.approx((values.mean(), values.var()), rel=0.03)
    totals = [
        np.mean((mixed.predict(np.where(own, b, a)) - values) ** 2) / 2 for own in np.eye(5, dtype=bool)
    ]
    np.testing.assert_allclose(found.total / found.variance, totals / values.var(), atol=0.02)
    assert found.total[4] < 1e-3 * found.variance


def test_gradients_match_finite_differences(mixed):
    x = place(MIXED, unit(10, 5, seed=1))
    expected = (
        np.stack([mixed.predict(x + s) - mixed.predict(x - s) for s in 1e-4 * np.eye(5)], axis=2) / 2e-4
    )
    np.testing.assert_allclose(mixed.gradient(x), expected, rtol=1e-4, atol=1e-5)


def test_far_away_the_bounds_are_finite_and_wider(mixed):
    x = np.array([[10, 1, 8, 2, 0], [1e140, 1e-140, 1e140, -1e140, 1e140], [14, 9, 60, 4, 0]])
    prediction, lower, upper = mixed.bounds(x, band(mixed, 0.1))
    assert np.isfinite([prediction, lower, upper]).all()
    assert (upper - lower)[2] > 10 * (upper - lower)[0]


def test_the_error_covariance_is_a_covariance_that_grows_away_from_the_runs(mixed):
    x = np.vstack([place(MIXED, unit(20, 5, seed=1)), [13, 5, 40, 4, 0]])
    covariance, noise = mixed.error_covariance(x)
    assert noise > 0
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * covariance.max()
    assert covariance.diagonal().argmax() == 20


def test_an_output_over_twenty_decades_is_accurate_in_each():
    x = unit(260, 2)
    y = 10 ** (-15 * x[:, 0] - 5 * x[:, 1] ** 2)
    ratios = fit("auto", x[:60], y[:60]).predict(x[60:])[:, 0] / y[60:]
    assert np.quantile(np.abs(ratios - 1), 0.9) < 0.01


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("factor", "offset"), [(1e-120, 0), (1e120, 0), (1, 1e7)])
def test_no_scale_or_offset_changes_the_bounds(solver, factor, offset):
    x = unit(60, 2)
    y = np.sin(4 * x[:, 0]) * x[:, 1] + np.random.default_rng(1).normal(0, 0.05, 60)
    plain = fit(solver, x[:40], y[:40], [Uniform(0, 1)] * 2)
    moved = fit(
        solver, x[:40] * factor + offset, y[:40] * factor + offset, [Uniform(offset, factor + offset)] * 2
    )
    found = np.array(moved.bounds(x[40:] * factor + offset, band(plain, 0.1)))
    np.testing.assert_allclose((found - offset) / factor, plain.bounds(x[40:], band(plain, 0.1)), atol=0.01)


def awkward():
    x, noise = unit(24, 3), np.random.default_rng(1).normal(size=24)
    lone = np.eye(24)[:, :1]
    return {
        "three rows": (x[:3], noise[:3]),
        "more inputs than rows": (unit(8, 20), noise[:8]),
        "a constant input": (np.column_stack([x, np.full(24, 1.5)]), x[:, 0] ** 2),
        "only constant inputs": (np.ones((24, 2)), noise),
        "collinear inputs": (np.column_stack([x[:, 0], 2 * x[:, 0], -x[:, 0]]), np.sin(x[:, 0])),
        "repeats of two levels": (x.round(), x.round() @ [1, 2, 3] + noise),
        "one row apart": (lone, noise),
        "one result apart": (x, lone),
        "zero": (x, np.zeros(24)),
        "two results": (x, x[:, 0].round()),
        "a diverged run": (x, noise + 1e30 * lone[:, 0]),
        "an outlying input": (x + 1e12 * lone, noise),
        "twin outputs": (x, np.outer(np.sin(x[:, 0]), [1, -1, 2, 1, -3, 1, 1, 5])),
    }


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", awkward())
def test_awkward_designs_give_finite_and_ordered_answers(solver, name):
    x, y = awkward()[name]
    model = fit(solver, x, y, folds=2, degree=1 if solver == "ols" else None)
    for chosen in (band(model, 0.2), band(model, 0.2, False, False, True)):
        prediction, lower, upper = model.bounds(x, chosen)
        assert np.isfinite([prediction, lower, upper]).all()
        assert np.all(lower <= upper)
    assert np.isfinite(model.gradient(x)).all()
    assert all(np.isfinite([own.mean, own.variance, *own.total]).all() for own in model.moments())
    assert model.error_covariance(x)[1] > 0


def test_a_constant_output_is_exact_and_leaves_the_other_as_it_was():
    x = unit(30, 2)
    y = np.column_stack([np.full(30, 192.53), np.sin(5 * x[:, 0] * x[:, 1])])
    both, alone = fit("auto", x, y), fit("auto", x, y[:, 1])
    found = np.array(both.bounds(x, band(both, 0.1)))
    assert np.all(found[:, :, 0] == 192.53)
    assert both.moments()[0].variance == 0
    np.testing.assert_array_equal(found[:, :, 1:], alone.bounds(x, band(both, 0.1)))


@pytest.mark.parametrize(("solver", "tolerance"), [("auto", 0.01), ("lars", 0.1)])
def test_a_curve_shares_a_few_fits_while_an_unrelated_output_keeps_its_own(solver, tolerance):
    x, times = unit(380, 4), np.linspace(0.2, 2, 300)
    y = np.column_stack(
        [(1 + x[:, :1]) * np.exp(-x[:, 1:2] * times) + x[:, 2:3] * times, np.sin(9 * x[:, 3])]
    )
    model = fit(solver, x[:80], y[:80])
    assert len(model.fold_models[-1]) <= 4
    assert model.choices[-1]["outputs_sharing_fit"] == 1
    assert max(component.weights.shape[1] for component in model.fold_models[-1]) < 12
    assert relative_errors(model, x[80:], y[80:]).max() < tolerance
    assert covered(model, x[80:], y[80:], band(model, 0.1)).mean() > 0.87
