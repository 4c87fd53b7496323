"""A model calibrated by CV+. The formula of its predictions and bounds is in `component`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray, blocks, joined
from conformal_pce.conformal.cv_plus import CvPlus, GroupedCvPlus
from conformal_pce.conformal.joint import scale_floors
from conformal_pce.conformal.quantiles import score_quantile
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.models.base import Band, State
from conformal_pce.models.cross_validated import storage
from conformal_pce.models.cross_validated.component import FoldModel, evaluate
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares, fit_least_squares
from conformal_pce.pce.moments import Moments

_BLOCK_CELLS = 100_000
_LARGEST_SCORE = 1e200
_Item = TypeVar("_Item")


class CrossValidated:
    """A `Model` whose bounds come from fold models that never saw the rows that calibrate them."""

    def __init__(self, fitted: storage.Fitted, dataset: Dataset, groups: Groups | None) -> None:
        self._fitted, self._dataset, self._y, self.groups = fitted, dataset, dataset.y, groups
        self._sorted: dict[tuple[bool, bool], CvPlus | GroupedCvPlus] = {}

    @property
    def fold_models(self) -> tuple[FoldModel, ...]:
        """The model of each fold, and last the model of all rows."""
        return self._fitted.fold_models

    @property
    def labels(self) -> IntArray:
        """The fold of each training row."""
        return self._fitted.labels

    @property
    def calibration(self) -> str:
        count = len(self.fold_models) - 1
        if self.groups:
            return "leave-one-group-out" if count == len(self.groups) else f"{count}-fold by group"
        return "leave-one-out" if count == len(self._y) else f"{count}-fold"

    @property
    def fold_sizes(self) -> IntArray:
        return np.bincount(self.labels[self.groups.representatives] if self.groups else self.labels)

    @property
    def degree(self) -> int:
        return max(component.expansion.degree for component in self.fold_models[-1])

    @property
    def terms(self) -> int:
        return max(len(component.expansion) for component in self.fold_models[-1])

    @property
    def choices(self) -> list[dict[str, Any]]:
        return self._by_output([component.choices() for component in self.fold_models[-1]])

    @property
    def residuals(self) -> FloatArray:
        return self._fitted.residuals

    @cached_property
    def nbytes(self) -> int:
        components = [component for fold_model in self.fold_models for component in fold_model]
        tables = sum(component.expansion.nbytes for component in components)
        stored = sum(array.nbytes for array in self.state().arrays.values())
        return (
            stored
            + tables
            + sum(component.whitener.nbytes // 2 for component in components)
            + 4 * self.residuals.nbytes
        )

    @property
    def expansions(self) -> list[list[Expansion]]:
        return [[component.expansion for component in fold_model] for fold_model in self.fold_models]

    def in_folds(self) -> "CrossValidated":
        return self

    def least_squares_of(self, output: int) -> LeastSquares | None:
        component = next(own for own in self.fold_models[-1] if output in own.outputs)
        if not isinstance(component.expansion, Basis):
            return None
        return fit_least_squares(component.expansion, self._dataset.x, self._y[:, component.outputs])

    def held_out(self, rows: IntArray) -> FloatArray:
        predictions = np.empty((len(rows), self._y.shape[1]))
        for fold in np.unique(self.labels[rows]):
            own = self.labels[rows] == fold
            predictions[own] = evaluate(self.fold_models[fold], self._dataset.x[rows[own]], adaptive=False)[0]
        return predictions

    def predict(self, x: FloatArray) -> FloatArray:
        predictions = np.empty((len(x), self._y.shape[1]))
        for rows in self._blocks(len(x), 1):
            predictions[rows] = evaluate(self.fold_models[-1], x[rows], adaptive=False)[0]
        return predictions

    def scores(self, band: Band) -> FloatArray:
        with np.errstate(over="ignore"):
            scores = np.minimum(np.abs(self.residuals) / self._held_out_widths(band), _LARGEST_SCORE)
        return np.asarray(
            np.broadcast_to(scores.max(axis=1, keepdims=True), scores.shape) if band.joint else scores
        )

    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        prediction, (lower, upper) = self.predict(x), np.empty((2, len(x), self._y.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):
            if band.plus:
                for rows in self._blocks(len(x), len(self.fold_models)):
                    lower[rows], upper[rows] = self._plus(x[rows], band)
            else:
                quantile = self._quantile(band)
                for rows in self._blocks(len(x), 1):
                    radius = quantile * self._widths(-1, x[rows], band)[1]
                    lower[rows], upper[rows] = prediction[rows] - radius, prediction[rows] + radius
        return prediction, lower, upper

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        return np.concatenate(self.bounds(np.array([point]), band))

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        centre, radius = self._y - self.residuals, self._quantile(band) * self._held_out_widths(band)
        return centre - radius, centre + radius

    def gradient(self, x: FloatArray) -> FloatArray:
        result = np.empty((len(x), self._y.shape[1], x.shape[1]))
        for rows in self._blocks(len(x), max(x.shape[1], self.terms // 10)):
            for component in self.fold_models[-1]:
                result[rows, component.outputs] = component.gradient(x[rows])
        return result

    def moments(self) -> list[Moments]:
        return self._by_output(
            [component.moments(self._dataset.variables.distribution) for component in self.fold_models[-1]]
        )

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """Outputs count by their error as a share of their range."""
        covariance, noise, spans = np.zeros((len(x), len(x))), 0.0, np.ptp(self._y, axis=0)
        for component in self.fold_models[-1]:
            own = spans[component.outputs]
            weight = max(float(((component.output_scales[own > 0] / own[own > 0]) ** 2).sum()), 1e-40)
            own_covariance, own_noise = component.error_covariance(x)
            covariance += weight * own_covariance
            noise += weight * own_noise
        return covariance, noise

    def state(self) -> State:
        return storage.write(self._fitted, self._dataset.variables)

    def exported(self, band: Band) -> Iterator[ArrayLike]:
        count = len(self.fold_models)
        folds = range(count) if band.plus else [count - 1]
        varied, floors = (
            self._floors if band.joint else (np.ones_like(self._output_scales), 0 * self._output_scales)
        )
        yield from (1, len(folds) - 1, self.labels)
        for fold in folds:
            pieces = (piece for component in self.fold_models[fold] for piece in component.exported())
            numbers = joined([len(self.fold_models[fold]), *pieces, varied[fold], floors[fold]])
            yield from (len(numbers), numbers)

    def _plus(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray]:
        key = band.adaptive, band.joint
        if key not in self._sorted:
            scores, groups = self.scores(band), self.groups
            self._sorted[key] = (
                GroupedCvPlus(scores, self.labels, groups.weights) if groups else CvPlus(scores, self.labels)
            )
        centres, widths = np.empty((2, len(x), self._y.shape[1], len(self.fold_models) - 1))
        for fold in range(len(self.fold_models) - 1):
            centres[:, :, fold], widths[:, :, fold] = self._widths(fold, x, band)
        return self._sorted[key].bounds(centres, widths, band.rank)

    def _quantile(self, band: Band) -> FloatArray:
        return score_quantile(self.scores(band), band.rank, self.groups.weights if self.groups else None)

    def _widths(self, fold: int, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray]:
        """A fold model's predictions, and what a score is multiplied by."""
        predictions, scales = evaluate(self.fold_models[fold], x, band.adaptive)
        return predictions, self._as_widths(scales, fold, band)

    def _held_out_widths(self, band: Band) -> FloatArray:
        scales = self._fitted.scales if band.adaptive else self._output_scales[self.labels]
        return self._as_widths(scales, self.labels, band)

    def _as_widths(self, scales: FloatArray, folds: int | IntArray, band: Band) -> FloatArray:
        if band.joint:
            varied, floors = self._floors
            return np.maximum(scales * varied[folds], floors[folds])
        return scales if band.adaptive else np.ones_like(scales)

    @cached_property
    def _output_scales(self) -> FloatArray:
        scales = np.empty((len(self.fold_models), self._y.shape[1]))
        for own, fold_model in zip(scales, self.fold_models, strict=True):
            for component in fold_model:
                own[component.outputs] = component.output_scales
        return scales

    @cached_property
    def _floors(self) -> tuple[BoolArray, FloatArray]:
        return scale_floors(self._output_scales, self._y, self.labels)

    def _blocks(self, count: int, cells_per_output: int) -> Iterator[slice]:
        return blocks(count, max(16, _BLOCK_CELLS // (self._y.shape[1] * cells_per_output)))

    def _by_output(self, by_component: list[list[_Item]]) -> list[_Item]:
        order = np.concatenate([component.outputs for component in self.fold_models[-1]]).argsort()
        flat = [item for own in by_component for item in own]
        return [flat[position] for position in order]


def restore(state: State, dataset: Dataset, groups: Groups | None = None) -> CrossValidated:
    """Rebuild a model from `state()`, which may come from an imported file."""
    return CrossValidated(storage.read(state, dataset, groups), dataset, groups)
