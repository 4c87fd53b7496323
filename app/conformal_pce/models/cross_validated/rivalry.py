"""Chooses between the Bayesian expansion and a plain Matérn process, from one fold model's own rows.

The expansion has so many hyperparameters that its leave-one-out errors can be small while it swings wildly
where no run lies. Such a swing shows without any result, as predictions that pass all the results by more
than the steady process does. Its error is taken to grow as its distance from that process does, much as in
Schuurmans (1997), "A new metric-based approach to model selection".
"""

from collections.abc import Callable

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.models.cross_validated.assembly import Draft

# The expansion's errors have been tuned on more than its rival's have, and are too small by about this much.
_FLATTERY = 1.15
# No rival is fitted if every error is below the first share of its output's deviation, or below the second
# while the expansion is not wild.
_EXACT = 0.005
_NEARLY_EXACT = 0.1
# An expansion that passes all the results by this share of their range is wild, however small the region. Its
# error is then taken to grow by at least the factor. True corners can be as high, but are fitted far better.
_WILD = 0.5
_GROWTH_IF_WILD = 3.0


def steadier(expansion: Draft, fit_rival: Callable[[], Draft], probes: FloatArray) -> Draft:
    """Return the draft that is likely to have the smaller error at points like the probes."""
    cluster = expansion.cluster
    errors = expansion.errors() / cluster.spreads
    worst = np.abs(errors).max()
    if worst < _EXACT:
        return expansion
    overshoot = _overshoot(expansion, probes)
    is_wild = (overshoot > _tame_reach(expansion)).any()
    if worst < _NEARLY_EXACT and not is_wild:
        return expansion
    rival = fit_rival()
    rival_errors = rival.errors() / cluster.spreads
    swings = np.maximum(overshoot - _overshoot(rival, probes), 0.0) / cluster.spreads
    growth = max(np.hypot(1.0, _size(swings) / _size(errors - rival_errors)), _GROWTH_IF_WILD * is_wild)
    return expansion if _FLATTERY * growth * _typical(errors) < _typical(rival_errors) else rival


def _tame_reach(draft: Draft) -> FloatArray:
    """How far it may pass the results. A power law passes them by far, but stays short of its ceiling."""
    if draft.ceiling is None:
        return np.asarray(_WILD * np.ptp(draft.cluster.y, axis=0))
    to_ceiling = np.exp(draft.ceiling) - np.exp(draft.z.max())
    return np.asarray(0.99 * to_ceiling * np.abs(draft.loadings[0]))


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
