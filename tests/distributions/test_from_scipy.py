import numpy as np
import pytest
from scipy import stats

from conformal_pce import Input, InputError
from conformal_pce.distributions import FAMILIES, marginal_from_spec

FROZEN = [
    stats.uniform(2, 3),
    stats.norm(scale=2, loc=10),
    stats.truncnorm(-1, 2, 5, 0.5),
    stats.truncnorm(0, np.inf, loc=1),
    stats.beta(2, b=5, loc=-1, scale=4),
    stats.triang(0.25, 1, 8),
    stats.gumbel_r(3, 2),
    stats.randint(2, 9, loc=1),
    stats.bernoulli(0.3),
    stats.loguniform(0.1, 10, scale=3),
    stats.lognorm(0.4, scale=200),
    stats.gamma(3, 0, 2),
    stats.weibull_min(c=2, scale=8),
    stats.expon(scale=4),
]


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda frozen: frozen.dist.name)
def test_a_frozen_distribution_keeps_its_quantiles(frozen):
    p = np.array([0.01, 0.2, 0.55, 0.9, 0.99])
    np.testing.assert_allclose(marginal_from_spec(Input("a", frozen).distribution).ppf(p), frozen.ppf(p))


def test_every_family_can_be_reached():
    assert {Input("a", frozen).distribution["type"] for frozen in FROZEN} == {
        own.type for own in FAMILIES
    } - {"categorical"}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (stats.cauchy(), "cauchy is not supported"),
        (stats.gamma(2, loc=5), "loc=0 only"),
        (stats.norm([0, 1]), "arrays"),
        (stats.norm(0, -1), "scale above 0"),
        (stats.norm, "frozen"),
        (stats.multivariate_normal([0, 0]), "frozen"),
        ("normal", "frozen"),
    ],
)
def test_any_other_is_refused_with_the_input_and_the_cause(given, cause):
    with pytest.raises(InputError, match=f"Input 'load': .*{cause}"):
        Input("load", given)
