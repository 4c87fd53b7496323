"""Chooses between the Bayesian expansion and a plain Matérn process, from one fold model's own rows.

The expansion has so many hyperparameters that its leave-one-out errors can be small while it swings wildly
where no run lies. Such a swing shows without any result, as predictions that pass all the results by more
than the steady process does. Its error is taken to grow as its distance from that process does, much as in
Schuurmans (1997), "A new metric-based approach to model selection".
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.models.cross_validated.assembly import Draft

# The expansion's errors have been tuned on more than its rival's have, and are too small by about this much.
_FLATTERY = 1.15
# Bounds on every error, as shares of its output's deviation.
_EXACT = 0.005
_NEARLY_EXACT = 0.1
# An expansion that passes all the results by this share of their range is wild, however small the region.
_WILD = 0.5


def is_unrivalled(expansion: Draft, probes: FloatArray) -> bool:
    """Whether it is so nearly exact, and so tame, that no rival need be fitted."""
    worst = np.abs(expansion.errors() / expansion.cluster.spreads).max()
    return bool(worst < _EXACT or (worst < _NEARLY_EXACT and not _is_wild(expansion, probes)))


def steadier(expansion: Draft, rival: Draft, probes: FloatArray) -> Draft:
    """Return the draft that is likely to have the smaller error at points like the probes."""
    if _is_wild(expansion, probes):
        return rival
    cluster = expansion.cluster
    errors = expansion.errors() / cluster.spreads
    rival_errors = rival.errors() / cluster.spreads
    swings = np.maximum(_overshoot(expansion, probes) - _overshoot(rival, probes), 0.0) / cluster.spreads
    growth = np.hypot(1.0, _size(swings) / _size(errors - rival_errors))
    return expansion if _FLATTERY * growth * _typical(errors) < _typical(rival_errors) else rival


def _is_wild(draft: Draft, probes: FloatArray) -> bool:
    """A logged output has a ceiling instead, which is high only if the runs bear that out."""
    return not draft.logged and bool(
        (_overshoot(draft, probes) > _WILD * np.ptp(draft.cluster.y, axis=0)).any()
    )


def _overshoot(draft: Draft, probes: FloatArray) -> FloatArray:
    """How far each prediction lies beyond all the results."""
    predictions = draft.predict(probes)
    y = draft.cluster.y
    return np.asarray(np.abs(predictions - np.clip(predictions, y.min(axis=0), y.max(axis=0))))


def _typical(errors: FloatArray) -> np.float64:
    """Between the mean absolute error, which overlooks large ones, and the RMSE, which one run can set."""
    return np.float64(np.sqrt(np.abs(errors).mean() * _size(errors)))


def _size(values: FloatArray) -> np.float64:
    return np.float64(np.sqrt(np.mean(values**2)))
