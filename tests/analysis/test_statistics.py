import numpy as np
import openturns as ot
import pytest

from conformal_pce import Input, Surrogate
from conformal_pce.distributions import marginal_from_spec


def fit(marginals, function, degree, rows=200):
    rng = np.random.default_rng(0)
    x = np.column_stack([marginal_from_spec(marginal).ppf(rng.random(rows)) for marginal in marginals])
    return Surrogate.fit(
        x, function(*x.T), inputs=[Input(distribution=marginal) for marginal in marginals], degree=degree
    )


@pytest.mark.parametrize(
    ("marginal", "function", "degree", "mean", "std"),
    [
        ({"type": "normal", "mean": 10, "std": 0.1}, np.positive, 6, 10, 0.1),
        ({"type": "lognormal", "mean": 500, "std": 270}, np.log, 2, 6.086667, 0.505848),
        ({"type": "lognormal", "log_mean": 0, "log_std": 0.5}, np.reciprocal, 9, 1.133148, 0.364696**0.5),
        (
            {"type": "truncated_normal", "mean": 2, "std": 1, "lower": 1, "upper": 5},
            np.abs,
            2,
            2.282786,
            0.784947,
        ),
        ({"type": "integer", "lower": 1, "upper": 3}, np.positive, 4, 2, (2 / 3) ** 0.5),
    ],
)
def test_moments_of_one_input_are_the_known_ones(marginal, function, degree, mean, std):
    result = fit([marginal], function, degree).statistics().outputs["y"]
    assert (result.mean, result.std) == pytest.approx((mean, std), abs=2e-6)


def test_three_integers_cap_the_degree_at_two():
    surrogate = fit([{"type": "integer", "lower": 1, "upper": 3}], np.positive, 4)
    assert surrogate._trained.fits[0].model.terms == 3
    assert "'x1' at 2" in surrogate.warnings[0].message


def test_an_interaction_splits_the_variance_in_thirds():
    normal = {"type": "normal", "mean": 0, "std": 1}
    result = fit([normal] * 2, lambda a, b: a + b + a * b, 2).statistics()
    y = result.outputs["y"]
    assert y.variance == pytest.approx(3)
    assert y.sobol_first == pytest.approx({"x1": 1 / 3, "x2": 1 / 3})
    assert y.sobol_total == pytest.approx({"x1": 2 / 3, "x2": 2 / 3})
    assert y.sobol_second["x1"] == pytest.approx({"x2": 1 / 3})
    assert not result.warnings


def test_statistics_agree_with_openturns_on_the_same_data_and_basis():
    marginals = [
        ({"type": "uniform", "lower": -2, "upper": 3}, ot.Uniform(-2, 3)),
        ({"type": "normal", "mean": 1, "std": 0.5}, ot.Normal(1, 0.5)),
        ({"type": "beta", "alpha": 2, "beta": 4, "lower": 0, "upper": 2}, ot.Beta(2, 4, 0, 2)),
        ({"type": "gamma", "shape": 3, "scale": 0.5}, ot.Gamma(3, 2)),
        ({"type": "triangular", "lower": 0, "mode": 1, "upper": 3}, ot.Triangular(0, 1, 3)),
        ({"type": "weibull", "shape": 2, "scale": 1.5}, ot.WeibullMin(1.5, 2)),
        ({"type": "gumbel", "location": 1, "scale": 0.3}, ot.Gumbel(0.3, 1)),
    ]
    surrogate = fit(
        [ours for ours, _ in marginals], lambda a, b, c, d, e, f, g: np.sin(a) * b + c * d + e * f / g, 3, 600
    )
    marginals = [theirs for _, theirs in marginals]
    basis = ot.OrthogonalProductPolynomialFactory(marginals)
    algorithm = ot.FunctionalChaosAlgorithm(
        surrogate.x,
        surrogate.y,
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, 120),
        ot.LeastSquaresStrategy(),
    )
    algorithm.run()
    moments, sobol = (
        ot.FunctionalChaosRandomVector(algorithm.getResult()),
        ot.FunctionalChaosSobolIndices(algorithm.getResult()),
    )
    ours = surrogate.statistics().outputs["y"]
    assert (ours.mean, ours.variance) == pytest.approx(
        (moments.getMean()[0], moments.getCovariance()[0, 0]), rel=1e-6
    )
    assert list(ours.sobol_first.values()) == pytest.approx(
        [sobol.getSobolIndex(n) for n in range(7)], abs=1e-6
    )
    assert list(ours.sobol_total.values()) == pytest.approx(
        [sobol.getSobolTotalIndex(n) for n in range(7)], abs=1e-6
    )
    assert ours.sobol_second["x1"]["x2"] == pytest.approx(sobol.getSobolIndex([0, 1]), abs=1e-6)


def test_correlated_inputs_keep_their_coverage_and_the_statistics_warn():
    inputs, covered = [Input(distribution={"type": "normal", "mean": 0, "std": 1})] * 2, []
    for seed in range(60):
        x = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 600)
        y = np.sin(x[:, 0]) + x[:, 1] ** 2
        surrogate = Surrogate.fit(x[:100], y[:100], inputs=inputs, degree=2)
        result = surrogate.predict(x[100:])
        covered.append(np.mean((result.lower <= y[100:]) & (y[100:] <= result.upper)))
        assert "independent" in surrogate.statistics().warnings[0].message
    assert 0.94 < np.mean(covered) < 0.965
