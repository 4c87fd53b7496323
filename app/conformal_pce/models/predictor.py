"""Predictions at one choice of bounds. All that does not depend on the points is settled beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.domain import Domain
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, Model
from conformal_pce.results import Prediction


@dataclass(frozen=True)
class Predictor:
    """`band` is None for bare predictions. The fields after it are repeated in every result."""

    model: Model
    domain: Domain
    band: Band | None
    outputs: tuple[str, ...]
    significance: float
    method: str
    score: str
    joint: bool
    guaranteed_coverage: float | None
    score_scale: tuple[float, ...] | None
    notices: tuple[Notice, ...]

    def __call__(self, x: FloatArray, labels: RowLabels) -> Prediction:
        """Predict (n, N) points."""
        extrapolated, notices = self.domain.check(x, labels)
        with np.errstate(all="ignore"):
            if self.band is None:
                centre, lower, upper = self.model.predict(x), None, None
                require_no_overflow(centre, labels)
            else:
                centre, lower, upper = self.model.bounds(x, self.band)
                require_no_overflow(upper - lower + centre, labels)
                if self.significance >= 0.5:
                    # The two ends can then cross. That interval is empty, so any point covers as well.
                    crossed = lower > upper
                    lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
                lower, upper = flat(lower), flat(upper)
        return Prediction(
            self.outputs, flat(centre), lower, upper, self.significance, self.method, self.score, self.joint,
            self.model.calibration, self.guaranteed_coverage, self.score_scale, extrapolated,
            (*notices, *self.notices),
        )  # fmt: skip


def require_no_overflow(values: FloatArray, labels: RowLabels) -> None:
    """Refuse rows of results that are not finite."""
    if not (math.isfinite(values.item()) if values.size == 1 else np.isfinite(values).all()):
        rows = labels.name(np.flatnonzero(~np.isfinite(values).all(axis=1)))
        raise InputError("overflow", f"The model overflows in {rows}, far outside the runs. Check the units.")


def flat(values: FloatArray) -> FloatArray:
    """Drop the axis of the outputs if there is only one."""
    return values[:, 0] if values.shape[1] == 1 else values
