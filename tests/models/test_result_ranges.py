"""Predictions that are far beyond all the results."""

import numpy as np
import pytest

from conformal_pce import Surrogate
from tests.analysis.models import SOLVERS, UNIT, codes, fit, points

FAR = "far_beyond_results"


def far_notice(answer):
    (notice,) = (notice for notice in answer.warnings if notice.code == FAR)
    return notice


def corner_peak(x):
    """The second output is 1 in a corner of the square, and under 0.1 wherever a + b is under 1.1."""
    return np.column_stack([x[:, 0] + x[:, 1], (x[:, 0] * x[:, 1]) ** 2])


@pytest.fixture(scope="module")
def off_the_corner():
    x = points(150, 0)
    x = x[x.sum(axis=1) < 1.1]
    return fit(x, corner_peak(x), UNIT, UNIT, degree=4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", ["jackknife+", "none"])
def test_every_solver_answers_a_true_power_law_and_names_its_far_rows_and_outputs(solver, method):
    x = 1 + points(40, 0)
    surrogate = fit(x, np.column_stack([x[:, 1], x[:, 0] ** 3]), **SOLVERS[solver])
    answer = surrogate.predict([[1.5, 1.5], [3, 1.5], [2.2, 1.5]], method=method)
    notice = far_notice(answer)
    assert (notice.severity, notice.rows, notice.outputs) == ("caution", (1,), ("y2",))
    assert "power law" in notice.message
    assert answer.prediction[1, 1] == pytest.approx(27, rel=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_point_within_the_inputs_ranges_is_judged_as_in_a_batch(sign):
    x = points(200, 0)[:, :1]
    x = x[np.abs(x[:, 0] - 0.5) > 0.4]
    surrogate = fit(x, sign * x[:, 0] * (1 - x[:, 0]), UNIT, degree=2)
    assert FAR not in codes(surrogate.predict([[0.15]]))
    alone = surrogate.predict([[0.5]])
    assert alone.prediction == pytest.approx([sign * 0.25])
    assert (len(alone.extrapolated), far_notice(alone).rows) == (0, (0,))
    assert far_notice(surrogate.predict([[0.15], [0.5]])).rows == (1,)


@pytest.mark.parametrize("row", [0, 333, 999])
def test_one_far_row_is_found_anywhere_in_a_large_batch(off_the_corner, row):
    x = points(1_000, 1) / 2
    x[row] = 1
    assert far_notice(off_the_corner.predict(x, method="none")).rows == (row,)


def test_a_constant_output_and_one_that_stops_at_its_physical_range_are_never_far():
    x = points(30, 0)
    outputs = [{"name": "share", "lower": 0, "upper": 1}, "constant"]
    surrogate = Surrogate.fit(x, np.column_stack([x[:, 0], np.full(30, 0.1)]), outputs=outputs, degree=1)
    assert FAR not in codes(surrogate.predict([[50, 0.5]]))


def test_a_query_that_omits_a_level_gets_one_warning_with_its_own_rows():
    sizes = points(40, 0)[:, 0]
    runs = {"size": sizes, "kind": ["steel", "brass"] * 20, "mass": 2 * sizes}
    surrogate = Surrogate.fit(runs, outputs=["mass"], degree=1)
    assert far_notice(surrogate.predict([{"size": 0.5}, {"size": 9}])).rows == (1,)


def test_an_optimum_far_beyond_the_results_says_so():
    x = points(60, 0)[:, :1]
    x = x[np.abs(x[:, 0] - 0.5) > 0.4]
    surrogate = fit(x, x[:, 0] * (1 - x[:, 0]), UNIT, degree=2)
    assert far_notice(surrogate.optimize(maximize="y", method="none")).rows == (0,)


def test_a_propagation_counts_its_far_samples_and_gives_no_rows(off_the_corner):
    notice = far_notice(off_the_corner.propagate(samples=1_000))
    assert (notice.severity, notice.rows, notice.outputs) == ("caution", None, ("y2",))
    assert "of 1,000 samples" in notice.message


def test_a_few_far_samples_that_sway_no_statistic_are_a_note():
    x = points(40, 0)[:, :1]
    surrogate = fit(x, x[:, 0], degree=1)
    answer = surrogate.propagate(inputs={"x1": {"type": "normal", "mean": 0.5, "std": 0.5}}, samples=2_000)
    assert far_notice(answer).severity == "note"


def test_an_inference_speaks_only_of_the_measured_outputs(off_the_corner):
    assert FAR not in codes(off_the_corner.infer({"y1": {"value": 1.8, "std": 0.01}}))
    assert far_notice(off_the_corner.infer({"y2": {"value": 0.6, "std": 0.01}})).rows is None
