from contextvars import copy_context

import numpy as np
import pytest
from scipy import stats

from conformal_pce import Input, InputError, Output, Surrogate, design
from conformal_pce.common.interruption import supervisor
from conformal_pce.common.limits import Limits
from conformal_pce.distributions import Discrete
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import LimitError
from tests.analysis.models import NORMAL, PARTS, UNIT, codes, exact, fit, part, points, simulate_part

RARE = stats.norm.isf(1e-6)


@pytest.fixture(scope="module")
def normal():
    """y1 is the sum of three standard normals, y2 the sum of their squares, and y3 the first."""
    return exact(lambda a, b, c: [a + b + c, a**2 + b**2 + c**2, a], [NORMAL] * 3, 2)


def test_correlated_inputs_fail_as_often_as_theory_says(normal):
    scenario = {"inputs": {"x1": stats.norm(1, 0.5), "x3": 0.25}, "correlations": [["x2", "x1", 0.6]]}
    limit = stats.norm(1.25, np.sqrt(0.25 + 1 + 2 * 0.6 * 0.5)).isf(0.1)
    for seed in range(3):
        report = normal.propagate(limits={"y1": {"upper": limit}}, seed=seed, samples=2_000, **scenario)
        assert report.failure.probability == pytest.approx(0.1, rel=0.02)
    assert (report.failure, report.outputs["y2"].failure) == (report.outputs["y1"].failure, None)
    assert (report.failure.method, report.guaranteed_coverage) == ("sampling", None)
    assert "no_guarantee" in codes(report)
    assert {point["x3"] for point in report.check_points} == {0.25}


@pytest.mark.parametrize(
    ("limits", "probability"),
    [
        ({"y1": {"upper": 3**0.5 * RARE}}, 1e-6),
        ({"y1": {"lower": -(3**0.5) * RARE, "upper": 3**0.5 * RARE}}, 2e-6),
        ({"y2": {"upper": stats.chi2.isf(1e-6, 3)}}, 1e-6),
        ({"y2": {"lower": stats.chi2.ppf(1e-6, 3)}}, 1e-6),
        # The second limit is broken only where the first is.
        ({"y2": {"upper": RARE**2}, "y3": {"upper": RARE}}, stats.chi2.sf(RARE**2, 3)),
    ],
    ids=["plane", "two planes", "shell", "island", "nested"],
)
def test_rare_failures_of_any_shape_are_found_unasked(normal, limits, probability):
    failure = normal.propagate(limits=limits, samples=2_000).failure
    assert failure.method == "subset simulation"
    assert failure.probability == pytest.approx(probability, rel=0.2)
    assert abs(failure.probability - probability) < 3 * failure.standard_error < 0.3 * probability
    assert failure.range == pytest.approx([failure.probability] * 2)


def test_any_failure_counts_overlapping_limits_once(normal):
    report = normal.propagate(limits={"y1": {"upper": 0}, "y3": {"upper": 0}}, samples=100)
    both = 0.25 + np.arcsin(3**-0.5) / (2 * np.pi)
    assert report.failure.probability == pytest.approx(1 - both, abs=0.003)
    assert report.outputs["y3"].failure.probability == pytest.approx(0.5, abs=0.003)


def test_the_check_point_is_near_the_likeliest_failure(normal):
    report = normal.propagate(limits={"y3": {"upper": RARE}}, samples=100)
    assert list(report.check_points[0].values()) == pytest.approx([RARE, 0, 0], abs=0.5)
    assert {"rare_event", "extrapolation"} <= codes(report)


@pytest.mark.parametrize("distance", [1.0, 4.0])
def test_the_range_is_the_failure_of_bounds_that_are_planes(distance):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1))
    surrogate = fit(x, x[:, 0] + rng.normal(0, 0.15, 200), NORMAL, degree=1)
    at = surrogate.predict([[0.0], [1.0]], method="jackknife")
    expected = stats.norm.sf((distance - np.array([at.lower[0], at.upper[0]])) / np.diff(at.prediction))
    found = surrogate.propagate(limits={"y": {"upper": distance}}, method="jackknife").failure
    assert found.range == pytest.approx(expected, rel=0.2 if distance > 2 else 0.03)


def test_a_nonlinear_case_agrees_with_openturns_on_the_true_function():
    ot = pytest.importorskip("openturns")
    marginals = [
        {"type": "lognormal", "log_mean": 0, "log_std": 0.2},
        {"type": "gumbel", "location": 2, "scale": 0.2},
        {"type": "uniform", "lower": 1, "upper": 2},
    ]
    surrogate = exact(lambda a, b, c: [b * a**2 / c], marginals, 5, rows=400)
    copula = ot.NormalCopula(ot.CorrelationMatrix(3, [1, 0.5, 0, 0.5, 1, 0, 0, 0, 1]))
    inputs = ot.JointDistribution([ot.LogNormal(0, 0.2), ot.Gumbel(0.2, 2), ot.Uniform(1, 2)], copula)
    ot.RandomGenerator.SetSeed(0)
    truth = np.array(ot.SymbolicFunction(list("abc"), ["b * a^2 / c"])(inputs.getSample(1_000_000)))
    for limit, tolerance in ((2.8, 0.02), (8.0, 0.12)):
        report = surrogate.propagate(
            limits={"y": {"upper": limit}}, correlations=[["x1", "x2", 0.5]], samples=100
        )
        assert report.failure.probability == pytest.approx(np.mean(truth > limit), rel=tolerance)


def test_a_failure_that_cannot_happen_has_an_upper_limit():
    surrogate = exact(
        lambda a, b: [a + b, np.minimum(3 * a, 1)], [UNIT] * 2, 1, outputs=["sum", Output("share", upper=1)]
    )
    for limits in ({"sum": {"upper": 2.5}}, {"share": {"upper": 1}}):
        failure = surrogate.propagate(limits=limits, samples=100).failure
        assert failure.probability == 0 < failure.interval[1] < 1e-4


def test_only_the_nearest_of_many_rare_limits_are_followed():
    surrogate = exact(lambda a: [a] * 18, [NORMAL], 1)
    limits = {f"y{q + 1}": {"upper": 2.7 + q / 100} for q in range(18)}
    report = surrogate.propagate(limits=limits, samples=100, method="none")
    assert report.failure.probability == pytest.approx(stats.norm.sf(2.7), rel=0.05)
    assert report.outputs["y18"].failure.method == "sampling"
    assert "too_many_rare_limits" in codes(report)


@pytest.mark.parametrize("kind", PARTS)
def test_a_scenario_takes_levels_and_integers(kind):
    inputs = {
        "width": {"type": "normal", "mean": 2, "std": 0.2},
        "ribs": {"type": "integer", "lower": 2, "upper": 4},
        "material": {"type": "categorical", "values": ["wood", "steel"], "probabilities": [0.8, 0.2]},
    }
    y = simulate_part(design([Input(*own) for own in inputs.items()], 2**15, "sobol", 0).x)
    report = part(*kind).propagate(
        inputs=inputs, limits={"sag": {"upper": 4.7}, "mass": {"upper": 3}}, samples=500
    )
    assert report.failure.probability == pytest.approx(np.mean((y[:, 1] > 4.7) | (y[:, 0] > 3)), abs=0.02)
    assert report.failure.range[0] <= report.failure.probability <= report.failure.range[1]
    assert len(part(*kind).predict(report.check_points).prediction) == 12


def test_a_scenario_outside_the_runs_names_the_input():
    report = part("ols").propagate(inputs={"width": 5}, samples=100)
    assert report.extrapolated_share == 1
    assert any(own.code == "extrapolation" and "'width'" in own.message for own in report.warnings)


def test_correlations_that_cannot_exist_are_refused(normal):
    with pytest.raises(InputError, match="'x1', 'x2', 'x3' cannot all hold"):
        normal.propagate(correlations=[["x1", "x2", 0.9], ["x2", "x3", 0.9], ["x1", "x3", -0.9]])
    assert normal.propagate(correlations=[["x1", "x2", -1]], inputs={"x3": 0}).outputs["y1"].std < 1e-6


@pytest.mark.parametrize(
    ("question", "code", "named"),
    [
        ({"inputs": {"height": 1}}, "unknown_input", "'height'.*'width'"),
        ({"inputs": ["width"]}, "invalid_option", "keyed by input"),
        ({"inputs": {"width": "wide"}}, "invalid_option", "'width'.*number"),
        ({"inputs": {"width": np.nan}}, "invalid_option", "'width'.*finite"),
        ({"inputs": {"width": {"type": "normal", "mean": 2}}}, "invalid_distribution", "'width'.*'std'"),
        ({"inputs": {"width": {"type": "categorical", "values": [1]}}}, "invalid_distribution", "numbers"),
        ({"inputs": {"material": "gold"}}, "unknown_level", "'gold'.*'steel'"),
        ({"inputs": {"material": 1}}, "unknown_level", "'1'"),
        ({"inputs": {"material": NORMAL}}, "invalid_distribution", "levels"),
        ({"correlations": ["width", "ribs", 0.5]}, "invalid_option", "such as"),
        ({"correlations": [["width", "rib", 0.5]]}, "unknown_input", "'rib'"),
        ({"correlations": [["width", "ribs", 60]]}, "invalid_correlation", "between -1 and 1"),
        ({"correlations": [["width", "width", 1]]}, "invalid_correlation", "different"),
        ({"correlations": [["width", "ribs", 0.1], ["ribs", "width", 0.2]]}, "invalid_correlation", "twice"),
        ({"correlations": [["width", "material", 0.5]]}, "invalid_correlation", "no order"),
        ({"correlations": [["width", "ribs", 0.5]], "inputs": {"ribs": 2}}, "invalid_correlation", "fixed"),
        ({"correlations": [["width", "ribs", 0.5]], "sensitivity": True}, "correlated_inputs", "independent"),
        ({"limits": {"stress": {"upper": 1}}}, "unknown_output", "'stress'.*'sag'"),
        ({"limits": {"sag": 3}}, "invalid_option", "upper"),
        ({"limits": {"sag": {}}}, "invalid_option", "upper"),
        ({"limits": {"sag": {"max": 3}}}, "invalid_option", "upper"),
        ({"limits": {"sag": {"lower": 3, "upper": 2}}}, "invalid_option", "below"),
    ],
)
def test_a_bad_question_is_refused_by_name(question, code, named):
    with pytest.raises(InputError, match=named) as refused:
        part("ols").propagate(**question)
    assert refused.value.code == code


def test_a_logarithmic_input_cannot_reach_zero():
    surrogate = exact(lambda a: [np.log(a)], [{"type": "loguniform", "lower": 1, "upper": 100}], 1)
    with pytest.raises(InputError, match="above 0"):
        surrogate.propagate(inputs={"x1": stats.norm(10, 5)})
    assert (
        surrogate.propagate(inputs={"x1": stats.norm(10, 1)}, limits={"y": {"lower": -5}}).failure.probability
        < 1e-9
    )


def test_a_scenario_between_the_runs_names_the_input():
    report = part("ols").propagate(inputs={"ribs": 2.5}, samples=100)
    assert any(own.code == "extrapolation" and "'ribs'" in own.message for own in report.warnings)
    x = np.column_stack([np.tile([1.0, 2.5, 4.0], 20), points(60, 0)[:, 0]])
    sweep = fit(x, x.sum(axis=1), degree=1)
    found = [codes(sweep.propagate(inputs={"x1": value}, samples=100)) for value in (2.5, 3)]
    assert ["between_levels" in own for own in found] == [False, True]


def test_a_scenario_that_parts_inputs_which_moved_together_is_outside_the_runs():
    x = points(100, 0) @ [[1, 0.9], [0, 0.1]]
    surrogate = fit(x, x.sum(axis=1), UNIT, UNIT, degree=1)
    found = [codes(surrogate.propagate(inputs={"x1": 0.3, "x2": own}, samples=100)) for own in (0.32, 0.7)]
    assert ["extrapolation" in own for own in found] == [False, True]


def test_a_limit_out_of_reach_is_given_up_early_and_a_remote_one_is_not(normal):
    far, remote = (
        normal.propagate(limits={"y3": {"upper": limit}}, samples=100).failure
        for limit in (30, stats.norm.isf(1e-9))
    )
    assert far.probability == 0 and 1e-9 < far.interval[1] < 1e-6
    assert remote.probability == pytest.approx(1e-9, rel=0.4)


@pytest.mark.parametrize("share", [1e-6, 1e-5, 2e-4, 1e-3])
def test_a_failure_that_only_a_rare_level_causes_lies_in_the_interval(share):
    levels = {"type": "categorical", "values": ["sound", "cracked", "worn"]}
    x = design([Input("state", levels), Input("load", UNIT)], 40, seed=0).x
    surrogate = fit(x, 100 * (x[:, 0] == "cracked") + x[:, 1].astype(float), levels, UNIT, degree=1)
    inputs = {"x1": levels | {"probabilities": [0.5, share, 0.5 - share]}}
    report = surrogate.propagate(inputs=inputs, limits={"y": {"upper": 50}}, samples=100)
    assert report.failure.interval[0] <= share <= report.failure.interval[1] < share + 1e-3
    assert ("rare_levels" in codes(report)) == (share < 1e-3)


def test_the_largest_number_serves_as_a_threshold_or_a_limit():
    report = part("ols").propagate(1e308, limits={"sag": {"lower": -1e308, "upper": 1e308}}, samples=100)
    assert report.outputs["sag"].exceedance.probability == report.failure.probability == 0


def test_sampling_many_points_can_be_interrupted():
    calls, distribution = [], JointDistribution(("a",), (Discrete([1, 2]),))
    context = copy_context()
    context.run(supervisor.set, lambda: calls.append(None))
    context.run(distribution.sample, 200_000, np.random.default_rng(0))
    assert len(calls) > 10


def test_the_plain_sample_gives_way_to_the_limit_on_cells(normal):
    small = Surrogate(normal._trained, Limits(table_cells=8_192))
    limits = {"y1": {"upper": 0}, "y3": {"upper": 0}}
    few, many = (own.propagate(limits=limits, samples=2_000).outputs["y3"].failure for own in (small, normal))
    assert few.interval[0] < 0.5 < few.interval[1]
    assert np.ptp(few.interval) == pytest.approx(4 * np.ptp(many.interval), rel=0.02)
    assert len(small.suggest(3, limits=limits).x) == 3
    with pytest.raises(LimitError, match="samples times limits"):
        small.propagate(limits={name: {"lower": -1, "upper": 1} for name in small.outputs}, samples=2_000)


@pytest.fixture(scope="module")
def noisy():
    x = points(200, 0)
    return fit(x, x[:, 0] + np.random.default_rng(1).normal(0, 0.01, 200), UNIT, UNIT, degree=1)


def test_the_cautious_figure_counts_the_bounds_and_the_samples_outside_the_runs(noisy):
    report = noisy.propagate(inputs={"x1": stats.norm(0.5, 0.19)}, limits={"y": {"upper": 0.7}}, samples=4000)
    assert report.extrapolated_share > 0
    assert report.failure.cautious == pytest.approx(report.failure.range[1] + report.extrapolated_share)
    assert report.outputs["y"].failure == report.failure


def test_a_failure_outside_the_runs_may_be_as_common_as_the_samples_could_miss(noisy):
    report = noisy.propagate(inputs={"x1": stats.norm(0.6, 0.1)}, limits={"y": {"upper": 1.15}}, samples=1000)
    assert (report.extrapolated_share, report.failure.range[1] < 1e-5) == (0, True)
    assert report.failure.cautious == pytest.approx(3 / 1000, rel=0.01)


@pytest.mark.parametrize("question", [{"inputs": {"x1": stats.norm(1, 0.2)}}, {"method": "none"}])
def test_there_is_no_cautious_figure_where_bounds_say_nothing(noisy, question):
    assert noisy.propagate(limits={"y": {"upper": 0.7}}, samples=500, **question).failure.cautious is None
