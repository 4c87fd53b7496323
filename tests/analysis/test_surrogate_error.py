"""How an inference allows for the surrogate's error."""

import numpy as np
import pytest
from scipy.special import expit

from tests.analysis.models import UNIT, codes, fit, points


def measured(surrogate, values, noise):
    return {name: {"value": y, "std": noise} for name, y in zip(surrogate.outputs, values, strict=True)}


def igniting(x):
    """A curve that rises at some time, which is late or never for most inputs."""
    delays = np.exp(1.5 - 2 * x[:, :1] - x[:, 1:2])
    times = np.linspace(0.1, 1, 12)
    return x[:, 1:2] * times + x[:, :1] + 6 * expit((times - delays) / 0.08)


def test_intervals_from_a_rough_curve_hold_the_true_inputs():
    x = points(120, 0)
    surrogate = fit(x, igniting(x), UNIT, UNIT, degree=5)
    rng = np.random.default_rng(1)
    held = []
    for truth in points(25, 2):
        values = igniting(truth[None])[0] + rng.normal(0, 0.02, 12)
        answer = surrogate.infer(measured(surrogate, values, 0.02))
        low, high = np.array([posterior.interval for posterior in answer.inputs.values()]).T
        held.append((low <= truth) & (truth <= high))
    assert np.mean(held) >= 0.9


def test_a_sound_model_keeps_the_width_that_its_error_implies():
    x = points(400, 0)[:, :1]
    y = x + np.random.default_rng(1).normal(0, 0.02, (400, 4))
    surrogate = fit(x, y, UNIT, degree=1)
    answer = surrogate.infer(measured(surrogate, [0.5] * 4, 0))
    assert answer.inputs["x1"].std == pytest.approx(0.02 / np.sqrt(4), rel=0.15)
    assert "poor_fit" not in codes(answer)


def test_a_poor_fit_is_a_caution_only_for_a_measured_output():
    x = points(60, 0)
    surrogate = fit(x, np.column_stack([x[:, 0], np.sin(9 * x[:, 1])]), UNIT, UNIT, degree=1)
    assert "poor_fit" not in codes(surrogate.infer({"y1": {"value": 0.5, "std": 0.01}}))
    answer = surrogate.infer(measured(surrogate, [0.5, 0.0], 0.01))
    (notice,) = (notice for notice in answer.warnings if notice.code == "poor_fit")
    assert (notice.severity, notice.outputs) == ("caution", ("y2",))


def test_a_fit_that_is_poor_only_near_the_measurement_is_a_caution_there():
    x = points(400, 0)
    y = x[:, 0] + np.where(x[:, 0] > 0.88, 0.2, 0.002) * np.random.default_rng(1).normal(size=400)
    surrogate = fit(x, y, UNIT, UNIT, degree=1)
    assert "poor_fit" not in codes(surrogate)
    assert "poor_fit" not in codes(surrogate.infer(measured(surrogate, [0.3], 0.01)))
    assert "poor_fit" in codes(surrogate.infer(measured(surrogate, [1.05], 0.01)))
