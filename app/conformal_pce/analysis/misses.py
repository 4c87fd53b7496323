"""The one rule for whether a result lies outside its bounds."""

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray

# An exact fit has bounds as narrow as its rounding, and a run whose error sets the width lies on its bound.
# Neither is a miss, so this share of the output's range is forgiven, and this many of a result's last bits.
_SHARE_OF_RANGE = 1e-12
_LAST_PLACES = 16


def misses(actual: FloatArray, lower: FloatArray, upper: FloatArray, trained_on: FloatArray) -> BoolArray:
    """Which results lie outside their bounds by more than rounding. One that is missing does not.

    `trained_on` holds the training results of the same outputs, whose range is the scale.
    """
    scale = np.nanmax(trained_on, axis=0) - np.nanmin(trained_on, axis=0)
    rounding = _SHARE_OF_RANGE * scale + _LAST_PLACES * np.spacing(np.abs(actual))
    return np.asarray((actual < lower - rounding) | (actual > upper + rounding))
