"""A model calibrated by CV+. The formula of its predictions and bounds is in `component`."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray, blocks, joined
from conformal_pce.common.cores import in_threads
from conformal_pce.common.lazy import cached_property
from conformal_pce.conformal.cv_plus import CvPlus, Sides
from conformal_pce.conformal.fences import Fences
from conformal_pce.conformal.joint import scale_floors
from conformal_pce.conformal.quantiles import score_quantile
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.models.base import Band, Model, State
from conformal_pce.models.cross_validated import storage
from conformal_pce.models.cross_validated.component import Component, FoldModel, evaluate
from conformal_pce.models.cross_validated.stack import Stack
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares, fit_least_squares
from conformal_pce.pce.moments import Moments

# A thread takes a block of points through all the folds. Larger blocks take fewer calls, but more memory, and
# leave cores idle.
_BLOCK_CELLS = 100_000
_BLOCK_ROWS = 2_500
# With more points, or more numbers, one pass through all the folds falls out of the cache and gains nothing.
_FEW_POINTS = 32
_STACK_CELLS = 6_000_000
_LARGEST_SCORE = 1e200
_Item = TypeVar("_Item")


class CrossValidated(Model):
    """A `Model` whose bounds come from fold models that never saw the rows that calibrate them."""

    def __init__(self, fitted: storage.Fitted, dataset: Dataset, groups: Groups | None) -> None:
        self.groups = groups
        self._fitted = fitted
        self._dataset = dataset
        self._y = dataset.y
        self._sorted: dict[tuple[bool, bool], CvPlus] = {}
        self._stacks: dict[bool, Stack] = {}

    @property
    def fold_models(self) -> tuple[FoldModel, ...]:
        """The model of each fold, and last the model of all rows."""
        return self._fitted.fold_models

    @property
    def labels(self) -> IntArray:
        return self._fitted.labels

    @property
    def choices(self) -> list[dict[str, Any]]:
        return self._by_output([component.choices() for component in self.fold_models[-1]])

    @property
    def residuals(self) -> FloatArray:
        return self._fitted.residuals

    @cached_property
    def nbytes(self) -> int:
        stored = sum(array.nbytes for array in self.state().arrays.values())
        tables = sum(component.expansion.nbytes for component in self._components)
        unpacked = sum(component.whitener.nbytes // 2 for component in self._components)
        return stored + tables + unpacked + 4 * self.residuals.nbytes + 8 * self._stack_cells

    @property
    def expansions(self) -> list[list[Expansion]]:
        return [[component.expansion for component in fold_model] for fold_model in self.fold_models]

    def in_folds(self) -> "CrossValidated":
        return self

    def least_squares_of(self, output: int) -> LeastSquares | None:
        component = next(candidate for candidate in self.fold_models[-1] if output in candidate.outputs)
        if not isinstance(component.expansion, Basis):
            return None
        return fit_least_squares(component.expansion, self._dataset.x, self._y[:, component.outputs])

    def held_out(self, rows: IntArray) -> FloatArray:
        predictions = np.empty((len(rows), self._y.shape[1]))
        for fold in np.unique(self.labels[rows]):
            in_fold = self.labels[rows] == fold
            x = self._dataset.x[rows[in_fold]]
            predictions[in_fold], _ = evaluate(self.fold_models[fold], x, adaptive=False)
        return predictions

    def predict(self, x: FloatArray) -> FloatArray:
        predictions = np.empty((len(x), self._y.shape[1]))

        def fill(rows: slice) -> None:
            predictions[rows], _ = evaluate(self.fold_models[-1], x[rows], adaptive=False)

        in_threads(fill, list(self._blocks(len(x), 1)))
        return predictions

    def scores(self, band: Band) -> FloatArray:
        """(M, Q): each held-out residual over its width. A joint band takes each row's largest."""
        with np.errstate(over="ignore"):
            scores = np.minimum(np.abs(self.residuals) / self._held_out_widths(band), _LARGEST_SCORE)
        if band.joint:
            return np.asarray(np.broadcast_to(scores.max(axis=1, keepdims=True), scores.shape))
        return np.where(self._escapes(band) > 0, _LARGEST_SCORE, scores)

    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        result = np.empty((3, len(x), self._y.shape[1]))

        def fill(rows: slice) -> None:
            result[:, rows] = self._bounds(x[rows], band)

        models_used = len(self.fold_models) if band.plus else 1
        in_threads(fill, list(self._blocks(len(x), models_used)))
        prediction, lower, upper = result
        return prediction, lower, upper

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        return np.concatenate(self._bounds(np.array([point]), band))

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        sides = self._held_out_sides(band)
        lower, upper = sides.ends(np.s_[..., 0], *self._quantiles(band))
        return -lower, upper

    def gradient(self, x: FloatArray) -> FloatArray:
        result = np.empty((len(x), self._y.shape[1], x.shape[1]))
        for rows in self._blocks(len(x), max(x.shape[1], self.terms // 10)):
            for component in self.fold_models[-1]:
                result[rows, component.outputs] = component.gradient(x[rows])
        return result

    def moments(self) -> list[Moments]:
        distribution = self._dataset.variables.distribution
        return self._by_output([component.moments(distribution) for component in self.fold_models[-1]])

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """Outputs count by their error as a share of their range."""
        covariance = np.zeros((len(x), len(x)))
        noise = 0.0
        all_spans = np.ptp(self._y, axis=0)
        for component in self.fold_models[-1]:
            spans = all_spans[component.outputs]
            varies = spans > 0
            shares = component.output_scales[varies] / spans[varies]
            weight = max(float((shares**2).sum()), 1e-40)
            component_covariance, component_noise = component.error_covariance(x)
            covariance += weight * component_covariance
            noise += weight * component_noise
        return covariance, noise

    def state(self) -> State:
        return storage.write(self._fitted, self._dataset.variables)

    def exported(self, band: Band) -> Iterator[ArrayLike]:
        whole = len(self.fold_models) - 1
        folds = range(whole if band.plus else 0)
        fences = self._fences(band)
        yield self.scores(band)
        yield from (1, len(folds), self.labels, bool(fences))
        if fences:
            constants = self._fitted.constants
            yield constants.fence_doubt, constants.fence_give, constants.fence_flare, constants.fence_reach
            yield self._escapes(band)
        for fold in (whole, *folds):
            numbers = joined(list(self._exported_fold(fold, band)))
            yield from (len(numbers), numbers)

    def _exported_fold(self, fold: int, band: Band) -> Iterator[ArrayLike]:
        yield len(self.fold_models[fold])
        for component in self.fold_models[fold]:
            yield from component.exported()
        if band.joint:
            varied, floors = self._floors
            yield from (varied[fold], floors[fold])
        else:
            outputs = self._y.shape[1]
            yield from (np.ones(outputs), np.zeros(outputs))
        if fences := self._fences(band):
            yield from fences.exported(fold)

    def _bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        folds = slice(0, len(self.fold_models) - 1) if band.plus else slice(-1, None)
        with np.errstate(over="ignore", invalid="ignore"):
            prediction, centres, scales = self._evaluate(x, folds, band)
            widths = self._as_widths(scales, folds, band)
            sides = self._sides(folds, x, centres, widths, band, prediction)
            if band.plus:
                lower, upper = self._cv_plus(band).bounds(sides, band.rank)
            else:
                lower, upper = sides.ends(np.s_[..., 0], *self._quantiles(band))
                lower = -lower
        return prediction, lower, upper

    def _evaluate(self, x: FloatArray, folds: slice, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The (n, Q) prediction, and the (n, Q, F) centres and scales of these folds' models."""
        if band.plus and len(x) <= _FEW_POINTS and self._stack_cells:
            centres, scales = self._stack(band.adaptive)(x)
            return centres[..., -1], centres[..., folds], scales[..., folds]
        by_fold = [evaluate(fold_model, x, band.adaptive) for fold_model in self.fold_models[folds]]
        prediction, _ = evaluate(self.fold_models[-1], x, adaptive=False) if band.plus else by_fold[0]
        centres, scales = np.stack(by_fold, axis=-1)
        return prediction, centres, scales

    @property
    def _components(self) -> list[Component]:
        return [component for fold_model in self.fold_models for component in fold_model]

    def _stack(self, adaptive: bool) -> Stack:
        if adaptive not in self._stacks:
            self._stacks[adaptive] = Stack(self.fold_models, adaptive)
        return self._stacks[adaptive]

    @cached_property
    def _stack_cells(self) -> int:
        """About how many numbers a stack takes, with every component padded to the largest. 0 if too many."""
        sizes = [
            (part.expansion.nbytes // 8, part.whitener.size, part.weights.size, part.loadings.size)
            for part in self._components
        ]
        cells = len(sizes) * int(np.max(sizes, axis=0).sum())
        return cells if cells <= _STACK_CELLS else 0

    def _cv_plus(self, band: Band) -> CvPlus:
        key = band.adaptive, band.joint
        if key not in self._sorted:
            self._sorted[key] = CvPlus(self.scores(band), self._escapes(band), self.labels, self._weights)
        return self._sorted[key]

    def _quantiles(self, band: Band) -> tuple[FloatArray, FloatArray]:
        """Rows escape only at the largest score, so the quantiles of the two belong to one row."""
        score = score_quantile(self.scores(band), band.rank, self._weights)
        escape = score_quantile(self._escapes(band), band.rank, self._weights)
        return score, escape

    @property
    def _weights(self) -> FloatArray | None:
        return self.groups.weights if self.groups else None

    def _fences(self, band: Band) -> Fences | None:
        """Only the adaptive score can stretch an error. In a joint band, an escape widens every output."""
        return self._fitted.fences if band.adaptive and not band.joint else None

    def _sides(
        self,
        folds: slice,
        x: FloatArray,
        centres: FloatArray,
        widths: FloatArray,
        band: Band,
        prediction: FloatArray | None,
    ) -> Sides:
        signed = np.array([-centres, centres])
        if fences := self._fences(band):
            fence_values = fences.at(folds, x, signed, widths, prediction, self._fitted.constants)
        else:
            fence_values = np.full(signed.shape, np.inf)
        return Sides(signed, np.array([widths, widths]), fence_values)

    def _held_out_sides(self, band: Band) -> Sides:
        """Each training row under the one model that never saw it."""
        centres = (self._y - self.residuals)[:, :, None]
        widths = self._held_out_widths(band)[:, :, None]
        of_all_rows = np.empty((3, 2, *centres.shape))
        for fold in range(len(self.fold_models) - 1):
            held = self.labels == fold
            x = self._dataset.x[held]
            sides = self._sides(slice(fold, fold + 1), x, centres[held], widths[held], band, None)
            of_all_rows[:, :, held] = sides.centres, sides.scales, sides.fences
        return Sides(*of_all_rows)

    def _escapes(self, band: Band) -> FloatArray:
        return self._beyond_fences if self._fences(band) else np.zeros(self._y.shape)

    @cached_property
    def _beyond_fences(self) -> FloatArray:
        fenced = Band(rank=1, plus=True, adaptive=True, joint=False)
        with np.errstate(over="ignore"):
            fences = self._held_out_sides(fenced).fences[..., 0]
        beyond = np.array([-self._y, self._y]) - fences
        return np.asarray(np.maximum(beyond, 0.0).max(axis=0))

    def _held_out_widths(self, band: Band) -> FloatArray:
        scales = self._fitted.scales if band.adaptive else self._output_scales[self.labels]
        return self._as_widths(scales.T, self.labels, band).T

    def _as_widths(self, scales: FloatArray, folds: slice | IntArray, band: Band) -> FloatArray:
        """What a score is multiplied by. The last two axes of the scales are the outputs and these folds."""
        if band.joint:
            varied, floors = self._floors
            return np.maximum(scales * varied[folds].T, floors[folds].T)
        return scales if band.adaptive else np.ones_like(scales)

    @cached_property
    def _output_scales(self) -> FloatArray:
        scales = np.empty((len(self.fold_models), self._y.shape[1]))
        for fold, fold_model in enumerate(self.fold_models):
            for component in fold_model:
                scales[fold, component.outputs] = component.output_scales
        return scales

    @cached_property
    def _floors(self) -> tuple[BoolArray, FloatArray]:
        return scale_floors(self._output_scales, self._y, self.labels, self._fitted.constants)

    def _blocks(self, count: int, cells_per_output: int) -> Iterator[slice]:
        rows = _BLOCK_CELLS // (self._y.shape[1] * cells_per_output)
        return blocks(count, min(max(16, rows), _BLOCK_ROWS))

    def _by_output(self, by_component: list[list[_Item]]) -> list[_Item]:
        order = np.concatenate([component.outputs for component in self.fold_models[-1]]).argsort()
        flat = [item for items in by_component for item in items]
        return [flat[position] for position in order]


def restore(state: State, dataset: Dataset, groups: Groups | None = None) -> CrossValidated:
    """Rebuild a model from `state()`, which may come from an imported file."""
    return CrossValidated(storage.read(state, dataset, groups), dataset, groups)
