import numpy as np
import pytest

from conformal_pce import InputError
from conformal_pce.distributions import Normal, Uniform
from conformal_pce.distributions.joint import JointDistribution


def refusal_to_sample(distribution):
    with pytest.raises(InputError) as caught:
        distribution.sample(100, np.random.default_rng(0))
    return caught.value


def test_correlations_that_contradict_each_other_name_only_their_inputs():
    correlations = ((0, 2, 0.9), (2, 3, 0.9), (0, 3, -0.9))
    error = refusal_to_sample(JointDistribution(tuple("abcd"), (Uniform(0, 1),) * 4, correlations))
    assert error.code == "invalid_correlation"
    assert error.inputs == ("a", "c", "d")


def test_a_distribution_whose_values_are_too_large_names_its_input():
    error = refusal_to_sample(JointDistribution(("tame", "wild"), (Uniform(0, 1), Normal(0, 1e150))))
    assert error.code == "invalid_distribution"
    assert error.inputs == ("wild",)
