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
from conformal_pce.models.cross_validated.component import FoldModel, evaluate
from conformal_pce.models.cross_validated.stack import Stack
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares, fit_least_squares
from conformal_pce.pce.moments import Moments

# A thread takes a block of points through all the folds. Larger blocks take fewer calls, but more memory, and
# leave cores idle.
_BLOCK_CELLS, _BLOCK_ROWS = 100_000, 2_500
# With more points, or more numbers, one pass through all the folds falls out of the cache and gains nothing.
_FEW_POINTS, _STACK_CELLS = 32, 6_000_000
_LARGEST_SCORE = 1e200
_Item = TypeVar("_Item")


class CrossValidated(Model):
    """A `Model` whose bounds come from fold models that never saw the rows that calibrate them."""

    def __init__(self, fitted: storage.Fitted, dataset: Dataset, groups: Groups | None) -> None:
        self._fitted, self._dataset, self._y, self.groups = fitted, dataset, dataset.y, groups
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
        components = [component for fold_model in self.fold_models for component in fold_model]
        tables = sum(component.expansion.nbytes for component in components)
        stored = sum(array.nbytes for array in self.state().arrays.values())
        return (
            stored
            + tables
            + sum(component.whitener.nbytes // 2 for component in components)
            + 4 * self.residuals.nbytes
            + 8 * self._stack_cells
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

        def fill(rows: slice) -> None:
            predictions[rows] = evaluate(self.fold_models[-1], x[rows], adaptive=False)[0]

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
        found = np.empty((3, len(x), self._y.shape[1]))

        def fill(rows: slice) -> None:
            found[:, rows] = self._bounds(x[rows], band)

        in_threads(fill, list(self._blocks(len(x), len(self.fold_models) if band.plus else 1)))
        return found[0], found[1], found[2]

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
        folds = [count - 1, *range(count - 1 if band.plus else 0)]
        varied, floors = (
            self._floors if band.joint else (np.ones_like(self._output_scales), 0 * self._output_scales)
        )
        fences = self._fences(band)
        yield self.scores(band)
        yield from (1, len(folds) - 1, self.labels, bool(fences))
        if fences:
            constants = self._fitted.constants
            yield constants.fence_doubt, constants.fence_give, constants.fence_flare, constants.fence_reach
            yield self._escapes(band)
        for fold in folds:
            pieces = (piece for component in self.fold_models[fold] for piece in component.exported())
            limits = varied[fold], floors[fold], *(fences.exported(fold) if fences else ())
            numbers = joined([len(self.fold_models[fold]), *pieces, *limits])
            yield from (len(numbers), numbers)

    def _bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        folds = slice(0, len(self.fold_models) - 1) if band.plus else slice(-1, None)
        with np.errstate(over="ignore", invalid="ignore"):
            if band.plus and len(x) <= _FEW_POINTS and self._stack_cells:
                centres, scales = self._stack(band.adaptive)(x)
                prediction, centres, scales = centres[..., -1], centres[..., folds], scales[..., folds]
            else:
                each = [evaluate(own, x, band.adaptive) for own in self.fold_models[folds]]
                prediction = (evaluate(self.fold_models[-1], x, adaptive=False) if band.plus else each[0])[0]
                centres, scales = np.stack(each, axis=-1)
            sides = self._sides(folds, x, centres, self._as_widths(scales, folds, band), band, prediction)
            if band.plus:
                lower, upper = self._cv_plus(band).bounds(sides, band.rank)
            else:
                lower, upper = sides.ends(np.s_[..., 0], *self._quantiles(band))
                lower = -lower
        return prediction, lower, upper

    def _stack(self, adaptive: bool) -> Stack:
        if adaptive not in self._stacks:
            self._stacks[adaptive] = Stack(self.fold_models, adaptive)
        return self._stacks[adaptive]

    @cached_property
    def _stack_cells(self) -> int:
        """About how many numbers a stack takes, with every component padded to the largest. 0 if too many."""
        parts = [own for fold_model in self.fold_models for own in fold_model]
        sizes = [
            (own.expansion.nbytes // 8, own.whitener.size, own.weights.size, own.loadings.size)
            for own in parts
        ]
        cells = len(parts) * int(np.max(sizes, axis=0).sum())
        return cells if cells <= _STACK_CELLS else 0

    def _cv_plus(self, band: Band) -> CvPlus:
        key = band.adaptive, band.joint
        if key not in self._sorted:
            self._sorted[key] = CvPlus(self.scores(band), self._escapes(band), self.labels, self._weights)
        return self._sorted[key]

    def _quantiles(self, band: Band) -> list[FloatArray]:
        """Rows escape only at the largest score, so the quantiles of the two belong to one row."""
        return [
            score_quantile(own, band.rank, self._weights) for own in (self.scores(band), self._escapes(band))
        ]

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
        signed, fences = np.array([-centres, centres]), self._fences(band)
        limits = (
            fences.at(folds, x, signed, widths, prediction, self._fitted.constants)
            if fences
            else np.full(signed.shape, np.inf)
        )
        return Sides(signed, np.array([widths, widths]), limits)

    def _held_out_sides(self, band: Band) -> Sides:
        """Each training row under the one model that never saw it."""
        centres, widths = (self._y - self.residuals)[:, :, None], self._held_out_widths(band)[:, :, None]
        found = np.empty((3, 2, *centres.shape))
        for fold in range(len(self.fold_models) - 1):
            own = self.labels == fold
            sides = self._sides(
                slice(fold, fold + 1), self._dataset.x[own], centres[own], widths[own], band, None
            )
            found[:, :, own] = sides.centres, sides.scales, sides.fences
        return Sides(*found)

    def _escapes(self, band: Band) -> FloatArray:
        return self._beyond_fences if self._fences(band) else np.zeros(self._y.shape)

    @cached_property
    def _beyond_fences(self) -> FloatArray:
        with np.errstate(over="ignore"):
            fences = self._held_out_sides(Band(rank=1, plus=True, adaptive=True, joint=False)).fences[..., 0]
        return np.asarray(np.maximum(np.array([-self._y, self._y]) - fences, 0.0).max(axis=0))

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
        for own, fold_model in zip(scales, self.fold_models, strict=True):
            for component in fold_model:
                own[component.outputs] = component.output_scales
        return scales

    @cached_property
    def _floors(self) -> tuple[BoolArray, FloatArray]:
        return scale_floors(self._output_scales, self._y, self.labels, self._fitted.constants)

    def _blocks(self, count: int, cells_per_output: int) -> Iterator[slice]:
        most = min(max(16, _BLOCK_CELLS // (self._y.shape[1] * cells_per_output)), _BLOCK_ROWS)
        return blocks(count, most)

    def _by_output(self, by_component: list[list[_Item]]) -> list[_Item]:
        order = np.concatenate([component.outputs for component in self.fold_models[-1]]).argsort()
        flat = [item for own in by_component for item in own]
        return [flat[position] for position in order]


def restore(state: State, dataset: Dataset, groups: Groups | None = None) -> CrossValidated:
    """Rebuild a model from `state()`, which may come from an imported file."""
    return CrossValidated(storage.read(state, dataset, groups), dataset, groups)
