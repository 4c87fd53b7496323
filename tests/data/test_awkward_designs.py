import itertools

import numpy as np
import pytest

from conformal_pce import Input, InputError, Surrogate
from tests.refits import refit_bounds, uniform_inputs


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def warning(result, code):
    (message,) = (notice.message for notice in result.warnings if notice.code == code)
    return message


def assert_equals_refits(surrogate, degree, queries):
    result = surrogate.predict(queries, 0.1)
    expected = refit_bounds(surrogate.x, surrogate.y[:, 0], degree, queries, 0.1)
    np.testing.assert_allclose([result.lower, result.upper], expected, rtol=1e-9, atol=1e-10)


def test_too_few_rows_for_a_degree_names_the_rows_and_the_degree_that_fits(rng):
    with pytest.raises(InputError, match=r"needs 11 rows.*highest degree that fits is 2"):
        Surrogate.fit(rng.random((10, 2)), rng.random(10), degree=3)


@pytest.mark.parametrize("q_norm", [None, 0.9])
def test_a_huge_basis_is_refused_without_being_built(rng, q_norm, monkeypatch):
    monkeypatch.delattr("conformal_pce.models.recipe.truncated")
    with pytest.raises(InputError, match="highest degree that fits is 1"):
        Surrogate.fit(rng.random((50, 30)), rng.random(50), degree=10, q_norm=q_norm)


def test_a_grid_drops_the_terms_that_it_cannot_tell_apart(rng):
    x = np.array(list(itertools.product([-1, 0, 1], np.linspace(-1, 1, 10))))
    surrogate = Surrogate.fit(x, np.exp(x.sum(axis=1)), inputs=uniform_inputs(2), degree=3)
    assert surrogate._trained.fits[0].model.terms == 9
    assert "'x1' at 2" in warning(surrogate, "degree_capped")
    assert_equals_refits(surrogate, 3, rng.uniform(-1, 1, (20, 2)))


def test_collinear_inputs_fit_and_a_query_that_parts_them_is_flagged(rng):
    free = rng.uniform(-0.5, 0.5, (60, 2))
    x = np.column_stack([free, free.sum(axis=1)])
    surrogate = Surrogate.fit(x, np.sin(3 * free[:, 0]) + free[:, 1], inputs=uniform_inputs(3), degree=2)
    assert "Dropped 4 of 10 terms" in warning(surrogate, "terms_dropped")
    queries = np.array([[0.1, 0.2, 0.3], [0.1, 0.2, -0.3]])
    assert_equals_refits(surrogate, 2, queries)
    assert surrogate.predict(queries).extrapolated.tolist() == [1]


@pytest.mark.parametrize("others", [0.0, 1e-4])
def test_a_row_of_leverage_one_or_nearly_gives_the_bounds_of_real_refits(rng, others):
    x = np.append(others * rng.random(29), 1.0)
    surrogate = Surrogate.fit(x, rng.normal(size=30), inputs=uniform_inputs(1), degree=1)
    assert_equals_refits(surrogate, 1, np.array([[0.0], [0.5], [1.0]]))
    result = surrogate.predict([0, 1])
    assert np.all(result.upper > result.lower)
    assert others or "row 29" in warning(surrogate, "leverage_one")


def test_several_rows_of_leverage_one_give_the_bounds_of_real_refits(rng):
    x = np.column_stack([rng.uniform(-1, 1, 40), np.append(np.zeros(38), [0.5, 0.5])])
    surrogate = Surrogate.fit(x, rng.normal(size=40), inputs=uniform_inputs(2), degree=2)
    assert "rows 38, 39" in warning(surrogate, "leverage_one")
    assert_equals_refits(surrogate, 2, rng.uniform(-1, 1, (30, 2)))


@pytest.mark.parametrize("declared", [None, {"type": "uniform", "lower": 1, "upper": 2}])
def test_a_constant_input_is_reported_and_other_values_of_it_are_flagged(rng, declared):
    x = np.column_stack([rng.uniform(-1, 1, 30), np.full(30, 1.5)])
    surrogate = Surrogate.fit(x, 2 * x[:, 0], inputs=[*uniform_inputs(1), Input("x2", declared)], degree=2)
    result = surrogate.statistics().outputs["y"]
    assert (result.variance, *result.sobol_first.values()) == pytest.approx((4 / 3, 1, 0))
    assert "'x2' is constant" in warning(surrogate, "constant_input")
    assert surrogate.predict([[0, 1.5], [0, 1.6]]).extrapolated.tolist() == [1]


def test_a_constant_output_is_exact_and_leaves_its_neighbour_alone(rng):
    x = rng.random((30, 2))
    y = np.column_stack([np.full(30, 192.53), np.exp(x[:, 0])])
    surrogate = Surrogate.fit(x, y, degree=2)
    result = surrogate.predict(x)
    assert {*result.prediction[:, 0], *result.lower[:, 0], *result.upper[:, 0]} == {192.53}
    assert surrogate.statistics().outputs["y1"].sobol_total == {"x1": None, "x2": None}
    assert surrogate.accuracy["y1"].relative_error is surrogate.accuracy["y1"].q2 is None
    np.testing.assert_allclose(result.upper[:, 1], Surrogate.fit(x, y[:, 1], degree=2).predict(x).upper)


def test_failed_runs_are_left_out_and_listed(rng):
    x, y = rng.random((30, 2)), rng.random(30)
    y[[3, 11, 29]] = np.nan, np.inf, -np.inf
    surrogate, finished = Surrogate.fit(x, y, degree=2), np.isfinite(y)
    assert "rows 3, 11, 29" in warning(surrogate, "failed_runs")
    expected = Surrogate.fit(x[finished], y[finished], degree=2).predict(x).upper
    np.testing.assert_array_equal(surrogate.predict(x).upper, expected)


@pytest.mark.parametrize("mark", [1e30, -1e30, -9999.0, 1e10])
def test_marks_of_divergence_are_named(rng, mark):
    y = 100 + 10 * rng.random(30)
    y[[2, 7, 20]] = mark
    assert "rows 2, 7, 20." in warning(Surrogate.fit(rng.random(30), y, degree=1), "diverged_runs")


@pytest.mark.parametrize(
    "output", [lambda x: 10 ** (12 * x), lambda x: np.maximum(x - 0.8, 0), lambda x: (x > 0.8) * 50.0, np.sin]
)
def test_wide_ranges_and_switches_are_not_taken_for_divergence(rng, output):
    x = rng.random(60)
    assert "diverged_runs" not in {notice.code for notice in Surrogate.fit(x, output(x), degree=1).warnings}


@pytest.mark.parametrize("copies", [2, 3])
def test_runs_sent_again_are_fitted_once(rng, copies):
    x, y = rng.random((20, 2)), rng.random(20)
    surrogate = Surrogate.fit(np.tile(x, (copies, 1)), np.tile(y, copies), degree=2)
    assert "rows 20, 21" in warning(surrogate, "duplicate_runs")
    np.testing.assert_array_equal(surrogate.predict(x).upper, Surrogate.fit(x, y, degree=2).predict(x).upper)


def test_repeats_with_other_results_or_only_discrete_inputs_are_kept(rng):
    assert len(Surrogate.fit(np.tile(rng.random(20), 2), rng.random(40), degree=2).x) == 40
    levels = rng.integers(1, 4, 40)
    for inputs in (None, [Input(distribution={"type": "integer", "lower": 1, "upper": 3})]):
        assert len(Surrogate.fit(levels, levels**2, inputs=inputs, degree=1).x) == 40


def test_rows_outside_the_declared_support_are_refused_but_rounding_passes():
    with pytest.raises(InputError, match=r"'x1'.*rows 0, 1, 2, 3, 6,"):
        Surrogate.fit(np.arange(-3, 4), np.arange(7), inputs=uniform_inputs(1, 1, 2), degree=1)
    surrogate = Surrogate.fit(
        [-3.1416, 0, 3.1416], [1, 2, 4], inputs=uniform_inputs(1, -np.pi, np.pi), degree=1
    )
    assert len(surrogate.x) == 3


def test_a_query_outside_the_range_is_answered_in_place_and_listed(rng):
    x = rng.random(30)
    result = Surrogate.fit(x, 2 * x, inputs=uniform_inputs(1, 0, 1), degree=1).predict([0.0, 1.5, 1.0])
    assert result.prediction == pytest.approx([0, 3, 2])
    assert result.extrapolated.tolist() == [1]


def test_a_query_within_the_distribution_but_far_from_every_run_is_listed(rng):
    x = rng.random(100)
    surrogate = Surrogate.fit(x, x, inputs=uniform_inputs(1, 0, 100), degree=1)
    assert "1%" in warning(surrogate, "distribution_not_covered")
    assert surrogate.predict([0.5, 50]).extrapolated.tolist() == [1]


def test_queries_at_which_the_model_has_no_value_are_refused_by_row(rng):
    x = rng.lognormal(size=30)
    marginal = {"type": "lognormal", "log_mean": 0, "log_std": 1}
    with pytest.raises(InputError, match="row 1"):
        Surrogate.fit(x, x, inputs=[Input("load", marginal)], degree=2).predict([1, -1])
    with pytest.raises(InputError, match="overflows in row 2"):
        Surrogate.fit(rng.random(30), x, degree=4).predict([0.5, 0.5, 1e100])


@pytest.mark.parametrize("mean", [0, 500])
def test_runs_that_an_unbounded_distribution_could_never_produce_are_refused(rng, mean):
    marginal = {"type": "normal", "mean": mean, "std": 1}
    with pytest.raises(InputError, match="'load' cannot come from its normal"):
        Surrogate.fit(rng.uniform(100, 900, 30), rng.random(30), inputs=[Input("load", marginal)], degree=1)
