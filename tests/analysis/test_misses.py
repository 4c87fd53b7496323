import numpy as np
import pytest

from conformal_pce.analysis.misses import misses
from conformal_pce.analysis.parity import parity
from conformal_pce.common.limits import Limits
from conformal_pce.server.web.checks import CheckRequest, check_runs
from tests.analysis.models import UNIT, fit, points


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_only_rounding_is_forgiven_at_any_scale(scale):
    actual = scale * np.array([-1e-9, -1e-14, 0.5, 1 + 1e-14, 1 + 1e-9, np.nan])
    missed = misses(actual, np.zeros(6), np.full(6, scale), trained_on=scale * np.array([0, np.nan, 1]))
    assert missed.tolist() == [True, False, False, False, True, False]


def test_validation_its_list_of_runs_and_the_parity_plot_agree_on_an_exact_fit():
    x = points(60, 0)
    surrogate = fit(x, x.sum(axis=1), UNIT, UNIT, degree=1)
    fresh = points(50, 1)
    results = fresh.sum(axis=1) + 1e-13
    results[7] += 1e-9
    assert surrogate.validate(fresh, results).missed.tolist() == [7]
    checks = check_runs(surrogate._trained, CheckRequest(x=fresh, y=results), Limits())
    assert checks.missed.sum() == 1
    assert checks.labels[0] == "row 7"
    assert parity(surrogate._trained.fits[0], 0, 0.05).inside == 60
