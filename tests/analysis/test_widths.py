import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.analysis.widths import typical_widths

UNIFORM = {"type": "uniform", "lower": 1, "upper": 2}
X = np.random.default_rng(0).uniform(1, 2, (1040, 4))


def median_width(surrogate, x):
    at = surrogate.predict(x)
    return np.median(at.upper - at.lower)


def test_the_typical_width_is_that_of_new_points_and_not_that_of_the_runs():
    inputs = [{"name": name, "distribution": UNIFORM} for name in "abcd"]
    surrogate = Surrogate.fit(X[:40], np.sin(3 * X[:40, 0] * X[:40, 1]) + X[:40, 2], inputs=inputs)
    found = np.median(typical_widths(surrogate._trained.fits[0], 0.05))
    assert found == pytest.approx(median_width(surrogate, X[40:]), rel=0.15)
    assert found > 1.3 * median_width(surrogate, X[:40])


def test_the_runs_stand_in_where_drawn_points_would_part_tied_inputs():
    x = np.column_stack([X[:40, :2], X[:40, :2].sum(axis=1)])
    surrogate = Surrogate.fit(x, np.sin(3 * x[:, 0] * x[:, 1]), degree=2)
    assert np.median(typical_widths(surrogate._trained.fits[0], 0.05)) == median_width(surrogate, x)
