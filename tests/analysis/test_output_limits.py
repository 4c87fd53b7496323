import sys

import numpy as np
import pytest

from conformal_pce import InputError
from conformal_pce.analysis.output_limits import LimitVerdict, OutputLimits
from tests.analysis.models import part


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    ("prediction", "near", "far", "verdict"),
    [
        (1, 0, 2, LimitVerdict.MET),
        (1, 0, 3, LimitVerdict.UNDECIDED),
        (3, 2, 4, LimitVerdict.UNDECIDED),
        (3, 0, 1, LimitVerdict.UNDECIDED),
        (np.nan, np.nan, np.nan, LimitVerdict.UNDECIDED),
        (4, 3, 5, LimitVerdict.BROKEN),
    ],
)
def test_a_limit_is_decided_only_if_prediction_and_bounds_agree(sign, prediction, near, far, verdict):
    limits = OutputLimits(np.array([0]), np.array([sign]), np.array([2 * sign]))
    bounded = sign * np.array([prediction, near, far]).reshape(3, 1, 1)
    assert limits.verdicts(bounded).tolist() == [[verdict]]


def test_a_margin_moves_each_limit_inwards_by_a_share_of_its_size():
    limits = {"sag": {"lower": -4, "upper": 5}, "mass": {"lower": 1}}
    moved = {"sag": {"lower": -3, "upper": 3.75}, "mass": {"lower": 1.25}}
    optimum = part("ols").optimize("mass", limits=limits, margin=0.25)
    assert optimum.limits == moved
    assert optimum.points == part("ols").optimize("mass", limits=moved).points
    runs = part("ols").suggest(2, minimize="mass", limits=limits, margin=0.25)
    assert runs.x.tolist() == part("ols").suggest(2, minimize="mass", limits=moved).x.tolist()


def test_a_margin_leaves_an_open_end_open():
    optimum = part("ols").optimize("mass", limits={"sag": {"upper": sys.float_info.max}}, margin=1)
    assert optimum.points[0].feasible


@pytest.mark.parametrize(
    ("margin", "named"), [(-0.1, "`margin`"), ("5%", "`margin`"), (0.2, "'sag'.*no room")]
)
def test_a_margin_that_cannot_be_used_is_refused(margin, named):
    with pytest.raises(InputError, match=named):
        part("ols").optimize("mass", limits={"sag": {"lower": 3, "upper": 4}}, margin=margin)
