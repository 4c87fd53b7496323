"""The size of a model's errors."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.results import Accuracy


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
