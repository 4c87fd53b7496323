"""How far a logged output may rise beyond its results. Past that, the exponential would make any swing wild.

A power law is a plane in the logarithms, so a plane through the runs shows how far it rises in the corners.
A pole rises ever faster, and only a model that is nearly exact there is followed up it.
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray

# The output may reach this multiple of what the plane does, or of the greatest result if that is more.
_HEADROOM = 1.5
# It may pass that by this share of the greatest result, divided by the error at the few greatest.
_TRUST = 0.001
_GREATEST_RESULTS = 3


def ceiling_of(angles: FloatArray, z: FloatArray, errors: FloatArray) -> float:
    """Return the greatest z, from the (N, M) angles and z of the runs, and their leave-one-out errors."""
    positions = angles - angles.min(axis=1, keepdims=True)
    coefficients = np.linalg.lstsq(np.column_stack([np.ones(len(z)), positions.T]), z)[0]
    corner = coefficients[0] + np.maximum(coefficients[1:], 0.0) @ positions.max(axis=1)
    rise = max(corner - z.max(), 0.0)
    greatest = np.argsort(z[: len(errors)])[-_GREATEST_RESULTS:]
    error = max(np.abs(errors[greatest]).max(), np.finfo(float).eps)
    # No rise counts for more than the range of the results, which a plane through too few runs could exceed.
    return float(z.max() + np.log(_HEADROOM * np.exp(min(rise, np.ptp(z))) + _TRUST / error))
