from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from conformal_pce import Surrogate
from conformal_pce.common.limits import Limits
from conformal_pce.errors import LimitError
from tests.analysis.models import SOLVERS, UNIT, codes, exact, fit, part

ANGLE = {"type": "uniform", "lower": -np.pi, "upper": np.pi}
# Ishigami's function, whose parts of the variance are known in closed form.
_PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
FIRST, SECOND, INTERACTION = _PARTS / _PARTS.sum()


def ishigami(rows, seed, **options):
    x = np.random.default_rng(seed).uniform(-np.pi, np.pi, (rows, 3))
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    return fit(x, y, ANGLE, ANGLE, ANGLE, **options).statistics().outputs["y"]


@pytest.mark.parametrize(
    ("rows", "options", "widest"),
    [(80, {"degree": 4}, 1), (400, {"degree": 9}, 0.15), (100, SOLVERS["auto"], 1)],
)
def test_every_range_holds_the_simulators_index(rows, options, widest):
    found = ishigami(rows, 0, **options)
    ranges = [
        *found.sobol_first_range.values(),
        *found.sobol_total_range.values(),
        found.sobol_second_range["x1"]["x3"],
    ]
    truths = [FIRST, SECOND, 0, FIRST + INTERACTION, SECOND, INTERACTION, INTERACTION]
    for (low, high), truth in zip(ranges, truths, strict=True):
        assert low <= truth <= high <= low + widest


def test_a_scenario_has_its_own_indices():
    surrogate = exact(lambda a, b, c: [a + 2 * b + c**2], [UNIT] * 3, 2)
    inputs = {"x1": stats.norm(0.5, 0.04), "x2": stats.norm(0.5, 0.01), "x3": 0.3}
    found = surrogate.propagate(inputs=inputs, sensitivity=True, samples=500).outputs["y"]
    assert found.sobol_first == pytest.approx({"x1": 0.8, "x2": 0.2, "x3": 0}, abs=0.002)
    assert 0.77 < found.sobol_total_range["x1"][0] <= 0.8 <= found.sobol_total_range["x1"][1] < 0.83


def test_the_ranges_of_a_narrow_scenario_hold_for_coarse_models():
    rng, held = np.random.default_rng(0), []
    for degree in (1, 2, 3, 4):
        surrogate = exact(lambda a, b: [np.exp(a) * np.sin(2 * b + 0.3)], [UNIT] * 2, degree)
        for a, b in rng.uniform(0.05, 0.95, (4, 2)):
            inputs = {"x1": stats.norm(a, 0.005), "x2": stats.norm(b, 0.005)}
            found = surrogate.propagate(inputs=inputs, sensitivity=True, samples=200).outputs["y"]
            low, high = found.sobol_first_range["x1"]
            held.append(low <= 1 / (1 + 4 / np.tan(2 * b + 0.3) ** 2) <= high)
    assert all(held)
    assert high - low < 0.3


def test_with_no_scenario_the_indices_are_those_of_the_statistics():
    surrogate = part("lars", "missing")
    found, expected = (
        surrogate.propagate(sensitivity=True, samples=100).outputs["sag"],
        surrogate.statistics().outputs["sag"],
    )
    assert (found.sobol_total, found.sobol_total_range) == (expected.sobol_total, expected.sobol_total_range)


def test_fixed_inputs_alone_leave_no_indices():
    inputs = {"width": 2.1, "ribs": 3, "material": "wood"}
    found = part("ols").propagate(inputs=inputs, sensitivity=True, samples=100).outputs["sag"]
    assert set(found.sobol_first.values()) == set(found.sobol_first_range.values()) == {None}


def test_inputs_that_moved_together_leave_the_indices_open():
    x = np.random.default_rng(0).random((60, 2))[:, [0, 0, 1]]
    found = fit(x, x.sum(axis=1), UNIT, UNIT, UNIT, **SOLVERS["lars"]).statistics().outputs["y"]
    assert found.sobol_first_range["x1"] == found.sobol_first_range["x2"] == pytest.approx((0, 1), abs=0.01)


def test_statistics_near_the_limit_of_a_reply_lose_only_the_ranges_of_pairs():
    found = Surrogate(part("ols")._trained, Limits(reply_cells=18)).statistics()
    expected = replace(part("ols").statistics().outputs["sag"], sobol_second_range={})
    assert (found.outputs["sag"], codes(found)) == (expected, {"ranges_left_out"})
    with pytest.raises(LimitError):
        Surrogate(part("ols")._trained, Limits(reply_cells=17)).statistics()
