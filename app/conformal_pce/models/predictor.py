"""Predictions at one choice of bounds. All that does not depend on the points is settled beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.assessment import Assessment
from conformal_pce.data.dataset import Query
from conformal_pce.data.domain import Domain
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, Model
from conformal_pce.models.bounds import Bounds, Refusal
from conformal_pce.models.result_ranges import ResultRanges
from conformal_pce.results import Prediction


@dataclass(frozen=True)
class Calibration:
    """One way of holding runs out, settled for a choice of bounds. `band` is None for bare predictions.

    `refusal` is what a query gets if it needs this calibration.
    """

    model: Model
    band: Band | None = None
    guaranteed_coverage: float | None = None
    notices: tuple[Notice, ...] = ()
    refusal: Refusal | None = None


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """The first of the `calibrations` is by rows. A second, by groups, serves points of unknown groups."""

    calibrations: Sequence[Calibration]
    domain: Domain
    results: ResultRanges
    variables: Variables
    choice: Bounds
    score_scale: tuple[float, ...] | None

    def __call__(self, query: Query) -> Prediction:
        """Predict each row, and say whether the runs speak for it."""
        with np.errstate(all="ignore"):
            if prediction := self._one_point(query):
                return prediction
            assessment = self.domain.assess(query)
            return self.assessed(self.unassessed(query), assessment, query)

    def for_new_groups(self) -> "Predictor":
        """Return a predictor that takes every point for one of a new group, even a training run."""
        return replace(self, calibrations=self.calibrations[-1:])

    def unassessed(self, query: Query) -> Prediction:
        """Predict rows that the domain has not refused, as if the runs spoke for all of them."""
        x = query.x
        known = np.ones(len(x), dtype=bool)
        if len(self.calibrations) > 1 and self.domain.known:
            known = self.domain.known(x)
        pairs = zip(self.calibrations, (known, ~known), strict=False)
        used = [calibration for calibration, rows in pairs if rows.any()]
        if used[-1].refusal:
            raise used[-1].refusal.error()
        parts: Sequence[FloatArray]
        if used[0].band is None:
            parts = [self.calibrations[0].model.predict(x)]
            require_no_overflow(parts[0], query.labels)
        else:
            parts = _bounds(used[0], x) if len(used) == 1 else _mixed_bounds(used, known, x)
            centre, lower, upper = parts
            require_no_overflow(upper - lower + centre, query.labels)
            if self.choice.significance >= 0.5:
                # The two ends can then cross. That interval is empty, so any point covers as well.
                crossed = lower > upper
                lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        coverages = [calibration.guaranteed_coverage for calibration in used]
        guarantee = min((coverage for coverage in coverages if coverage is not None), default=None)
        notices = dict.fromkeys(notice for calibration in used for notice in calibration.notices)
        return self._result(parts, used[-1], guarantee, tuple(notices))

    def assessed(self, prediction: Prediction, assessment: Assessment, query: Query) -> Prediction:
        """Return an `unassessed` prediction with the verdict on its points, and with its query's warnings."""
        far_beyond = self.results.of_rows(prediction.prediction.reshape(len(query.x), -1), query.labels)
        return replace(
            prediction,
            guaranteed_coverage=prediction.guaranteed_coverage if assessment.keeps_guarantee else None,
            extrapolated=assessment.extrapolated,
            warnings=(*query.warnings, *assessment.of_rows(query.labels), *far_beyond, *prediction.warnings),
        )

    def _one_point(self, query: Query) -> Prediction | None:
        """The short way's arithmetic. At this size, plain floats are several times quicker than arrays."""
        calibration = self.calibrations[-1]
        if len(query.x) != 1 or calibration.band is None:
            return None
        if calibration.model.groups or self.choice.significance >= 0.5:
            return None
        point = query.x[0].tolist()
        if not self.domain.plainly_contains(point):
            return None
        bounded = calibration.model.bounds_at(point, calibration.band)
        if not math.isfinite(sum(bounded.ravel().tolist())):
            return None
        if np.count_nonzero(self.results.far(bounded[0])):
            return None
        parts = (bounded[:1], bounded[1:2], bounded[2:])
        warnings = (*query.warnings, *calibration.notices)
        return self._result(parts, calibration, calibration.guaranteed_coverage, warnings)

    def _result(
        self,
        parts: Sequence[FloatArray],
        calibration: Calibration,
        guarantee: float | None,
        warnings: tuple[Notice, ...],
    ) -> Prediction:
        centre, *bounds = [flat(self.variables.clip(part)) for part in parts]
        return Prediction(
            outputs=self.variables.outputs,
            prediction=centre,
            lower=bounds[0] if bounds else None,
            upper=bounds[1] if bounds else None,
            significance=self.choice.significance,
            method=self.choice.method,
            score=str(self.choice.score),
            joint=self.choice.joint,
            calibration=calibration.model.calibration,
            guaranteed_coverage=guarantee,
            score_scale=self.score_scale,
            extrapolated=np.empty(0, dtype=np.int64),
            warnings=warnings,
        )


def _bounds(calibration: Calibration, x: FloatArray) -> Sequence[FloatArray]:
    return calibration.model.bounds(x, cast(Band, calibration.band))


def _mixed_bounds(both: Sequence[Calibration], known: BoolArray, x: FloatArray) -> Sequence[FloatArray]:
    of_known = _bounds(both[0], x[known])
    parts = np.empty((3, len(x), of_known[0].shape[1]))
    parts[:, known] = of_known
    parts[:, ~known] = _bounds(both[1], x[~known])
    return list(parts)


def require_no_overflow(values: FloatArray, labels: RowLabels) -> None:
    """Refuse rows of results that are not finite."""
    if not np.isfinite(values).all():
        rows = np.flatnonzero(~np.isfinite(values).all(axis=1))
        message = f"The model overflows in {labels.name(rows)}, far outside the runs. Check the units."
        raise InputError("overflow", message, rows=labels.indices(rows))


def flat(values: FloatArray) -> FloatArray:
    """Drop the axis of the outputs if there is only one."""
    return values[:, 0] if values.shape[1] == 1 else values
