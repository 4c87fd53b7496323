import numpy as np
import pytest

from conformal_pce.analysis.region import Region
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.analysis.search import Merits, Search
from tests.analysis.models import two_outputs


@pytest.fixture(scope="module")
def square():
    trained = two_outputs("ols")._trained
    return Region(trained.fits, Scenario(trained.variables.distribution))


@pytest.mark.parametrize(("weight", "expected"), [(1, [0.5, 0.5]), (4, [1, 0.25])])
def test_any_function_is_searched_for_its_least_sum_within_its_worst_constraints(square, weight, expected):
    def merits(x, cautious):
        shortfall = 0.2 - x.prod(axis=1, keepdims=True)
        return Merits(objectives=x * [1, weight], constraints=shortfall, worst=shortfall + 0.05)

    search = Search(merits, square)
    search.run(np.random.default_rng(0))
    (best,) = search.best(1)
    assert best == pytest.approx(expected, abs=0.01)
    assert best.prod() >= 0.25


def test_a_search_evaluates_nothing_until_it_is_run(square):
    def merits(x, cautious):
        raise LookupError

    search = Search(merits, square)
    with pytest.raises(LookupError):
        search.run(np.random.default_rng(0))
