import itertools

import numpy as np
import pytest
from scipy import stats

from conformal_pce import Input, InputError, Surrogate
from conformal_pce.distributions import FAMILIES, marginal_from_spec
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.pce.basis import Basis


def spec(kind, **parameters):
    return {"type": kind, **parameters}


CONTINUOUS = [
    (spec("uniform", lower=1e6, upper=1e6 + 5), stats.uniform(1e6, 5)),
    (spec("uniform", lower=0, upper=1e-30), stats.uniform(0, 1e-30)),
    (spec("loguniform", lower=1e-9, upper=1e4), stats.loguniform(1e-9, 1e4)),
    (spec("normal", mean=2e11, std=1e7), stats.norm(2e11, 1e7)),
    (spec("lognormal", log_mean=-20, log_std=2), stats.lognorm(2, scale=np.exp(-20))),
    (spec("truncated_normal", mean=2, std=1, lower=1, upper=5), stats.truncnorm(-1, 3, 2, 1)),
    (spec("truncated_normal", mean=0, std=1, lower=9, upper=12), stats.truncnorm(9, 12)),
    (spec("truncated_normal", mean=0, std=1, lower=-1e6, upper=1e6), stats.norm()),
    (spec("truncated_normal", mean=0, std=1e4, lower=1, upper=2), stats.truncnorm(1e-4, 2e-4, 0, 1e4)),
    (spec("truncated_normal", mean=0, std=3, lower=0), stats.halfnorm(0, 3)),
    (spec("beta", alpha=2, beta=5, lower=-3, upper=40), stats.beta(2, 5, -3, 43)),
    (spec("beta", alpha=0.5, beta=0.5, lower=0, upper=1), stats.beta(0.5, 0.5)),
    (spec("beta", alpha=1, beta=1, lower=0, upper=1), stats.uniform()),
    (spec("triangular", lower=1, mode=2, upper=5), stats.triang(0.25, 1, 4)),
    (spec("triangular", lower=0, mode=0, upper=1e-8), stats.triang(0, 0, 1e-8)),
    (spec("gamma", shape=0.4, scale=1e9), stats.gamma(0.4, scale=1e9)),
    (spec("gamma", shape=5000, scale=1e-3), stats.gamma(5000, scale=1e-3)),
    *((spec("weibull", shape=k, scale=3e5), stats.weibull_min(k, scale=3e5)) for k in (0.3, 0.5, 1.7, 60)),
    (spec("gumbel", location=-4e4, scale=20), stats.gumbel_r(-4e4, 20)),
    (spec("exponential", rate=1e-7), stats.expon(scale=1e7)),
]
DISCRETE = [
    (spec("integer", lower=5, upper=25), np.arange(5, 26), None),
    (spec("integer", lower=10**9, upper=10**9 + 12), 10**9 + np.arange(13), None),
    (spec("integer", lower=0, upper=99_999), np.arange(100_000), None),
    (spec("discrete", values=[4, 1, 2], probabilities=[0.5, 0.2, 0.3]), [4, 1, 2], [0.5, 0.2, 0.3]),
    (spec("discrete", values=list(np.sqrt(np.arange(16)))), np.sqrt(np.arange(16)), None),
    (spec("discrete", values=list(10.0 ** np.arange(9))), 10.0 ** np.arange(9), None),
]


def gram_error(given, nodes, weights):
    marginal = marginal_from_spec(given)
    design = Basis([marginal], np.arange(min(12, marginal.max_degree) + 1)[:, None]).design(
        np.c_[nodes].astype(float)
    )
    return np.abs((design.T * weights) @ design - np.eye(design.shape[1])).max()


def quantile_rule(frozen, kink):
    """Gauss rules over probability, on panels that halve towards both ends and meet at any kink."""
    t, w = np.polynomial.legendre.leggauss(12)
    halving = 0.5 ** np.arange(330, 4, -1.0)
    edges = np.unique(np.concatenate([halving, np.linspace(1 / 16, 0.5, 15), [kink]]))
    half = np.diff(edges)[:, None] / 2
    p, weights = (edges[:-1, None] + half * (t + 1)).ravel(), (half * w).ravel()
    return np.concatenate([frozen.ppf(p), frozen.isf(p)]), np.concatenate([weights, weights])


def density_rule(frozen):
    """One Gauss rule over the support, since SciPy's upper quantiles lose digits far out in a tail."""
    t, w = np.polynomial.legendre.leggauss(200)
    lower, upper = frozen.support()
    nodes = lower + (upper - lower) * (t + 1) / 2
    return nodes, w * frozen.pdf(nodes) * (upper - lower) / 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("given", "frozen"), CONTINUOUS)
def test_continuous_distributions_have_orthonormal_polynomials_up_to_degree_twelve(given, frozen):
    nodes, weights = density_rule(frozen) if frozen.dist.name == "truncnorm" else quantile_rule(frozen, 0.25)
    usable = np.isfinite(nodes) & ((nodes > 0) | (not marginal_from_spec(given).coordinate.log))
    assert gram_error(given, nodes[usable], weights[usable]) < 1e-8


@pytest.mark.parametrize(("given", "values", "probabilities"), DISCRETE)
def test_discrete_distributions_have_orthonormal_polynomials_up_to_their_cap(given, values, probabilities):
    assert gram_error(given, values, probabilities or 1 / len(values)) < 1e-8


@pytest.mark.parametrize(("given", "values", "_"), DISCRETE[:-1])
def test_evenly_spread_levels_carry_every_degree_that_they_can(given, values, _):
    assert marginal_from_spec(given).max_degree >= min(12, len(values) - 1)


def test_every_distribution_is_covered_above_and_survives_json():
    given = [case[0] for case in itertools.chain(CONTINUOUS, DISCRETE)]
    assert {item["type"] for item in given} == {marginal.type for marginal in FAMILIES} - {"categorical"}
    assert all(marginal_from_spec(item).spec() == item for item in given)


@pytest.mark.parametrize(("given", "frozen"), CONTINUOUS)
def test_quantiles_follow_the_documented_parameters(given, frozen):
    p = np.array([0.01, 0.4, 0.99])
    np.testing.assert_allclose(marginal_from_spec(given).ppf(p), frozen.ppf(p), rtol=1e-9)


@pytest.mark.parametrize(
    "given",
    [
        spec("uniform", lower=5, upper=1),
        spec("uniform", lower=1, upper=1),
        spec("uniform", lower=0),
        spec("uniform", lower="0", upper=1),
        spec("uniform", lower=0, upper=10**400),
        spec("normal", mean=0, std=-1),
        spec("normal", mean=0, sigma=1),
        spec("loguniform", lower=0, upper=1),
        spec("lognormal", mean=1, log_std=1),
        spec("integer", lower=0.5, upper=3),
        spec("triangular", lower=0, mode=2, upper=1),
        spec("discrete", values=[1, 1]),
        spec("discrete", values=[1, 2], probabilities=[0.5, 0.6]),
        spec("cauchy"),
    ],
)
def test_an_impossible_distribution_is_refused_naming_the_input(given):
    with pytest.raises(InputError, match="Input 'gap'"):
        Surrogate.fit([1, 2, 3], [1, 2, 3], inputs=[Input("gap", given)], degree=1)


@pytest.mark.parametrize("log_mean", [500, 50])
def test_a_mean_given_as_log_mean_is_refused_with_a_hint(log_mean):
    given = spec("lognormal", log_mean=log_mean, log_std=0.5)
    with pytest.raises(InputError, match="describe ln x"):
        Surrogate.fit([400, 500, 600], [1, 2, 3], inputs=[Input("load", given)], degree=1)


@pytest.mark.parametrize(
    ("kind", "draw"),
    [
        ("uniform", lambda rng: rng.uniform(1, 50, 300)),
        ("normal", lambda rng: rng.normal(-3, 2, 300)),
        ("loguniform", lambda rng: 10 ** rng.uniform(-3, 2, 300)),
        ("lognormal", lambda rng: rng.lognormal(0, 1.5, 300)),
        ("gamma", lambda rng: rng.exponential(4, 300)),
        ("discrete", lambda rng: rng.choice([0.5, 2, 3], 300)),
    ],
)
def test_the_inferred_distribution_is_the_one_that_made_the_column(kind, draw):
    assert {infer_marginal(draw(np.random.default_rng(seed))).type for seed in range(10)} == {kind}
