import numpy as np
import pytest

from conformal_pce.distributions import Discrete, Normal, Uniform
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.pce.moments import sampled_moments


def test_a_known_decomposition_is_recovered_and_an_inert_input_gets_exactly_zero():
    marginals = [Normal(0, 1), Discrete([-1, 1]), Uniform(0, 1)]
    [found] = sampled_moments(
        lambda x: (5 + x[:, 0] + 2 * x[:, 1] + 3 * x[:, 0] * x[:, 1])[:, None],
        JointDistribution(("a", "b", "c")[: len(marginals)], tuple(marginals)),
        10**6,
    )
    assert found.sampled
    assert (found.mean, found.variance) == pytest.approx((5, 14), rel=2e-3)
    np.testing.assert_allclose(found.first, [1, 4, 0], rtol=0.01)
    np.testing.assert_allclose(found.total, [10, 13, 0], rtol=0.01)
    np.testing.assert_allclose(found.second, [[0, 9, 0], [9, 0, 0], [0, 0, 0]], rtol=0.01)
