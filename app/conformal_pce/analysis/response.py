"""Some of a surrogate's outputs as plain arrays, for analyses that choose their own points."""

from dataclasses import replace

import numpy as np
from scipy import special

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray, blocks
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data import assessment
from conformal_pce.data.dataset import Query
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.result_ranges import FAR_BEYOND, ResultRanges
from conformal_pce.models.trained import Trained
from conformal_pce.results import Prediction

# Larger batches take more memory, and smaller ones more Python calls.
_BATCH_ROWS = 8_192
_BATCH_CELLS = 2_000_000
# Random runs leave a sliver of their own distribution uncovered, which is not worth a warning.
MOST_DOUBTED = 0.01
_ABOUT_ROWS = assessment.CODES | {FAR_BEYOND}
_FLATTENS = "Far from the runs this model flattens out, so it can understate extremes."
OVERFLOW = "The model overflows under its input distributions. Check their parameters."


class Response:
    """The `outputs` at these indices, which may repeat, with one choice of `bounds`."""

    def __init__(self, trained: Trained, outputs: IntArray, bounds: Bounds) -> None:
        self.trained = trained
        self.outputs = outputs
        self.bounds = bounds
        self._predictor = trained.predictor(bounds)
        self._owners = [trained.by_output[q] for q in outputs]
        self.fits = list(dict.fromkeys(fit for fit, _ in self._owners))
        self._step = min(_BATCH_ROWS, _BATCH_CELLS // len(trained.by_output) + 1)
        logged = [marginal.coordinate.log for marginal in trained.variables.marginals]
        self._floor = np.where(logged, np.finfo(float).tiny, -np.inf)

    @cached_property
    def spans(self) -> FloatArray:
        """The range of each output over the runs, which makes outputs of any unit comparable."""
        y = self.trained.dataset.y[:, self.outputs]
        least = np.nanmin(y, axis=0)
        most = np.nanmax(y, axis=0)
        return np.where(most > least, most - least, np.where(most, np.abs(most), 1.0))

    def predict(self, x: FloatArray) -> FloatArray:
        """Return (n, Q) predictions. Without bounds and checks, they are many times quicker."""
        y = np.empty((len(x), len(self.outputs)))
        with np.errstate(all="ignore"):
            for rows in blocks(len(x), self._step):
                points = np.maximum(x[rows], self._floor)
                by_fit = {fit: fit.variables.clip(fit.model.predict(points)) for fit in self.fits}
                y[rows] = np.column_stack([by_fit[fit][:, q] for fit, q in self._owners])
        if not np.isfinite(y).all():
            raise InputError("overflow", OVERFLOW)
        return y

    def at(self, x: FloatArray) -> Prediction:
        """Return the whole answer for these points, with every output."""
        return self._predictor(self._query(x))

    def stack(self, at: Prediction) -> FloatArray:
        """Return the (3, n, Q) predictions, lower and upper bounds. With no bounds, all three are alike."""
        parts = (at.prediction if part is None else part for part in (at.prediction, at.lower, at.upper))
        return np.array([part.reshape(len(part), -1)[:, self.outputs] for part in parts])

    def bounded(self, x: FloatArray) -> FloatArray:
        """Return the `stack` at these points."""
        return np.hstack([self.stack(self.at(x[rows])) for rows in blocks(len(x), self._step)])

    def error_scale(self, bounded: FloatArray) -> FloatArray:
        """Return the (n, Q) standard deviation of a normal error that would have these bounds."""
        centre, lower, upper = bounded
        radius = (upper - lower) / 2
        if (ends := self.trained.variables.range_ends) is not None:
            cut = (lower <= ends[0, self.outputs]) | (upper >= ends[1, self.outputs])
            radius = np.where(cut, np.maximum(upper - centre, centre - lower), radius)
        return np.asarray(radius / -special.ndtri(self.bounds.significance / 2))

    def doubted(self, x: FloatArray) -> BoolArray:
        """Mark the points at which the runs do not speak for one of the outputs."""
        query = self._query(x)
        return np.asarray(np.any([fit.domain.assess(query).doubted for fit in self.fits], axis=0))

    def notices(self, x: FloatArray, at: Prediction, noun: str) -> list[Notice]:
        """Return the warnings of `at`, for points `x` that the caller knows only as the `noun`."""
        query = self._query(x)
        by_fit = {fit: fit.domain.assess(query).of_sample(noun, MOST_DOUBTED) for fit in self.fits}
        notices = [notice for notice in at.warnings if notice.code not in _ABOUT_ROWS]
        flattens = self.trained.options.solver_record.flattens_far_away
        for notice in self.trained.merged_warnings(by_fit):
            if flattens and notice.code == "extrapolation" and notice.severity == "caution":
                notice = replace(notice, message=f"{notice.message} {_FLATTENS}")
            notices.append(notice)
        y = self.trained.dataset.y[:, self.outputs]
        results = ResultRanges(y, self.trained.variables, self.outputs.tolist())
        predicted = at.prediction.reshape(len(x), -1)[:, self.outputs]
        return notices + results.of_sample(predicted, noun)

    def _query(self, x: FloatArray) -> Query:
        return Query(x=np.maximum(x, self._floor), labels=RowLabels(noun="sample"))
