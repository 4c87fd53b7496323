"""Predictions at one choice of bounds. All that does not depend on the points is settled beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.dataset import Query
from conformal_pce.data.domain import Domain
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, Model
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Prediction


@dataclass(frozen=True)
class Calibration:
    """One way of holding runs out, settled for a choice of bounds. `band` is None for bare predictions.

    `refusal` is the error that a query gets if it needs this calibration.
    """

    model: Model
    band: Band | None = None
    guaranteed_coverage: float | None = None
    notices: tuple[Notice, ...] = ()
    refusal: str | None = None


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """The first of the `calibrations` is by rows. A second, by groups, serves points of unknown groups."""

    calibrations: Sequence[Calibration]
    domain: Domain
    variables: Variables
    choice: Bounds
    score_scale: tuple[float, ...] | None

    def __call__(self, query: Query) -> Prediction:
        """Predict each row."""
        with np.errstate(all="ignore"):
            return self._one_point(query) or self._rows(query)

    def for_new_groups(self) -> "Predictor":
        """Return a predictor that takes every point for one of a new group, even a training run."""
        return replace(self, calibrations=self.calibrations[-1:])

    def _rows(self, query: Query) -> Prediction:
        x, (first, *others) = query.x, self.calibrations
        extrapolated, notices, inside = self.domain.check(x, query.labels)
        off_plan = self.domain.layout.check(x, query.labels)
        known = self.domain.known(x) if others and self.domain.known else np.ones(len(x), dtype=bool)
        used = [own for own, rows in zip(self.calibrations, (known, ~known), strict=False) if rows.any()]
        if used[-1].refusal:
            raise InputError("too_few_rows", used[-1].refusal)
        found: Sequence[FloatArray]
        if first.band is None:
            found = [first.model.predict(x)]
            require_no_overflow(found[0], query.labels)
        else:
            found = _bounds(used[0], x) if len(used) == 1 else _mixed_bounds(used, known, x)
            centre, lower, upper = found
            require_no_overflow(upper - lower + centre, query.labels)
            if self.choice.significance >= 0.5:
                # The two ends can then cross. That interval is empty, so any point covers as well.
                crossed = lower > upper
                lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        proven = [own.guaranteed_coverage for own in used if own.guaranteed_coverage is not None]
        own_notices = dict.fromkeys(notice for own in used for notice in own.notices)
        return self._result(
            found,
            used[-1],
            min(proven) if proven and inside and not off_plan else None,
            extrapolated,
            (*query.warnings, *notices, *off_plan, *own_notices),
        )

    def _one_point(self, query: Query) -> Prediction | None:
        """The short way's arithmetic. At this size, plain floats are several times quicker than arrays."""
        own = self.calibrations[-1]
        if len(query.x) != 1 or own.band is None or own.model.groups or self.choice.significance >= 0.5:
            return None
        if not self.domain.plainly_contains(point := query.x[0].tolist()):
            return None
        found = own.model.bounds_at(point, own.band)
        if not math.isfinite(sum(found.ravel().tolist())):
            return None
        parts, warnings = (found[:1], found[1:2], found[2:]), (*query.warnings, *own.notices)
        return self._result(parts, own, own.guaranteed_coverage, np.empty(0, dtype=np.int64), warnings)

    def _result(
        self,
        found: Sequence[FloatArray],
        calibration: Calibration,
        guarantee: float | None,
        extrapolated: IntArray,
        warnings: tuple[Notice, ...],
    ) -> Prediction:
        centre, *bounds = [flat(self.variables.clip(part)) for part in found]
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
            extrapolated=extrapolated,
            warnings=warnings,
        )


def _bounds(calibration: Calibration, x: FloatArray) -> Sequence[FloatArray]:
    return calibration.model.bounds(x, cast(Band, calibration.band))


def _mixed_bounds(both: Sequence[Calibration], known: BoolArray, x: FloatArray) -> Sequence[FloatArray]:
    inside, outside = _bounds(both[0], x[known]), _bounds(both[1], x[~known])
    found = np.empty((3, len(x), inside[0].shape[1]))
    found[:, known], found[:, ~known] = inside, outside
    return list(found)


def require_no_overflow(values: FloatArray, labels: RowLabels) -> None:
    """Refuse rows of results that are not finite."""
    if not np.isfinite(values).all():
        rows = labels.name(np.flatnonzero(~np.isfinite(values).all(axis=1)))
        raise InputError("overflow", f"The model overflows in {rows}, far outside the runs. Check the units.")


def flat(values: FloatArray) -> FloatArray:
    """Drop the axis of the outputs if there is only one."""
    return values[:, 0] if values.shape[1] == 1 else values
