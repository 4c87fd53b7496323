"""Names a model's moments and errors, and says when they should not be trusted."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.data.variables import Variables
from conformal_pce.pce.moments import Moments
from conformal_pce.results import Accuracy, OutputStatistics

_LEAST_Q2 = 0.9
_LEAST_CORRELATION = 0.2
_FALSE_ALARMS = 1e-3
_MOST_ROWS_RANKED = 5_000


def accuracy(residuals: FloatArray, y: FloatArray, outputs: Sequence[str]) -> dict[str, Accuracy]:
    """Summarise out-of-sample residuals."""
    errors, spreads = _root_mean_square(residuals), _root_mean_square(y - y.mean(axis=0))
    varying = np.ptp(y, axis=0) > 0
    relative = np.minimum(errors / np.where(varying, spreads, 1.0), 1e150) ** 2
    return {
        name: Accuracy(rmse, 1 - share, share) if varies else Accuracy(rmse, None, None)
        for name, rmse, share, varies in zip(
            outputs, errors.tolist(), relative.tolist(), varying, strict=True
        )
    }


def _root_mean_square(values: FloatArray) -> FloatArray:
    size = np.abs(values).max(axis=0)
    unit = values / np.where(size > 0, size, 1.0)
    return np.asarray(size * np.sqrt(np.einsum("mq,mq->q", unit, unit) / len(values)))


def describe(moments: Moments, inputs: Sequence[str]) -> OutputStatistics:
    """Turn parts of the variance into indices."""

    def indices(parts: FloatArray) -> dict[str, float | None]:
        if moments.variance <= 0:
            return dict.fromkeys(inputs)
        return dict(zip(inputs, np.clip(parts / moments.variance, 0, 1).tolist(), strict=True))

    second = {
        name: {other: share for other, share in indices(row).items() if other != name}
        for name, row in zip(inputs, moments.second, strict=True)
    }
    variance = max(float(moments.variance), 0.0)
    first, total = indices(moments.first), indices(moments.total)
    return OutputStatistics(float(moments.mean), variance, variance**0.5, first, second, total)


def caveats(variables: Variables, x: FloatArray, errors: dict[str, Accuracy]) -> list[Notice]:
    """Reasons why results over the input distributions may not describe the simulator in real use."""
    notices = []
    if pairs := _dependent_pairs(x, variables.inputs):
        message = (
            f"The statistics assume independent inputs, but the runs show correlation: {listing(pairs)}. "
            "Predictions and bounds are not affected."
        )
        notices.append(Notice("dependent_inputs", message))
    if guessed := [
        name for name, inferred in zip(variables.inputs, variables.inferred, strict=True) if inferred
    ]:
        message = (
            f"The distribution of {quote_all(guessed)} was inferred from the runs. The statistics describe "
            "that spread; declare the distributions to describe real operation."
        )
        notices.append(Notice("inferred_distributions", message))
    if poor := [name for name, error in errors.items() if error.q2 is not None and error.q2 < _LEAST_Q2]:
        message = (
            f"The model explains under {_LEAST_Q2:.0%} of the variance of {quote_all(poor)}. The statistics "
            "are those of the model, and leave out the rest."
        )
        notices.append(Notice("poor_fit", message))
    return notices


def _dependent_pairs(x: FloatArray, names: Sequence[str]) -> list[str]:
    """Pairs whose rank correlation is both sizeable and beyond chance, strongest first."""
    x = x[:: -(-len(x) // _MOST_ROWS_RANKED)]
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if len(varying) < 2 or len(x) < 5:
        return []
    first, second = np.triu_indices(len(varying), 1)
    correlation = np.asarray(np.corrcoef(stats.rankdata(x[:, varying], axis=0), rowvar=False))[first, second]
    chance = np.tanh(-special.ndtri(_FALSE_ALARMS / 2 / len(first)) * np.sqrt(1.06 / (len(x) - 3)))
    strong = np.count_nonzero(np.abs(correlation) > max(chance, _LEAST_CORRELATION))
    return [
        f"{quote(names[varying[first[p]]])} with {quote(names[varying[second[p]]])} ({correlation[p]:.2f})"
        for p in np.argsort(-np.abs(correlation))[:strong]
    ]
