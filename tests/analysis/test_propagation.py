import numpy as np
import pytest
from scipy import stats

from conformal_pce.analysis import estimates
from conformal_pce.analysis.estimates import Samples
from conformal_pce.errors import InputError
from tests.analysis.models import SOLVERS, UNIT, fit, points, simulate, two_outputs


def propagate(surrogate, threshold=None, samples=5000, quantiles=(0.1, 0.9), seed=0, **bounds):
    return surrogate.propagate(threshold, samples=samples, quantiles=quantiles, bins=10, seed=seed, **bounds)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_standard_normal_passes_2_with_probability_0_02275(solver):
    x = np.random.default_rng(0).normal(size=(60, 1))
    surrogate = fit(x, x, {"type": "normal", "mean": 0, "std": 1}, **SOLVERS[solver])
    for seed in range(3):
        report = propagate(surrogate, 2.0, 20_000, seed=seed)
        output = report.outputs["y"]
        assert abs(output.exceedance.probability - 0.02275) <= output.exceedance.standard_error < 0.0011
        assert output.quantiles[1].interval[0] <= stats.norm.ppf(0.9) <= output.quantiles[1].interval[1]
        assert output.std == pytest.approx(1, abs=0.01)
        assert "rare_event" in {notice.code for notice in report.warnings}


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_ranges_hold_the_simulators_figures_up_to_sampling_error(solver):
    truth = simulate(points(400_000, 1))
    report = propagate(two_outputs(solver), {"y2": 5e5})
    assert report.outputs["y1"].exceedance is None
    over = report.outputs["y2"].exceedance
    assert over.range[0] - 0.02 <= np.mean(truth[:, 1] > 5e5) <= over.range[1] + 0.02
    for q, output in enumerate(report.outputs.values()):
        for found in output.quantiles:
            slack, true = 3 * found.standard_error, np.quantile(truth[:, q], found.probability)
            assert found.range[0] - slack <= true <= found.range[1] + slack


def test_sampling_intervals_have_their_confidence_on_independent_samples():
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        samples = Samples(rng.exponential(size=500), None)
        found = [
            estimates.mean(samples),
            estimates.quantiles(samples, [0.9])[0],
            estimates.exceedance(samples, 3),
        ]
        truths = [1, -np.log(0.1), np.exp(-3)]
        hits.append([f.interval[0] <= true <= f.interval[1] for f, true in zip(found, truths, strict=True)])
    assert np.all((np.mean(hits, axis=0) > 0.92) & (np.mean(hits, axis=0) < 0.99))


def test_the_histogram_and_its_range_match_a_plain_count():
    rng = np.random.default_rng(0)
    values = rng.normal(size=300)
    lower, upper = values - rng.random(300), values + rng.random(300) / 4
    found = estimates.histogram(Samples(values, (lower, upper)), 7)
    bins = list(zip(found.edges[:-1], found.edges[1:], strict=True))
    assert found.counts.tolist() == np.histogram(values, 7)[0].tolist()
    assert found.lower.tolist() == [np.mean((lower >= a) & (upper < b)) for a, b in bins]
    assert found.upper.tolist() == [np.mean((upper >= a) & (lower < b)) for a, b in bins]


@pytest.mark.parametrize("value", [0.0, 192.53, -1e140, 1e-300])
def test_a_constant_output_has_a_histogram_and_no_spread(value):
    output = propagate(fit(points(30, 0), np.full(30, value), UNIT, UNIT, degree=1), value).outputs["y"]
    assert np.all(np.diff(output.histogram.edges) > 0)
    assert output.histogram.counts.sum() == 5000
    assert output.std <= 1e-14 * abs(value)


def test_no_sample_past_the_threshold_is_not_certainty():
    over = propagate(two_outputs("ols"), 1e9).outputs["y1"].exceedance
    assert over.probability == 0
    assert over.standard_error > 0
    assert over.interval[1] == pytest.approx(3.69 / 5000, rel=0.01)


def test_a_quantile_beyond_the_samples_has_an_open_interval():
    report = propagate(two_outputs("ols"), samples=100, quantiles=[1e-6, 0.999])
    low, high = report.outputs["y1"].quantiles
    assert (low.interval[0], high.interval[1], high.standard_error) == (None, None, None)
    assert "too_few_samples" in {notice.code for notice in report.warnings}


def test_the_note_says_what_the_bounds_guarantee():
    surrogate = two_outputs("ols")
    assert "at most 0.1 " in propagate(surrogate).range_note
    assert "no guarantee" in propagate(surrogate, method="jackknife").range_note
    bare = propagate(surrogate, 1.0, method="none")
    assert (bare.range_note, bare.outputs["y1"].exceedance.range) == (None, None)


def test_distributions_that_reach_beyond_the_runs_are_reported():
    x = points(200, 0) * [0.5, 1]
    report = propagate(fit(x, simulate(x), UNIT, UNIT, degree=2))
    assert 0.35 < report.extrapolated_share < 0.5
    assert {"extrapolation", "distribution_not_covered"} <= {notice.code for notice in report.warnings}


@pytest.mark.parametrize("mixing", [[[0.4, 0], [0, 0.4]], [[1, 0.9], [0, 0.1]]], ids=["narrow", "correlated"])
def test_samples_that_are_unlike_the_runs_have_no_guarantee(mixing):
    x, fresh = points(200, 0) @ mixing, points(2000, 1)
    surrogate = fit(x, simulate(x)[:, 1], UNIT, UNIT, degree=3)
    at, truth = surrogate.predict(fresh), simulate(fresh)[:, 1]
    assert np.mean((at.lower <= truth) & (truth <= at.upper)) < 0.7
    report = propagate(surrogate)
    assert (report.guaranteed_coverage, len(report.check_points)) == (None, 10)
    assert "no guarantee" in report.range_note
    assert "no_guarantee" in {notice.code for notice in report.warnings}


def test_a_threshold_for_an_unknown_output_is_refused():
    with pytest.raises(InputError, match=r"'stress'.*'y1', 'y2'"):
        propagate(two_outputs("ols"), {"stress": 1.0})
