import numpy as np
import pytest

from conformal_pce.conformal.cv_plus import CvPlus, Sides


@pytest.mark.parametrize("sizes", [[1] * 9, [5, 5, 4], [40, 1], [23, 22, 22, 22, 3]])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("fenced", [False, True])
@pytest.mark.parametrize("points", [2, 800])
def test_bounds_of_few_points_and_of_many_equal_a_full_sort_at_every_rank(sizes, tied, fenced, points):
    rng, shape = np.random.default_rng(0), (points, 3, len(sizes))
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    scores, escapes = rng.exponential(size=(len(labels), 3)), np.zeros((len(labels), 3))
    centres, scales, fences = rng.normal(size=shape), rng.uniform(0.6, 3, shape), np.full((2, *shape), np.inf)
    if tied:
        scores, centres, scales = scores.round(), centres.round(), scales.round()
    if fenced:
        fences, escapes = rng.uniform(0, 4, fences.shape), scores * (rng.random(scores.shape) < 0.2)
        scores[escapes > 0] = 1e200
    radii = scales[:, :, labels] * scores.T
    lowers = np.sort(np.maximum(centres[:, :, labels] - radii, -fences[0][:, :, labels]) - escapes.T)
    uppers = np.sort(np.minimum(centres[:, :, labels] + radii, fences[1][:, :, labels]) + escapes.T)
    sides = Sides(np.array([-centres, centres]), np.array([scales, scales]), fences)
    for rank in range(1, len(labels) + 1):
        lower, upper = CvPlus(scores, escapes, labels, None).bounds(sides, rank)
        np.testing.assert_array_equal(lower, lowers[:, :, -rank])
        np.testing.assert_array_equal(upper, uppers[:, :, rank - 1])
