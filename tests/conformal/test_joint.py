import numpy as np
import pytest

from conformal_pce import Surrogate
from tests.refits import exact_rank, legendre_design, refits, uniform_inputs


def curves(rows, rng, outputs=50):
    x, t = rng.uniform(-1, 1, (rows, 2)), np.linspace(0, 1, outputs)
    return x, np.exp(x[:, :1] * (1 + t)) * np.cos(x[:, 1:] + t) * 10 ** (3 * t)


def test_each_output_equals_its_own_single_fit():
    x, y = curves(80, np.random.default_rng(0), 4)
    together = Surrogate.fit(x, y, degree=3).predict(1.1 * x)
    for q in range(4):
        alone = Surrogate.fit(x, y[:, q], degree=3).predict(1.1 * x)
        for part in ("prediction", "lower", "upper"):
            np.testing.assert_allclose(getattr(together, part)[:, q], getattr(alone, part), rtol=1e-9)


def test_a_joint_band_equals_real_refits_with_their_own_scales():
    x, y = curves(45, np.random.default_rng(1), 3)
    design, at = legendre_design(x, 2), legendre_design(0.9 * x, 2)
    without = refits(design, y)
    errors = y - design @ without
    scales = np.array([np.linalg.norm(np.delete(e, m, 0), axis=0) for m, e in enumerate(errors)])
    scores = np.max(np.abs(errors[np.arange(45), np.arange(45)]) / scales, axis=1)
    centres, radii, k = at @ without, (scores[:, None] * scales)[:, None], exact_rank(0.1, 45)
    result = Surrogate.fit(x, y, inputs=uniform_inputs(2), degree=2).predict(0.9 * x, 0.1, joint=True)
    np.testing.assert_allclose(result.upper, np.sort(centres + radii, axis=0)[k - 1], rtol=1e-9)
    np.testing.assert_allclose(result.lower, np.sort(centres - radii, axis=0)[-k], rtol=1e-9)


@pytest.mark.parametrize("method", ["jackknife+", "jackknife"])
def test_a_joint_band_covers_fifty_outputs_and_is_narrower_than_bonferronis(method):
    covered, ratios = [], []
    for seed in range(12):
        x, y = curves(1100, np.random.default_rng(seed))
        surrogate = Surrogate.fit(x[:600], y[:600], degree=3)
        joint = surrogate.predict(x[600:], 0.1, joint=True, method=method)
        split = surrogate.predict(x[600:], 0.1 / 50, method=method)
        covered.append(np.mean(np.all((joint.lower <= y[600:]) & (y[600:] <= joint.upper), axis=1)))
        ratios.append(np.mean((joint.upper - joint.lower) / (split.upper - split.lower)))
    assert 0.88 < np.mean(covered) < 0.92
    assert max(ratios) < 0.7


def test_a_constant_output_gets_a_width_and_does_not_disturb_a_joint_band():
    x, y = curves(60, np.random.default_rng(2), 2)
    plain = Surrogate.fit(x, y, degree=2).predict(x, joint=True)
    padded = Surrogate.fit(x, np.column_stack([y, np.full(60, 7.1)]), degree=2).predict(x, joint=True)
    np.testing.assert_allclose(padded.upper[:, :2], plain.upper, rtol=1e-9)
    assert np.all((padded.lower[:, 2] < 7.1) & (padded.upper[:, 2] > 7.1) & (padded.upper[:, 2] < 20))
