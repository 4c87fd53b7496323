"""Warnings and errors about runs name their rows and columns, and their remedies work when sent back."""

import numpy as np
import pandas as pd
import pytest

from conformal_pce import Input, InputError, Output, Surrogate

X = np.random.default_rng(0).random((60, 2))
TABLE = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "noise": X[::-1, 0], "mass": 1 + X.sum(axis=1)})
CLIPPED = np.maximum(X[:, 0] - 0.4, 0)


def as_file(table, header=True):
    return table.to_csv(index=False, header=header).encode()


def warnings(subject):
    return {notice.code: notice for notice in subject.warnings}


def refusal(*runs, **options):
    with pytest.raises(InputError) as caught:
        Surrogate.fit(*runs, degree=1, **options)
    return caught.value


@pytest.mark.parametrize("header", [True, False])
def test_the_remedy_for_a_pile_keeps_the_other_outputs_and_their_ranges(header):
    content = as_file(TABLE.assign(gap=CLIPPED).mask(np.eye(60, 5, 4, dtype=bool)), header)
    surrogate = Surrogate.fit(content, outputs=[Output("4", "kg", upper=9), "5"], degree=1)
    notice = warnings(surrogate)["output_at_limit"]
    assert notice.outputs == (surrogate.outputs[1],)
    mended = Surrogate.fit(content, degree=1, **notice.remedy)
    assert "output_at_limit" not in warnings(mended)
    assert mended.outputs == surrogate.outputs
    assert mended.predict([[0, 0, 0.5], [30, 30, 0.5]]).prediction[[0, 1], [1, 0]].tolist() == [0, 9]


def test_the_remedy_for_an_optimum_past_zero_declares_that_end():
    y = np.column_stack([X.sum(axis=1) ** 2, X[:, 0] + 5])
    notice = warnings(Surrogate.fit(X, y, degree=1).optimize(minimize="y1"))["output_at_limit"]
    assert notice.facts == {"outputs": ("y1",), "remedy": {"outputs": [{"name": "y1", "lower": 0}, "y2"]}}
    mended = Surrogate.fit(X, y, degree=1, **notice.remedy)
    assert "output_at_limit" not in warnings(mended.optimize(minimize="y1"))


def test_the_remedy_for_diverged_runs_adds_their_marks_to_the_failed_values():
    y = X + 1
    y[0] = -7
    y[1, 1] = np.nan
    y[[5, 9], 1] = 1e30
    notice = warnings(Surrogate.fit(X, y, degree=1, failed_values=[-7]))["diverged_runs"]
    assert notice.facts == {"rows": (5, 9), "outputs": ("y2",), "remedy": {"failed_values": [-7, 1e30]}}
    assert "diverged_runs" not in warnings(Surrogate.fit(X, y, degree=1, **notice.remedy))


def test_a_mark_that_another_output_has_as_a_result_is_not_offered():
    y = np.column_stack([X[:, 0], 970.0 + np.arange(60)])
    y[3, 0] = 999
    notice = warnings(Surrogate.fit(X, y, degree=1))["diverged_runs"]
    assert notice.facts == {
        "rows": (3,),
        "outputs": ("y1",),
    }


@pytest.mark.parametrize(("results", "code"), [(0, "no_results"), (1, "too_few_rows")])
def test_the_remedy_for_an_output_without_results_leaves_it_out(results, code):
    content = as_file(TABLE.assign(life=np.where(np.arange(60) < results, 5, -1)))
    options = {"outputs": ["mass", "life"], "ignore": ["noise"], "failed_values": [-1]}
    error = refusal(content, **options)
    assert (error.code, error.outputs) == (code, ("life",))
    mended = Surrogate.fit(content, degree=1, **options | error.remedy)
    assert [variable.name for variable in mended.inputs] == ["a", "b"]
    assert mended.outputs == ("mass",)


def test_results_that_come_apart_get_no_remedy_that_would_be_refused():
    assert refusal(X, np.column_stack([X[:, 0], np.full(60, np.nan)])).facts == {"outputs": ("y2",)}


def test_the_remedy_for_a_status_that_fails_every_run_ignores_it():
    content = as_file(TABLE.assign(status="failed"))
    error = refusal(content, ignore=["noise"])
    assert Surrogate.fit(content, degree=1, **error.remedy).x.shape == (60, 2)


def test_the_remedy_for_one_declared_group_has_them_detected():
    error = refusal(X, X[:, 0], groups=["all"] * 60)
    assert len(Surrogate.fit(X, X[:, 0], degree=1, **error.remedy).x) == 60


def test_the_remedy_for_replicates_in_no_group_finds_their_groups():
    x = X[:30].repeat(2, axis=0)
    y = x[:, 0] + 0.01 * X[:, 1]
    notice = warnings(Surrogate.fit(x, y, degree=1, groups=False))["repeated_inputs"]
    assert notice.rows == tuple(range(1, 60, 2))
    mended = warnings(Surrogate.fit(x, y, degree=1, **notice.remedy))
    assert "repeated_inputs" not in mended
    assert mended["grouped_runs"].inputs == ("x1", "x2")


def test_rows_count_from_zero_among_all_that_a_file_holds():
    table = pd.concat([TABLE, TABLE.iloc[[4]]]).assign(fixed=2.0, flat=3.0)
    table.iloc[0, [3, 5]] = np.nan
    said = warnings(Surrogate.fit(as_file(table), outputs=["mass", "flat"], degree=1))
    assert said["duplicate_runs"].rows == (60,)
    assert said["constant_input"].facts == {"inputs": ("fixed",)}
    assert said["constant_output"].facts == {"outputs": ("flat",)}
    labels = [None if row == 7 else row // 2 for row in range(61)]
    assert refusal(as_file(table), outputs=["mass", "flat"], groups=labels).rows == (7,)


def test_added_runs_that_join_a_group_are_named():
    parent = Surrogate.fit(X[:50], X[:50, 0], degree=1, groups=np.arange(50) // 2)
    child = parent.add_runs(X[50:53], X[50:53, 0], groups=[70, 3, 70])
    assert warnings(child)["groups_joined"].rows == (1,)


def test_a_fault_in_a_declaration_names_its_column():
    wrong = Input("a", {"type": "uniform", "lower": 1, "upper": 0})
    assert refusal(X, X[:, 0], inputs=[wrong, "b"]).inputs == ("a",)
    assert refusal(X * [1, 1e-200], X[:, 0]).inputs == ("x2",)
    assert refusal(X, X[:, 0], outputs=[{"name": "y", "lower": 1, "upper": 0}]).outputs == ("y",)
