"""Predictions at one choice of bounds. All that does not depend on the points is settled beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.dataset import Query
from conformal_pce.data.domain import Domain
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, Model
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Prediction

# Prediction, lower and upper bounds, the rows that extrapolate, and the warnings about the points.
_Found = tuple[FloatArray, FloatArray | None, FloatArray | None, IntArray, list[Notice]]


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """`band` is None for bare predictions. The fields after it are repeated in every result."""

    model: Model
    domain: Domain
    band: Band | None
    outputs: tuple[str, ...]
    choice: Bounds
    guaranteed_coverage: float | None
    score_scale: tuple[float, ...] | None
    notices: tuple[Notice, ...]

    def __call__(self, query: Query) -> Prediction:
        """Predict each row."""
        with np.errstate(all="ignore"):
            centre, lower, upper, extrapolated, notices = self._one_point(query.x) or self._rows(query)
        return Prediction(
            outputs=self.outputs,
            prediction=flat(centre),
            lower=None if lower is None else flat(lower),
            upper=None if upper is None else flat(upper),
            significance=self.choice.significance,
            method=self.choice.method,
            score=str(self.choice.score),
            joint=self.choice.joint,
            calibration=self.model.calibration,
            guaranteed_coverage=self.guaranteed_coverage,
            score_scale=self.score_scale,
            extrapolated=extrapolated,
            warnings=(*query.warnings, *notices, *self.notices),
        )

    def _rows(self, query: Query) -> _Found:
        extrapolated, notices = self.domain.check(query.x, query.labels)
        if self.band is None:
            centre = self.model.predict(query.x)
            require_no_overflow(centre, query.labels)
            return centre, None, None, extrapolated, notices
        centre, lower, upper = self.model.bounds(query.x, self.band)
        require_no_overflow(upper - lower + centre, query.labels)
        if self.choice.significance >= 0.5:
            # The two ends can then cross. That interval is empty, so any point covers as well.
            crossed = lower > upper
            lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        return centre, lower, upper, extrapolated, notices

    def _one_point(self, x: FloatArray) -> _Found | None:
        """The short way's arithmetic. At this size, plain floats are several times quicker than arrays."""
        if len(x) != 1 or self.band is None or self.choice.significance >= 0.5:
            return None
        if not self.domain.plainly_contains(point := x[0].tolist()):
            return None
        found = self.model.bounds_at(point, self.band)
        if not math.isfinite(sum(found.ravel().tolist())):
            return None
        return found[:1], found[1:2], found[2:], np.empty(0, dtype=np.int64), []


def require_no_overflow(values: FloatArray, labels: RowLabels) -> None:
    """Refuse rows of results that are not finite."""
    if not np.isfinite(values).all():
        rows = labels.name(np.flatnonzero(~np.isfinite(values).all(axis=1)))
        raise InputError("overflow", f"The model overflows in {rows}, far outside the runs. Check the units.")


def flat(values: FloatArray) -> FloatArray:
    """Drop the axis of the outputs if there is only one."""
    return values[:, 0] if values.shape[1] == 1 else values
