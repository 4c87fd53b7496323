"""Radii of a band that covers all the outputs of a least-squares model at once."""

import numpy as np

from conformal_pce.common.arrays import FloatArray


def joint_scores(
    residuals: FloatArray, one_minus_leverage: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each row's largest scaled residual (M,), the scales without it (M, Q) and with it (Q,).

    An output's scale is the root of its residual sum of squares. Without row m that sum falls by
    exactly (1 - h_m) r_m^2, so no row helps to set its own scale and the jackknife+ proof still holds.
    """
    size = np.abs(residuals).max(axis=0)
    unit = np.divide(np.abs(residuals), size, out=np.zeros_like(residuals), where=size > 0)
    total = ((unit * one_minus_leverage[:, None]) ** 2).sum(axis=0)
    # With one spare row every refit is exact. The floor then leaves the ratios of the whole fit.
    floor = 1e-12 * np.where(total > 0, total, size > 0)
    held_out = np.sqrt(np.maximum(total - one_minus_leverage[:, None] * unit**2, floor))
    scores = np.divide(unit, held_out, out=np.zeros_like(unit), where=held_out > 0).max(axis=1)
    return scores, held_out * size, np.sqrt(np.maximum(total, floor)) * size
