import numpy as np
import pytest
from scipy import stats

from conformal_pce import InputError
from tests.analysis.models import NORMAL, PARTS, UNIT, codes, exact, fit, part, points, simulate_part


def seen(noise, **values):
    return {name: {"value": value, "std": noise} for name, value in values.items()}


@pytest.mark.parametrize("size", [1.0, 1e-40])
def test_a_linear_model_gives_the_normal_posterior(size):
    matrix, values, prior = np.array([[1, 2, 0], [0, 1, -1]]), np.array([1.0, 0.5]), np.eye(3)
    prior[0, 2] = prior[2, 0] = 0.5
    covariance = np.linalg.inv(np.linalg.inv(prior) + matrix.T @ matrix / 0.1**2)
    mean, std = covariance @ matrix.T @ values / 0.1**2, np.sqrt(covariance.diagonal())
    surrogate = exact(lambda *x: list(size * matrix @ x), [NORMAL] * 3, 1)
    found = surrogate.infer(seen(0.1 * size, y1=size, y2=0.5 * size), correlations=[["x1", "x3", 0.5]])
    assert found.consistent
    assert np.abs([own.mean for own in found.inputs.values()] - mean).max() < 0.1 * std.min()
    assert [own.std for own in found.inputs.values()] == pytest.approx(std, rel=0.06)
    assert found.inputs["x1"].interval == pytest.approx(
        stats.norm(mean[0], std[0]).interval(0.95), abs=0.2 * std[0]
    )
    pairs = {(first, second): value for first, second, value in found.correlations}
    assert pairs["x2", "x3"] == pytest.approx(covariance[1, 2] / std[1] / std[2], abs=0.02)


def test_intervals_cover_with_a_coarse_model_only_through_its_error():
    def simulate(x):
        return np.column_stack([np.exp(2 * x[:, 0]), np.exp(2.1 * x[:, 0]), np.sin(2 * x[:, 0])])

    x = points(100, 0)[:, :1]
    surrogate, held = fit(x, simulate(x), UNIT, degree=2), {"jackknife+": [], "none": []}
    for truth in np.linspace(0.02, 0.98, 20):
        observed = seen(1e-3, **dict(zip(surrogate.outputs, simulate(np.array([[truth]]))[0], strict=True)))
        for method, hits in held.items():
            low, high = surrogate.infer(observed, method=method).inputs["x1"].interval
            hits.append(low <= truth <= high)
    assert np.mean(held["jackknife+"]) >= 0.85 > 0.3 > np.mean(held["none"])


def test_separate_solutions_keep_their_shares():
    found = exact(lambda a: [a**2], [NORMAL], 2).infer(seen(1e-3, y=1.0), inputs={"x1": stats.norm(0.4, 1)})
    assert np.abs(found.samples) == pytest.approx(1, abs=0.01)
    assert np.mean(found.samples > 0) == pytest.approx(1 / (1 + np.exp(-0.8)), abs=0.06)
    assert "several_solutions" in codes(found)


def test_inputs_that_cannot_be_told_apart_are_named():
    found = exact(lambda a, b, c: [a * b + 0 * c], [UNIT] * 3, 2).infer(seen(1e-3, y=0.25))
    # Along the ridge, the density of each factor is 1 / a.
    assert found.inputs["x1"].interval == pytest.approx([0.25**0.975, 0.25**0.025], abs=0.03)
    assert found.inputs["x1"].mean == pytest.approx(0.75 / np.log(4), abs=0.04)
    assert found.correlations[0] == ("x1", "x2", pytest.approx(-1, abs=0.02))
    messages = {own.code: own.message for own in found.warnings}
    assert "tell 'x1', 'x2' apart" in messages["not_identifiable"]
    assert "little of 'x3'," in messages["weakly_informed"]


def test_inputs_that_are_pinned_down_count_as_told_apart_however_they_correlate():
    found = exact(lambda a, b: [a + b, a + 1.3 * b], [UNIT] * 2, 1).infer(seen(1e-3, y1=1, y2=1.15))
    assert found.correlations[0][2] < -0.95
    assert codes(found) == {"no_guarantee"}


def test_intervals_keep_their_width_with_many_inputs():
    matrix = np.random.default_rng(0).normal(size=(20, 20))
    std = np.linalg.inv(np.eye(20) + matrix.T @ matrix / 0.05**2).diagonal() ** 0.5
    surrogate = exact(lambda *x: list(matrix @ x), [NORMAL] * 20, 1)
    found = surrogate.infer(seen(0.05, **dict(zip(surrogate.outputs, matrix.sum(axis=1), strict=True))))
    assert [own.std for own in found.inputs.values()] == pytest.approx(std, rel=0.1)


@pytest.mark.parametrize(
    ("marginal", "values"),
    [(UNIT, (1.2, 1.2)), (UNIT, (0.3, 0.6)), (NORMAL, (7, 7)), (UNIT, (1e200, 0))],
    ids=["beyond the range", "contradictory", "far in a tail", "absurd"],
)
def test_measurements_that_no_input_explains_are_called_inconsistent(marginal, values):
    found = exact(lambda a: [a, a], [marginal], 1).infer(seen(0.01, y1=values[0], y2=values[1]))
    assert (found.consistent, found.warnings[0].code) == (False, "inconsistent")


def test_a_measurement_with_no_noise_at_the_end_of_the_range_is_explained():
    found = exact(lambda a: [a], [UNIT], 1).infer(seen(0, y=1), samples=10)
    assert found.consistent and found.samples.shape == (10, 1)
    assert found.inputs["x1"].interval == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("kind", PARTS)
def test_a_level_is_inferred_beside_a_fixed_integer(kind):
    mass, sag = simulate_part(np.array([[1.7, 4, "brass"]], dtype=object))[0]
    found = part(*kind).infer(seen(0.02, mass=mass, sag=sag), inputs={"ribs": 4})
    assert found.inputs["material"].probabilities == {"steel": 0, "brass": 1, "wood": 0}
    assert 1.6 < found.inputs["width"].interval[0] < 1.7 < found.inputs["width"].interval[1] < 1.8
    assert (found.inputs["ribs"].std, found.check_points[0]["material"], found.samples[0, 2]) == (
        0,
        "brass",
        "brass",
    )
    assert codes(found) == {"no_guarantee"} | ({"failed_runs"} if kind[1] == "missing" else set())


@pytest.mark.parametrize(
    ("observations", "question", "named"),
    [
        ({}, {}, "at least one"),
        (seen(1, weight=2), {}, "'weight', but the outputs"),
        ({"sag": 3}, {}, "value and its noise"),
        ({"sag": {"value": 3}}, {}, "value and its noise"),
        (seen(-1, sag=3), {}, "negative"),
        (seen(1, sag=np.nan), {}, "finite"),
        (seen(1, sag=3), {"joint": True}, "`joint` does not apply"),
        (seen(1, sag=3), {"significance": 95}, "0.05"),
        (seen(1, sag=3), {"inputs": {"width": 2, "ribs": 2, "material": "wood"}}, "nothing to infer"),
    ],
)
def test_bad_measurements_are_refused_by_name(observations, question, named):
    with pytest.raises(InputError, match=named):
        part("ols").infer(observations, **question)
