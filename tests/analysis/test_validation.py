import numpy as np
import pytest
from scipy import stats

from conformal_pce.errors import InputError
from conformal_pce.study.functions import OTL
from conformal_pce.surrogate import Surrogate
from tests.analysis.models import SOLVERS, UNIT, fit, points, simulate, two_outputs

validate = Surrogate.validate


def codes(report):
    return {notice.code for notice in report.warnings}


@pytest.mark.parametrize("solver", SOLVERS)
def test_honest_runs_pass_with_the_figures_of_a_plain_count(solver):
    surrogate, x = two_outputs(solver), points(400, 1)
    y, at = simulate(x), surrogate.predict(x)
    report, inside = validate(surrogate, x, y), (at.lower <= y) & (y <= at.upper)
    assert report.verdict == "pass"
    assert "inputs_shifted" not in codes(report)
    assert report.missed.tolist() == np.flatnonzero(~inside.all(axis=1)).tolist()
    for q, output in enumerate(report.outputs.values()):
        error = y[:, q] - at.prediction[:, q]
        assert output.rmse == pytest.approx(np.sqrt(np.mean(error**2)))
        assert output.q2 == pytest.approx(1 - np.mean(error**2) / y[:, q].var())
        assert output.mean_width == pytest.approx(np.mean(at.upper[:, q] - at.lower[:, q]))
        assert output.coverage == inside[:, q].mean()
        exact = stats.binomtest(int(inside[:, q].sum()), 400).proportion_ci()
        assert output.coverage_interval == pytest.approx(tuple(exact))


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_shifted_output_fails_the_whole(solver):
    x = points(100, 1)
    report = validate(two_outputs(solver), x, simulate(x) + np.array([0, 5e5]))
    assert [o.verdict for o in report.outputs.values()] == ["pass", "fail"]
    assert report.verdict == "fail"
    assert "'y2'" in report.message
    assert report.outputs["y2"].bias == pytest.approx(5e5, rel=0.1)


def test_shifted_inputs_fail_and_are_named():
    x = points(200, 1) + np.array([0.6, 0])
    report = validate(two_outputs("ols"), x, simulate(x))
    assert report.verdict == "fail"
    assert "'x1' otherwise" in next(n.message for n in report.warnings if n.code == "inputs_shifted")


def test_honest_models_pass_on_a_huge_test_set_though_many_cover_less_than_nominal():
    rng = np.random.default_rng(0)
    test = OTL.sample(20_000, rng)
    reports = [validate(fit(*OTL.sample(60, rng), degree=1), *test) for _ in range(40)]
    assert {report.verdict for report in reports} == {"pass"}
    short = [report.outputs["y"].coverage_interval[1] < 0.95 for report in reports]
    assert sum(short) >= 5
    assert short == ["coverage_below_nominal" in codes(report) for report in reports]


def test_a_few_runs_cannot_pass_but_can_fail():
    x = points(5, 1)
    assert validate(two_outputs("ols"), x, simulate(x)).verdict == "inconclusive"
    assert validate(two_outputs("ols"), x, simulate(x) + 1).verdict == "fail"


def test_training_runs_and_failed_runs_do_not_count_and_rows_keep_their_indices():
    surrogate = two_outputs("ols")
    x = np.vstack([surrogate.x, points(60, 1)])
    y = simulate(x)
    y[52], y[70, 0] = np.nan, 99.0
    report = validate(surrogate, x, y)
    assert report.rows == 59
    assert 70 in report.missed
    assert {"training_runs", "failed_runs"} <= codes(report)
    assert validate(surrogate, surrogate.x, surrogate.y).verdict == "inconclusive"


def test_fresh_runs_of_discrete_inputs_count_although_they_repeat_training_runs():
    x = np.random.default_rng(0).integers(1, 4, (140, 1)).astype(float)
    surrogate = fit(x[:40], x[:40] ** 2, {"type": "integer", "lower": 1, "upper": 3}, degree=2)
    report = validate(surrogate, x[40:], x[40:] ** 2)
    assert (report.rows, report.verdict) == (100, "pass")


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_rounding_is_no_miss_but_a_small_shift_is(scale):
    def exact(x):
        return scale * np.column_stack([2 * x[:, 0] + x[:, 1], np.full(len(x), 192.53)])

    x, new = points(30, 0), points(500, 1)
    surrogate = fit(x, exact(x), UNIT, UNIT, degree=1)
    report = validate(surrogate, new, exact(new))
    assert (report.joint_coverage, report.outputs["y2"].q2) == (1, None)
    assert validate(surrogate, new, exact(new) * (1 + 1e-8)).joint_coverage == 0


def test_joint_bounds_are_judged_on_all_outputs_at_once():
    surrogate, x = two_outputs("ols"), points(400, 1)
    y = surrogate.predict(x).prediction
    y[:60, 0] += 1
    y[60:120, 1] += 1e6
    assert validate(surrogate, x, y).verdict == "pass"
    assert validate(surrogate, x, y, joint=True).verdict == "fail"


def test_there_is_nothing_to_validate_without_bounds():
    with pytest.raises(InputError, match="jackknife"):
        validate(two_outputs("ols"), points(9, 1), points(9, 2), method="none")


@pytest.mark.parametrize(
    ("rows", "missed", "shown"), [(80, 3, "96.3%"), (80, 0, "100%"), (2_500, 1, "99.96%")]
)
def test_coverage_is_rounded_as_the_pages_round_it(rows, missed, shown):
    surrogate, x = two_outputs("ols"), points(rows, 1)
    y = surrogate.predict(x).prediction
    y[:missed, 0] += 100
    assert f"hold {shown} of" in validate(surrogate, x, y).message


@pytest.mark.parametrize("shifted", [False, True])
def test_a_shortfall_is_put_down_to_chance_only_if_the_inputs_did_not_shift(shifted):
    surrogate, x = two_outputs("ols"), points(200, 1) * [0.3 if shifted else 1, 1]
    y = surrogate.predict(x).prediction
    y[:30, 0] += 100
    report = validate(surrogate, x, y)
    said = {own.code: own.message for own in report.warnings}
    assert ("inputs_shifted" in said) == shifted
    assert ("chance" in report.message) == ("chance" in said["coverage_below_nominal"]) == (not shifted)


@pytest.mark.parametrize("call", [Surrogate.validate, Surrogate.add_runs])
def test_runs_without_results_must_be_simulated_first(call, tmp_path):
    (path := tmp_path / "runs.csv").write_text("x1,x2\n0.1,0.2\n0.3,0.4\n")
    with pytest.raises(InputError, match=r"no results: .*'y1', 'y2'\. Simulate them first") as refusal:
        call(two_outputs("ols"), path)
    assert refusal.value.code == "missing_column"
