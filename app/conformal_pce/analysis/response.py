"""Some of a surrogate's outputs as plain arrays, for analyses that choose their own points."""

import numpy as np
from scipy import special

from conformal_pce.analysis.region import uncovered_share
from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data.dataset import Query
from conformal_pce.data.support import impossible, off_levels
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Prediction

# Larger batches take more memory, and smaller ones more Python calls.
_BATCH_ROWS, _BATCH_CELLS = 8_192, 2_000_000
# Random runs leave a sliver of their own distribution uncovered, which is not worth a warning.
MOST_EXTRAPOLATED = 0.01
# A relation's band ends at the outermost runs, so a smaller share would warn of points drawn like few runs.
_MOST_UNRELATED = 0.2
# These name rows, and the caller has never seen the samples.
_ABOUT_ROWS = ("extrapolation", "between_levels", "untested_combination")
OVERFLOW = "The model overflows under its input distributions. Check their parameters."


class Response:
    """The `outputs` at these indices, which may repeat, with one choice of `bounds`."""

    def __init__(self, trained: Trained, outputs: IntArray, bounds: Bounds) -> None:
        self.trained, self.outputs, self.bounds = trained, outputs, bounds
        self._predictor, self._owners = trained.predictor(bounds), [trained.by_output[q] for q in outputs]
        self.fits = list(dict.fromkeys(fit for fit, _ in self._owners))
        self._step = min(_BATCH_ROWS, _BATCH_CELLS // len(trained.by_output) + 1)
        logged = [own.coordinate.log for own in trained.variables.marginals]
        self._floor = np.where(logged, np.finfo(float).tiny, -np.inf)

    @cached_property
    def spans(self) -> FloatArray:
        """The range of each output over the runs, which makes outputs of any unit comparable."""
        y = self.trained.dataset.y[:, self.outputs]
        least, most = np.nanmin(y, axis=0), np.nanmax(y, axis=0)
        return np.where(most > least, most - least, np.where(most, np.abs(most), 1.0))

    def predict(self, x: FloatArray) -> FloatArray:
        """Return (n, Q) predictions. Without bounds and checks, they are many times quicker."""
        y = np.empty((len(x), len(self.outputs)))
        with np.errstate(all="ignore"):
            for rows in blocks(len(x), self._step):
                points = np.maximum(x[rows], self._floor)
                found = {fit: fit.variables.clip(fit.model.predict(points)) for fit in self.fits}
                y[rows] = np.column_stack([found[fit][:, own] for fit, own in self._owners])
        if not np.isfinite(y).all():
            raise InputError("overflow", OVERFLOW)
        return y

    def at(self, x: FloatArray) -> Prediction:
        """Return the whole answer for these points, with every output."""
        return self._predictor(Query(x=np.maximum(x, self._floor), labels=RowLabels(noun="sample")))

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

    def notices(self, x: FloatArray, at: Prediction, noun: str) -> list[Notice]:
        """Return the warnings of `at`, for points `x` that the caller knows only as the `noun`."""
        notices = [notice for notice in at.warnings if notice.code not in _ABOUT_ROWS]
        domain, inputs = self.trained.domain, self.trained.variables.inputs
        if between := [
            inputs[n]
            for n, levels in domain.layout.levels.items()
            if off_levels(levels, x[:, n]).mean() > MOST_EXTRAPOLATED
        ]:
            message = (
                f"The runs keep to certain values of {quote_all(between)}, and the {noun} have others. "
                "No run tests the model there, so the bounds can be far too narrow."
            )
            notices.append(Notice("between_levels", message))
        if (share := len(at.extrapolated) / len(x)) > MOST_EXTRAPOLATED:
            outside = x[at.extrapolated]
            beyond = ((outside < domain.lower) | (outside > domain.upper)).any(axis=0)
            for n in domain.declared_steps:
                beyond[n] |= impossible(domain.marginals[n], outside[:, n]).any()
            names = quote_all(inputs[n] for n in np.flatnonzero(beyond))
            message = (
                f"{share:.0%} of the {noun} lie outside the region of the training runs"
                f"{names and f' in {names}'}, where neither the model nor its bounds have been checked."
            )
            if self.trained.options.solver == "auto":
                message += " Far from the runs this model levels off, so it can understate extremes."
            notices.append(Notice("extrapolation", message))
        elif (share := max(uncovered_share(fit, x) for fit in self.fits)) > _MOST_UNRELATED:
            message = (
                f"Some inputs moved together in the training runs, and {share:.0%} of the {noun} break their "
                "relation. Neither the model nor its bounds have been checked there."
            )
            notices.append(Notice("extrapolation", message))
        return notices
