"""The size of a model's errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.groups import Groups
from conformal_pce.models.options import Options
from conformal_pce.results import Accuracy

_LEAST_Q2 = 0.9


def accuracy(
    residuals: FloatArray, y: FloatArray, outputs: Sequence[str], groups: Groups | None
) -> dict[str, Accuracy]:
    """Summarise out-of-sample residuals. Every group counts once, whatever its size."""
    weights = groups.weights if groups else None
    errors = _root_mean_square(residuals, weights)
    spreads = _root_mean_square(y - np.average(y, axis=0, weights=weights), weights)
    varying = np.ptp(y, axis=0) > 0
    relative = np.minimum(errors / np.where(varying, spreads, 1.0), 1e150) ** 2
    return {
        name: Accuracy(rmse, 1 - share, share) if varies else Accuracy(rmse, None, None)
        for name, rmse, share, varies in zip(
            outputs, errors.tolist(), relative.tolist(), varying, strict=True
        )
    }


def _root_mean_square(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    size = np.abs(values).max(axis=0)
    unit = values / np.where(size > 0, size, 1.0)
    return np.asarray(size * np.sqrt(np.average(unit * unit, axis=0, weights=weights)))


def poor_fit_notices(errors: Mapping[str, Accuracy], options: Options, grouped: bool) -> list[Notice]:
    """Name the outputs that the model explains badly, and say what to try."""
    scores = {name: own.q2 for name, own in errors.items() if own.q2 is not None and own.q2 < _LEAST_Q2}
    if not scores:
        return []
    more = "more groups of runs" if grouped else "more runs"
    advice = {"auto": f"Add {more}, or an input that is missing; or the simulator may be noisy"}.get(
        str(options.solver),
        f"Try the auto solver, by leaving out `degree` and `solver`; another degree; or {more}",
    )
    message = (
        f"The model explains under {_LEAST_Q2:.0%} of the variance of {quote_all(scores)} on runs that it "
        f"has not seen (Q² = {min(scores.values()):.3g}{' at worst' * (len(scores) > 1)}). Its bounds are "
        f"wide to match, and its statistics leave out the rest. {advice}."
    )
    return [Notice("poor_fit", message)]
