import numpy as np
import pytest

from conformal_pce.conformal.cv_plus import CvPlus


@pytest.mark.parametrize("sizes", [[1] * 9, [5, 5, 4], [40, 1], [23, 22, 22, 22, 3]])
@pytest.mark.parametrize("tied", [False, True])
def test_bounds_equal_a_full_sort_at_every_rank(sizes, tied):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    scores = rng.exponential(size=(len(labels), 3))
    centres, scales = rng.normal(size=(7, 3, len(sizes))), rng.uniform(0.6, 3, (7, 3, len(sizes)))
    if tied:
        scores, centres, scales = scores.round(), centres.round(), scales.round()
    radii = scales[:, :, labels] * scores.T
    lowers, uppers = np.sort(centres[:, :, labels] - radii), np.sort(centres[:, :, labels] + radii)
    for rank in range(1, len(labels) + 1):
        lower, upper = CvPlus(scores, labels).bounds(centres, scales, rank)
        np.testing.assert_array_equal(lower, lowers[:, :, -rank])
        np.testing.assert_array_equal(upper, uppers[:, :, rank - 1])
