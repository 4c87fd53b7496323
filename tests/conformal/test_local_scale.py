import numpy as np
import pytest

from conformal_pce.conformal.local_scale import ScalePrior, fit_local_scale


def fitted(deviation, rows=400, variances=None, power_deviation=0.01, **choices):
    rng = np.random.default_rng(0)
    points = rng.random((rows, 3))
    errors = np.abs(rng.normal(0, deviation(points)))
    prior = ScalePrior(
        power=0.5,
        power_deviation=power_deviation,
        trend_deviations=(0.05, 0.12),
        heavy_tails=0.5,
        **choices,
    )
    return fit_local_scale(
        points, np.ones(2), errors, np.ones(rows) if variances is None else variances(points), prior
    )


def at(scale, *points):
    return scale(np.array(points), np.ones(len(points)))


def test_even_errors_give_a_nearly_even_scale():
    values = fitted(lambda p: np.full(len(p), 2.0))(np.random.default_rng(1).random((500, 3)), np.ones(500))
    np.testing.assert_allclose(values, 2 * np.sqrt(2 / np.pi), rtol=0.25)


def test_a_trend_is_followed_and_stops_at_the_edge_of_the_rows():
    low, high, far = at(fitted(lambda p: 5 ** p[:, 0]), [0, 0.5, 0.5], [1, 0.5, 0.5], [1e9, 0.5, 0.5])
    assert 3.5 < high / low < 7
    assert far == high


def test_a_patch_of_large_errors_is_found():
    scale = fitted(lambda p: np.where(np.abs(p[:, 0] - 0.5) < 0.15, 10.0, 1.0))
    left, middle, right = at(scale, [0.05, 0.5, 0.5], [0.5, 0.5, 0.5], [0.95, 0.5, 0.5])
    assert middle > 2 * max(left, right)


def test_a_choice_of_neighbourhoods_follows_a_thin_patch_more_closely():
    def deviation(p):
        return np.where(np.abs(p[:, 2] - 0.5) < 0.03, 30.0, 1.0)

    usual, chosen = fitted(deviation), fitted(deviation, neighbourhoods=(1, 0.5), prediction_weights=(1, 3))
    contrasts = [np.divide(*at(scale, [0.5, 0.5, 0.5], [0.5, 0.5, 0.7])) for scale in (usual, chosen)]
    assert contrasts[1] > 2 * contrasts[0]


@pytest.mark.parametrize(("power_deviation", "power"), [(0.001, 0.5), (0.25, 0.0)])
def test_a_variance_that_is_in_doubt_and_says_nothing_is_ignored(power_deviation, power):
    noise = np.random.default_rng(2).lognormal(0, 2, 400)
    scale = fitted(lambda p: np.ones(len(p)), variances=lambda _: noise, power_deviation=power_deviation)
    assert scale.power == pytest.approx(power, abs=0.06)


def test_errors_of_zero_leave_a_positive_scale():
    assert at(fitted(lambda p: np.zeros(len(p))), [0.5, 0.5, 0.5]) == pytest.approx(1, rel=0.1)
