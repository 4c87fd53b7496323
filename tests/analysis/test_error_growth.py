"""Validation of a model whose error on new runs is far above that in training."""

import numpy as np
import pytest

from tests.analysis.models import UNIT, codes, fit, points, simulate, two_outputs

GROWN = "error_above_training"


def noisy(x, rng):
    return x.sum(axis=1) + 0.05 * rng.standard_t(4, len(x))


@pytest.mark.parametrize("solver", ["ols", "auto"])
def test_a_few_huge_errors_are_named_in_the_message_though_the_coverage_passes(solver):
    x = points(300, 1)
    y = simulate(x)
    y[3] = np.nan
    y[[40, 200], 1] += [3e7, -5e7]
    report = two_outputs(solver).validate(x, y)
    notice = report.warnings[0]
    assert report.verdict == "pass"
    assert (notice.code, notice.severity, notice.outputs) == (GROWN, "caution", ("y2",))
    assert {40, 200} <= set(notice.rows) and len(notice.rows) <= 5
    assert "worst in rows 200, 40" in notice.message
    assert "But the error of 'y2' on these runs is far above that in training" in report.message


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_errors_that_are_small_but_larger_throughout_are_named(scale):
    rng = np.random.default_rng(0)
    x = points(200, 0)
    y = scale * (x.sum(axis=1) + rng.normal(size=200) * np.repeat([0.001, 0.006], 100))
    report = fit(x[:100], y[:100], UNIT, UNIT, degree=1).validate(x[100:], y[100:])
    assert report.outputs["y"].q2 > 0.999
    assert GROWN in codes(report)


def test_a_few_runs_with_a_huge_error_are_not_said_to_show_no_fault():
    x = points(6, 1)
    y = simulate(x)
    y[2, 0] += 50
    report = two_outputs("ols").validate(x, y)
    assert report.verdict == "inconclusive"
    assert "no fault" not in report.message and "far above" in report.message


def test_one_run_in_the_tail_of_an_accurate_model_is_no_alarm():
    rng = np.random.default_rng(0)
    x = points(200, 0)
    y = x.sum(axis=1) + rng.normal(0, 0.001, 200)
    y[150] += 0.06
    report = fit(x[:100], y[:100], degree=1).validate(x[100:], y[100:])
    assert report.outputs["y"].rmse > 5 * report.outputs["y"].training_rmse
    assert GROWN not in codes(report)


def test_rounded_results_of_an_exact_model_are_no_alarm():
    x = points(100, 0)
    y = 5 + x.sum(axis=1)
    assert GROWN not in codes(fit(x[:50], y[:50], degree=1).validate(x[50:], y[50:].round(6)))


def test_sound_models_with_heavy_tailed_errors_hardly_ever_raise_the_alarm():
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(25):
        x = rng.random((50, 2))
        surrogate = fit(x, noisy(x, rng), UNIT, UNIT, degree=1)
        for count in (3, 10, 50, 400):
            new = rng.random((count, 2))
            alarms += GROWN in codes(surrogate.validate(new, noisy(new, rng)))
    assert alarms <= 1
