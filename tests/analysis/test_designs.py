import numpy as np
import pytest

import conformal_pce
from conformal_pce import Input, InputError
from conformal_pce.distributions import marginal_from_spec
from conformal_pce.distributions.joint import METHODS
from tests.analysis.models import DISTRIBUTIONS, UNIT


def design(marginals, count, method, seed=0):
    return conformal_pce.design([Input(distribution=marginal) for marginal in marginals], count, method, seed)


@pytest.mark.parametrize("method", METHODS)
def test_points_follow_every_distribution(method):
    for spec, column in zip(DISTRIBUTIONS, design(DISTRIBUTIONS, 2048, method).x.T, strict=True):
        marginal = marginal_from_spec(spec)
        assert np.array_equal(marginal.nearest(column), column)
        marks = marginal.ppf(np.array([0.15, 0.45, 0.85]))
        assert (column[:, None] <= marks).mean(axis=0) == pytest.approx(marginal.cdf(marks), abs=0.04)


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_stratified_designs_fill_every_slice_and_say_what_that_costs(method):
    found = design([UNIT] * 3, 64, method)
    assert np.array_equal(np.sort(np.floor(found.x * 64), axis=0).T, [np.arange(64)] * 3)
    assert [notice.code for notice in found.warnings] == ["design_not_random"]


def test_only_a_random_design_has_no_warning():
    assert design([UNIT], 50, "random").warnings == ()
    assert "32 or 64" in design([UNIT], 50, "sobol").warnings[1].message


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_points(method):
    first, again, other = (design([UNIT], 1, method, seed).x for seed in (1, 1, 2))
    assert first == again != other


def test_an_input_with_no_distribution_is_named():
    with pytest.raises(InputError, match="'x2' needs a `distribution`"):
        design([UNIT, None], 5, "random")
