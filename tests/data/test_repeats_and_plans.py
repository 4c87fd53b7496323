import itertools

import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.data.duplicates import mark_duplicates
from tests.refits import uniform_inputs


def codes(result):
    """These runs are rough, and how well they are fitted is beside the point."""
    return {notice.code for notice in result.warnings} - {"poor_fit"}


def table(rows, inputs=3, seed=0):
    x = np.random.default_rng(seed).uniform(-1, 1, (rows, inputs))
    return np.column_stack([x, np.exp(x[:, 0]) * np.sin(2 * x.sum(axis=1))])


def fit(runs, **options):
    return Surrogate.fit(runs[:, :-1], runs[:, -1], **{"degree": 2} | options)


@pytest.mark.parametrize(("rows", "inputs"), [(25, 1), (25, 3), (500, 8)])
@pytest.mark.parametrize(
    "saved",
    [
        np.float32,
        np.vectorize(lambda value: float(f"{value:.5g}")),
        lambda runs: runs + 1e-13 * np.eye(runs.shape[1])[-1],
    ],
)
def test_a_table_saved_again_with_fewer_digits_is_fitted_once(saved, rows, inputs):
    runs = table(rows, inputs)
    surrogate = fit(np.vstack([runs, saved(runs)]))
    np.testing.assert_array_equal(surrogate.x, runs[:, :-1])
    assert codes(surrogate) == {"duplicate_runs"}


@pytest.mark.parametrize("rows", [20, 300, 5_000, 100_000])
@pytest.mark.parametrize("spread", [np.positive, lambda x: 1000 + x, lambda x: 1e3**x])
def test_runs_that_are_close_by_chance_are_no_duplicates(rows, spread):
    for seed in range(3):
        x = spread(table(rows, 1, seed)[:, :1])
        assert not mark_duplicates(x, x**2).any()


def test_a_few_runs_pasted_often_do_not_pass_for_discrete():
    assert len(fit(np.tile(table(12), (3, 1))).x) == 12
    assert len(fit(np.vstack([np.tile(table(25), (3, 1)), table(1)])).x) == 25


def test_replicates_with_other_results_are_kept_as_groups():
    runs = np.tile(table(50), (2, 1))
    surrogate = Surrogate.fit(runs[:, :-1], np.column_stack([runs[:, -1], np.arange(100)]), degree=2)
    assert (len(surrogate.x), codes(surrogate)) == (100, {"grouped_runs"})


@pytest.mark.parametrize("inputs", [None, uniform_inputs(3)])
def test_a_query_off_a_grid_is_warned_of_whatever_the_declared_distributions(inputs):
    x = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
    surrogate = Surrogate.fit(x, x[:, 0] ** 3, inputs=inputs, degree=2)
    assert not codes(surrogate.predict(x)) | codes(surrogate.predict(x[0]))
    assert codes(surrogate.predict([0.5, 0, 0])) == {"between_levels"}
    assert "planned_runs" in codes(surrogate.statistics())


def test_a_query_that_moves_two_inputs_of_a_one_at_a_time_study_is_warned_of():
    x = 0.1 + np.vstack([np.outer(np.linspace(-0.9, 0.9, 10), axis) for axis in np.eye(3)])
    surrogate = Surrogate.fit(x, x.prod(axis=1), inputs=uniform_inputs(3), degree=2)
    assert not codes(surrogate.predict([0.1, 0.55, 0.1]))
    assert codes(surrogate.predict([0.7, 0.55, 0.1])) == {"untested_combination"}


def test_random_runs_are_no_plan():
    surrogate = fit(table(40), inputs=uniform_inputs(3))
    assert not codes(surrogate) | codes(surrogate.predict(table(500, seed=1)[:, :-1]))


def test_a_usual_mark_is_named_even_when_it_is_not_far_off():
    runs = table(40)
    runs[:, -1] = 450 + 60 * runs[:, -1]
    runs[[4, 9], -1] = -999
    assert "rows 4, 9." in fit(runs).warnings[0].message
