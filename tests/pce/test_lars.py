import numpy as np
import pytest
from sklearn.linear_model import lars_path

from conformal_pce.pce import lars


def problem(rows, columns, noise, seed=0):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    return design, 7 + design[:, [3, 11, 17]] @ [3.0, -2.0, 1.0] + noise * rng.normal(size=rows)


@pytest.mark.parametrize("seed", range(4))
def test_columns_enter_in_the_order_of_scikit_learns_lars(seed):
    design, y = problem(40, 90, noise=1.0, seed=seed)
    columns = lars.unit_columns(design)
    expected = lars_path(columns.T, y - y.mean(), method="lar", max_iter=8)[1]
    assert list(lars._least_angle_order(columns, lars._Growing(y, 8), 8)) == list(expected)


def test_the_error_is_that_of_real_refits_times_the_correction():
    design, y = problem(30, 20, noise=0.1)
    columns = lars.unit_columns(design)
    found = lars.in_order(columns, y, np.array([3, 11, 17]), 0.0)
    kept = np.column_stack([np.full(30, 30**-0.5), columns[[3, 11, 17]].T])
    errors = [y[m] - kept[m] @ np.linalg.lstsq(np.delete(kept, m, 0), np.delete(y, m))[0] for m in range(30)]
    correction = 30 / (30 - 4) * (1 + np.trace(np.linalg.inv(kept.T @ kept)) / 30)
    assert found.error == pytest.approx(np.mean(np.square(errors)) * correction)


def test_an_exact_formula_is_found_among_more_columns_than_rows():
    design, y = problem(40, 300, noise=0.0)
    assert sorted(lars.least_angle(lars.unit_columns(design), y, 30, 1e-13).columns) == [3, 11, 17]


def test_constant_repeated_and_overflowing_columns_are_passed_over():
    design, y = problem(40, 30, noise=0.0)
    design[:, 0], design[:, 25], design[5, 1] = 0.1, -2 * design[:, 3], np.inf
    assert sorted(lars.least_angle(lars.unit_columns(design), y, 20, 1e-13).columns) == [3, 11, 17]
