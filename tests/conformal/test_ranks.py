import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.conformal import ranks
from tests.refits import uniform_inputs

TRIANGULAR_NUMBERS = np.cumsum(np.arange(9.0))


def nine_rows(scale=1.0):
    x = np.linspace(0.1, 0.9, 9)
    return Surrogate.fit(x, scale * TRIANGULAR_NUMBERS, inputs=uniform_inputs(1, 0, 1), degree=0)


@pytest.mark.parametrize("scale", [1.0, 1e12, 1e-12])
@pytest.mark.parametrize(
    ("significance", "jackknife", "plus"),
    [
        (0.1, (-73 / 6, 233 / 6), (-15, 36)),
        (0.2, (-19 / 6, 179 / 6), (-5, 30)),
        (0.25, (-19 / 6, 179 / 6), (-5, 30)),
        (0.5, (41 / 24, 599 / 24), (3, 26.25)),
    ],
)
def test_nine_rows_give_the_bounds_worked_by_hand_at_any_scale(significance, jackknife, plus, scale):
    for method, expected in (("jackknife", jackknife), ("jackknife+", plus)):
        result = nine_rows(scale).predict([0.5], significance, method=method)
        np.testing.assert_allclose(
            [result.lower[0], result.upper[0]], np.multiply(expected, scale), rtol=1e-12
        )


@pytest.mark.parametrize("method", ["jackknife", "jackknife+"])
def test_too_few_rows_are_refused_with_both_ways_out(method):
    with pytest.raises(InputError, match=r"needs 19 training rows.*at least 0\.1,"):
        nine_rows().predict([0.5], 0.05, method=method)


def test_clip_takes_the_widest_bounds_and_reports_the_guarantee_that_holds():
    result = nine_rows().predict([0.5], 0.01, clip=True)
    assert (result.lower[0], result.upper[0]) == pytest.approx((-15, 36))
    assert result.guaranteed_coverage == 0.8
    assert [notice.code for notice in result.warnings] == ["rank_clipped"]


def test_the_rank_is_exact_where_floats_are_off_by_one():
    assert ranks.rank(0.18, 149) == 123


def test_the_smallest_significance_and_the_rows_needed_are_both_tight():
    for rows in range(2, 2000):
        smallest = ranks.least_significance(rows, rows)
        assert ranks.rank(smallest, rows) == rows
        assert ranks.rank(smallest * (1 - 1e-12), rows) > rows
        assert ranks.rows_needed(smallest) == rows


@pytest.mark.parametrize("significance", [0, 1, -0.1, 5, float("nan"), float("inf")])
def test_a_significance_outside_the_unit_interval_is_refused(significance):
    with pytest.raises(InputError, match="between 0 and 1"):
        nine_rows().predict([0.5], significance)


def test_bounds_never_cross():
    rng = np.random.default_rng(0)
    surrogate = Surrogate.fit(rng.uniform(-1, 1, (14, 2)), rng.normal(size=14), degree=3)
    result = surrogate.predict(rng.uniform(-2, 2, (500, 2)), 0.9)
    assert np.all(result.lower <= result.upper)
    assert np.any(result.lower == result.upper)
