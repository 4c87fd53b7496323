"""The least-squares expansion, calibrated by its closed-form leave-one-out residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.common.lazy import Lazy, cached_property
from conformal_pce.conformal.constants import BoundsConstants
from conformal_pce.conformal.jackknife_plus import GroupedJackknifePlus, JackknifePlus, Scores
from conformal_pce.conformal.joint import least_squares_scales, scale_floors
from conformal_pce.conformal.quantiles import score_quantile
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, Model, State
from conformal_pce.models.cross_validated.fitting import fit_adaptive_ols
from conformal_pce.models.options import Options
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares
from conformal_pce.pce.moments import Moments

# With larger blocks the allocator returns its memory after each, and page faults cost a fifth of the time.
_BLOCK_CELLS = 160_000
_Kernel = JackknifePlus | GroupedJackknifePlus


@dataclass(frozen=True)
class _Spec:
    kind: str
    constants: BoundsConstants


class LeaveOneOut(Model):
    """A `Model` for the absolute score. It gains folds for the adaptive one when they are first needed."""

    groups: Groups | None = None

    def __init__(
        self, least_squares: LeastSquares, dataset: Dataset, options: Options, constants: BoundsConstants
    ) -> None:
        self._constants = constants
        self.least_squares, self._dataset, self._options, self._x = least_squares, dataset, options, dataset.x
        self._kernel: Lazy[_Kernel] = Lazy()
        self._folds: Lazy[Model] = Lazy()

    @property
    def labels(self) -> IntArray:
        return self.groups.labels if self.groups else np.arange(len(self._x))

    @property
    def choices(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.residuals.shape[1])]

    @property
    def residuals(self) -> FloatArray:
        return self.least_squares.residuals

    @property
    def nbytes(self) -> int:
        influence = 8 * len(self._x) * self.terms
        folds = self._folds.value.nbytes if self._folds.value else 0
        return influence + 2 * self.least_squares.triangle.nbytes + 4 * self.residuals.nbytes + folds

    @property
    def expansions(self) -> list[list[Expansion]]:
        return [[self.least_squares.basis]]

    def in_folds(self) -> Model:
        return self._folds.get(
            lambda: fit_adaptive_ols(
                self._dataset, self._options, self.least_squares.basis, self.groups, self._constants
            )
        )

    def least_squares_of(self, output: int) -> LeastSquares:
        return self.least_squares

    def held_out(self, rows: IntArray) -> FloatArray:
        leverage = 1 - self.least_squares.one_minus_leverage[rows, None]
        return self.predict(self._x[rows]) - leverage * self.residuals[rows]

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        return self.in_folds().error_covariance(x)

    def predict(self, x: FloatArray) -> FloatArray:
        return self.least_squares.basis.evaluate(x, self.least_squares.coefficients)

    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        if not band.plus:
            prediction, radius = self.predict(x), self.radius(band)
            return prediction, prediction - radius, prediction + radius
        kernel, scores = self.kernel, self._plus_scores(band)
        prediction, lower, upper = np.empty((3, len(x), self.residuals.shape[1]))
        step = max(512, _BLOCK_CELLS // self.terms)
        for rows in blocks(len(x), step):
            design = self.least_squares.basis.design(x[rows])
            centre = np.matmul(design, self.least_squares.coefficients, out=prediction[rows])
            offsets = kernel.offsets(design, scores, band.rank)
            np.subtract(centre, offsets[0], out=lower[rows])
            np.add(centre, offsets[1], out=upper[rows])
        return prediction, lower, upper

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        if not (band.plus and isinstance(kernel := self.kernel, JackknifePlus)):
            return super().bounds_at(point, band)
        row = self.least_squares.basis.row(point)
        offsets = kernel.offsets_at(row, self._plus_scores(band), band.rank)
        found = zip(row.dot(self.least_squares.coefficients).tolist(), offsets, strict=True)
        return np.array([(middle, middle - below, middle + above) for middle, (below, above) in found]).T

    def scores(self, band: Band) -> FloatArray:
        """(M, Q): the radius that each training row gives."""
        if not band.joint:
            return self._absolute.radii
        return self._joint[0].radii if band.plus else self._joint[1]

    def radius(self, band: Band) -> FloatArray:
        """(Q,): how far the jackknife reaches to each side of the prediction."""
        return score_quantile(self.scores(band), band.rank, self.groups.weights if self.groups else None)

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        held_out = self._dataset.y - self.residuals
        radius = self.radius(replace(band, plus=False))
        return held_out - radius, held_out + radius

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.least_squares.basis.gradient(x, self.least_squares.coefficients)

    def moments(self) -> list[Moments]:
        return self.least_squares.basis.moments(
            self.least_squares.coefficients, self._dataset.variables.distribution
        )

    def state(self) -> State:
        fit = self.least_squares
        arrays = {
            "indices": fit.basis.indices,
            "coefficients": fit.coefficients,
            "triangle": fit.triangle[np.triu_indices(self.terms)],
            "slack": fit.one_minus_leverage,
            "residuals": fit.residuals,
        }
        return State(msgspec.to_builtins(_Spec(self.calibration, self._constants)), dict(arrays.items()))

    def exported(self, band: Band) -> Iterator[ArrayLike]:
        fit = self.least_squares
        logged = [marginal.coordinate.log for marginal in fit.basis.marginals]
        yield self.scores(band)
        yield from (0, logged, self.terms, *fit.basis.exported(), fit.coefficients)
        if band.plus:
            yield from (self.labels, self.kernel.influence, self.residuals)

    @property
    def kernel(self) -> _Kernel:
        """The jackknife+ kernel, built when it is first needed."""
        return self._kernel.get(lambda: self._new_kernel(self.least_squares.basis.design(self._x)))

    def _new_kernel(self, design: FloatArray) -> _Kernel:
        return JackknifePlus(design, self.least_squares.triangle)

    def _plus_scores(self, band: Band) -> Scores:
        return self._joint[0] if band.joint else self._absolute

    @cached_property
    def _absolute(self) -> Scores:
        return Scores(self.residuals, np.abs(self.residuals), "absolute")

    @cached_property
    def _joint(self) -> tuple[Scores, FloatArray]:
        y, labels = self._dataset.y, self.labels
        scales = least_squares_scales(self.residuals, self.least_squares.errors, labels)
        varied, floors = scale_floors(scales, y, labels, self._constants)
        scales = np.maximum(np.maximum(scales * varied, floors), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            scores = np.minimum((np.abs(self.residuals) / scales[labels]).max(axis=1, keepdims=True), LARGEST)
        return Scores(self.residuals, scores * scales[labels], "joint"), scores * scales[-1]


class LeaveGroupOut(LeaveOneOut):
    """The same fit, calibrated by the `residuals` of leaving out each of the dataset's groups."""

    def __init__(self, rows: LeaveOneOut, residuals: FloatArray) -> None:
        super().__init__(rows.least_squares, rows._dataset, rows._options, rows._constants)
        self.groups, self._residuals = self._dataset.groups, residuals

    @property
    def residuals(self) -> FloatArray:
        return self._residuals

    def held_out(self, rows: IntArray) -> FloatArray:
        fit, labels, predictions = self.least_squares, self.labels, self.predict(self._x[rows])
        for group in np.unique(labels[rows]):
            own, asked = labels == group, labels[rows] == group
            pull = fit.basis.design(self._x[own]).T @ self.residuals[own]
            shift = linalg.cho_solve((fit.triangle, False), pull, check_finite=False)
            predictions[asked] -= fit.basis.evaluate(self._x[rows[asked]], shift)
        return predictions

    def state(self) -> State:
        return State({"kind": self.calibration}, {"residuals": self.residuals})

    def _new_kernel(self, design: FloatArray) -> _Kernel:
        return GroupedJackknifePlus(design, self.least_squares.triangle, self.labels)


def restore_by_group(state: State, rows: LeaveOneOut) -> LeaveGroupOut:
    """Rebuild the calibration by groups from its `state()`."""
    found = {name: array.shape for name, array in state.arrays.items()}
    _require(found == {"residuals": rows.residuals.shape}, "its groups' residuals do not fit its rows")
    return LeaveGroupOut(rows, state.arrays["residuals"].astype(np.float64, copy=False))


def restore(state: State, dataset: Dataset, options: Options) -> LeaveOneOut:
    """Rebuild a model from `state()`, which may come from an imported file."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise _invalid(str(error)[:200]) from None
    y, marginals = dataset.y, dataset.variables.marginals
    indices = state.arrays.get("indices", np.empty(0))
    terms = len(indices) if indices.ndim else 0
    shapes = {
        "indices": (terms, len(marginals)),
        "coefficients": (terms, y.shape[1]),
        "triangle": (terms * (terms + 1) // 2,),
        "slack": (len(y),),
        "residuals": y.shape,
    }
    found = {name: array.shape for name, array in state.arrays.items()}
    _require(found == shapes and 0 < terms < len(y), "its arrays do not fit its rows, inputs and outputs")
    within = indices.dtype.kind == "i" and indices.min() >= 0 and not indices[0].any()
    within = within and bool(np.all(indices <= [marginal.max_degree for marginal in marginals]))
    _require(
        within and len(np.unique(indices, axis=0)) == terms, "its terms are not a basis for its distributions"
    )
    coefficients, packed, one_minus_leverage, residuals = (
        state.arrays[name].astype(np.float64, copy=False) for name in list(shapes)[1:]
    )
    triangle = np.zeros((terms, terms))
    triangle[np.triu_indices(terms)] = packed
    _require(bool(np.all(np.diag(triangle))), "its triangular factor is singular")
    _require(0 <= one_minus_leverage.min() <= one_minus_leverage.max() <= 1, "a leverage lies outside [0, 1]")
    return LeaveOneOut(
        LeastSquares(Basis(marginals, indices), coefficients, triangle, one_minus_leverage, residuals),
        dataset,
        options,
        spec.constants,
    )


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid least-squares model: {fault}.")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise _invalid(fault)
