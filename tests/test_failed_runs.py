"""Runs that failed, and results that are missing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from conformal_pce import Input, InputError, Output, Surrogate
from conformal_pce.data.gathering import find_gatherings

RNG = np.random.default_rng(0)
X, NEW = RNG.random((90, 2)), RNG.random((200, 2))
FAILED = np.arange(90) % 9 == 4


def results(x):
    return np.column_stack([40 + np.exp(x[:, 0]), np.sin(3 * x[:, 1]) + x[:, 0], np.cos(x.sum(axis=1))])


def with_holes(y):
    y = y.copy()
    y[::3, 1] = np.nan
    return y


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("options", [{"degree": 2}, {"solver": "lars", "degree": 2, "folds": 3}])
@pytest.mark.parametrize("groups", [None, np.arange(90) // 2])
def test_each_output_is_fitted_as_if_its_own_rows_had_been_sent_alone(options, groups):
    y, inputs = with_holes(results(X)), [{"distribution": {"type": "uniform", "lower": 0, "upper": 1}}] * 2
    whole = Surrogate.load(Surrogate.fit(X, y, inputs=inputs, groups=groups, **options).export())
    found, slopes, statistics = whole.predict(NEW), whole.gradient(NEW).gradient, whole.statistics()
    for outputs, rows in (([0, 2], slice(None)), ([1], np.arange(90) % 3 > 0)):
        labels = None if groups is None else groups[rows]
        alone = Surrogate.fit(X[rows], y[rows][:, outputs], inputs=inputs, groups=labels, **options)
        np.testing.assert_allclose(found.upper[:, outputs], alone.predict(NEW).upper.reshape(200, -1))
        np.testing.assert_allclose(slopes[:, outputs], alone.gradient(NEW).gradient.reshape(200, -1, 2))
        name, first = whole.outputs[outputs[0]], alone.outputs[0]
        assert whole.accuracy[name].rmse == pytest.approx(alone.accuracy[first].rmse)
        assert statistics.outputs[name].mean == pytest.approx(alone.statistics().outputs[first].mean)
    np.testing.assert_array_equal(whole.y, y)
    assert whole.min_significance == alone.min_significance
    assert len(whole.suggest(3).x) == 3


def test_a_joint_band_over_outputs_with_different_rows_covers():
    covered = []
    for seed in range(20):
        x = np.random.default_rng(seed).random((120, 2))
        found = Surrogate.fit(x, with_holes(results(x)), degree=1).predict(NEW, 0.1, joint=True)
        covered.append(((found.lower <= results(NEW)) & (results(NEW) <= found.upper)).all(axis=1).mean())
    assert np.mean(covered) > 0.89
    assert (found.significance, found.guaranteed_coverage) == (0.1, pytest.approx(0.8))


def test_an_output_with_few_rows_costs_the_others_no_refusal():
    y = results(X)
    y[10:, 1] = np.nan
    surrogate = Surrogate.fit(X, y, degree=1)
    found = surrogate.predict(X[:3])
    assert (codes(found), found.guaranteed_coverage) == (["rank_clipped"], pytest.approx(9 / 11))
    assert "'y2'" in found.warnings[0].message
    with pytest.raises(InputError, match="has 90"):
        surrogate.predict(NEW, 0.001)
    with pytest.raises(InputError, match="Only 10 runs have a result in 'y2'"):
        Surrogate.fit(X, y, degree=3)


def test_validation_and_added_runs_take_missing_results_and_the_stored_marks():
    surrogate = Surrogate.fit(X, with_holes(results(X)), degree=3, failed_values=[-7])
    surrogate, y = Surrogate.load(surrogate.export()), results(NEW)
    y[:150, 0] = -7
    report, errors = surrogate.validate(NEW, y), surrogate.predict(NEW).prediction - y
    assert report.outputs["y1"].max_error == pytest.approx(np.abs(errors[150:, 0]).max())
    assert report.outputs["y2"].max_error == pytest.approx(np.abs(errors[:, 1]).max())
    assert np.isfinite(surrogate.add_runs(NEW, y).y).sum(axis=0).tolist() == [140, 260, 290]


@pytest.mark.parametrize(("mark", "kept"), [(-1, 80), (-999, 80), (1e30, 80), (5000, 80), (0, 90)])
def test_one_mark_in_every_output_is_a_failure_unless_it_is_zero(mark, kept):
    y = np.where(FAILED[:, None], mark, results(X))
    surrogate = Surrogate.fit(X, y, degree=2)
    assert (len(surrogate.x), "failed_runs" in codes(surrogate)) == (kept, kept < 90)
    assert len(Surrogate.fit(X, y, degree=2, failed_values=[mark]).x) == 80


def test_outputs_that_meet_at_a_limit_are_results():
    saturating = np.minimum(1, np.column_stack([2 * X[:, 0], 3 * X[:, 0]]))
    assert len(Surrogate.fit(X, saturating, degree=2).x) == 90
    ranged = [Output("a", lower=-1), Output("b", lower=-1)]
    assert len(Surrogate.fit(X, np.where(FAILED[:, None], -1, X), outputs=ranged, degree=2).x) == 90


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "OK", "FAILED"),
        ("status", "\uff4f\uff4b", "failed"),
        ("Run Status", "Converged", "Error: negative volume"),
        ("state", "COMPLETE", "PRUNED"),
        ("outcome", "done", "timeout"),
        ("job_status", "COMPLETED", "OUT_OF_MEMORY"),
        ("status", True, False),
        ("status", "", "failed"),
        ("converged", True, False),
        ("is_converged", 1, 0),
        ("crashed", "no", "yes"),
        ("exit_code", 0, 137),
    ],
)
def test_a_status_column_leaves_runs_out_and_is_no_input(name, good, bad):
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "t": np.where(FAILED, 3.0, 40 + X[:, 0])})
    content = table.assign(**{name: np.where(FAILED, bad, good)}).to_csv(index=False).encode()
    surrogate = Surrogate.fit(content, degree=1)
    assert (surrogate.x.shape, surrogate.outputs) == ((80, 2), ("t",))
    assert surrogate.predict([0.5, 0.5]).prediction == pytest.approx([40.5])
    assert surrogate.validate(content).outputs["t"].max_error < 1e-9
    kept = Surrogate.load(Surrogate.fit(content, degree=1, ignore=[name]).export())
    assert (len(kept.x), kept.validate(content).rows) == (90, 90)


@pytest.mark.parametrize(("name", "good", "bad"), [("check", "pass", "fail"), ("status", 1, 0)])
def test_a_verdict_or_a_bare_code_leaves_no_run_out_but_is_reported(name, good, bad):
    table = pd.DataFrame({"a": X[:, 0], "t": X[:, 0] ** 2, name: np.where(FAILED, bad, good)})
    surrogate = Surrogate.fit(table.to_csv(index=False).encode(), degree=2)
    assert (surrogate.x.shape, "runs_marked_failed" in codes(surrogate)) == ((90, 1), True)


def test_a_mark_is_found_beside_a_missing_result_and_is_kept_for_later_runs():
    y = with_holes(np.where(FAILED[:, None], -1, results(X)))
    y[FAILED, 2] = np.nan
    surrogate = Surrogate.fit(X, y, degree=2)
    assert len(surrogate.x) == 80
    assert surrogate.validate(NEW[:2], [[-1, -1, -1], results(NEW)[1]]).rows == 1


def test_a_run_that_lacks_an_input_and_a_result_is_left_out():
    x = X.copy()
    x[0, 0] = np.nan
    assert len(Surrogate.fit(x, with_holes(results(X)), degree=2).x) == 89


def test_the_columns_of_status_and_groups_count_as_used_in_new_runs():
    surrogate = Surrogate.fit(X, results(X)[:, 0], inputs=["a", "b"], degree=2)
    new = pd.DataFrame({"note": "-", "a": NEW[:, 0], "b": NEW[:, 1], "y": results(NEW)[:, 0], "Status": "ok"})
    new.loc[3, "Status"], new["lot"] = "failed", np.arange(200) // 2
    said = {notice.code: notice.message for notice in surrogate.validate(new, groups="lot").warnings}
    assert said["columns_ignored"] == "Columns that were not used: 'note'."
    assert said["failed_runs"].startswith("Left out row 3: column 'Status' marks it as failed.")
    apart = surrogate.validate(new[["a", "b"]].assign(Status="ok"), new[["y", "Status"]].to_dict("list"))
    assert apart.rows == 199


def of_failures(result):
    return " ".join(notice.message for notice in result.warnings if notice.code == "failed_runs")


def test_the_corner_in_which_the_bracket_fails_is_named():
    path = Path(__file__).parents[1] / "examples" / "bracket_runs.csv"
    message = of_failures(Surrogate.fit(path, outputs=["stress", "deflection", "mass"], degree=1))
    assert "'wall' is 1.54 to 1.89 mm and 'height' is 80.11 to 88.49 mm: 7 of the" in message


@pytest.mark.parametrize("band", [(0, 0.7), (0.4, 0.55)])
def test_missing_results_are_placed_and_the_analyses_repeat_it(band):
    y, lost = results(X), (X[:, 1] > band[0]) & (X[:, 1] < band[1])
    y[lost, 1] = np.nan
    surrogate = Surrogate.fit(X, y, degree=2)
    ends = f"{X[lost, 1].min():.7g} to {X[lost, 1].max():.7g}"
    assert f"'x2' is {ends}: {lost.sum()} of the {lost.sum()} runs there, against 0 of" in of_failures(
        surrogate
    )
    answers = (
        surrogate.optimize(minimize="y1"),
        surrogate.propagate(samples=100),
        surrogate.infer({"y1": {"value": 41.5, "std": 0.1}}),
    )
    assert list(map(of_failures, answers)) == [of_failures(surrogate)] * 3


def test_a_level_that_fails_is_named():
    alloy = np.array(["brass", "steel", "zinc"])[np.arange(90) % 3]
    y = np.where(FAILED, np.nan, X[:, 0])
    assert "'alloy' is 'steel': 10 of the 30" in of_failures(
        Surrogate.fit({"a": X[:, 0], "alloy": alloy}, y, degree=1)
    )


@pytest.mark.parametrize(("levels", "repeats"), [(10**9, 1), (4, 1), (10**9, 5)])
def test_scattered_failures_are_seldom_given_a_place(levels, repeats):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        x = rng.integers(levels, size=(100, 3)).repeat(repeats, axis=0).astype(float)
        failed = (rng.random(100) < 0.15).repeat(repeats)
        alarms += len(find_gatherings(x, failed[:, None], [Input(name) for name in "abc"], ["y"], {}))
    assert alarms <= 3
