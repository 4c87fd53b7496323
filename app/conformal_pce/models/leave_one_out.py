"""The least-squares expansion, calibrated by its closed-form leave-one-out residuals."""

from collections.abc import Iterator, Sequence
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
from conformal_pce.distributions.marginal import LARGEST, Marginal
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
_Plus = JackknifePlus | GroupedJackknifePlus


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
        self.least_squares = least_squares
        self._dataset = dataset
        self._x = dataset.x
        self._options = options
        self._constants = constants
        self._lazy_plus: Lazy[_Plus] = Lazy()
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
            prediction = self.predict(x)
            radius = self._radius(band)
            return prediction, prediction - radius, prediction + radius
        plus = self._plus
        scores = self._plus_scores(band)
        prediction, lower, upper = np.empty((3, len(x), self.residuals.shape[1]))
        step = max(512, _BLOCK_CELLS // self.terms)
        for rows in blocks(len(x), step):
            design = self.least_squares.basis.design(x[rows])
            centre = np.matmul(design, self.least_squares.coefficients, out=prediction[rows])
            below, above = plus.offsets(design, scores, band.rank)
            np.subtract(centre, below, out=lower[rows])
            np.add(centre, above, out=upper[rows])
        return prediction, lower, upper

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        plus = self._plus if band.plus else None
        if not isinstance(plus, JackknifePlus):
            return super().bounds_at(point, band)
        row = self.least_squares.basis.row(point)
        offsets = plus.offsets_at(row, self._plus_scores(band), band.rank)
        centres = row.dot(self.least_squares.coefficients).tolist()
        pairs = zip(centres, offsets, strict=True)
        return np.array([(centre, centre - below, centre + above) for centre, (below, above) in pairs]).T

    def scores(self, band: Band) -> FloatArray:
        """(M, Q): the radius that each training row gives."""
        if not band.joint:
            return self._absolute.radii
        plus_scores, jackknife_radii = self._joint
        return plus_scores.radii if band.plus else jackknife_radii

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        held_out = self._dataset.y - self.residuals
        radius = self._radius(replace(band, plus=False))
        return held_out - radius, held_out + radius

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.least_squares.basis.gradient(x, self.least_squares.coefficients)

    def moments(self) -> list[Moments]:
        fit = self.least_squares
        return fit.basis.moments(fit.coefficients, self._dataset.variables.distribution)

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
            yield from (self.labels, self._plus.influence, self.residuals)

    def _radius(self, band: Band) -> FloatArray:
        """(Q,): how far the jackknife reaches to each side of the prediction."""
        return score_quantile(self.scores(band), band.rank, self.groups.weights if self.groups else None)

    @property
    def _plus(self) -> _Plus:
        """What computes jackknife+ bounds, built when it is first needed."""
        return self._lazy_plus.get(lambda: self._new_plus(self.least_squares.basis.design(self._x)))

    def _new_plus(self, design: FloatArray) -> _Plus:
        return JackknifePlus(design, self.least_squares.triangle)

    def _plus_scores(self, band: Band) -> Scores:
        return self._joint[0] if band.joint else self._absolute

    @cached_property
    def _absolute(self) -> Scores:
        return Scores(self.residuals, np.abs(self.residuals), "absolute")

    @cached_property
    def _joint(self) -> tuple[Scores, FloatArray]:
        """The scores of a joint band for jackknife+, and its radii for the jackknife."""
        labels = self.labels
        scales = least_squares_scales(self.residuals, self.least_squares.errors, labels)
        varied, floors = scale_floors(scales, self._dataset.y, labels, self._constants)
        scales = np.maximum(np.maximum(scales * varied, floors), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            by_output = np.abs(self.residuals) / scales[labels]
        scores = np.minimum(by_output.max(axis=1, keepdims=True), LARGEST)
        return Scores(self.residuals, scores * scales[labels], "joint"), scores * scales[-1]


class LeaveGroupOut(LeaveOneOut):
    """The same fit, calibrated by the `residuals` of leaving out each of the dataset's groups."""

    def __init__(self, rows: LeaveOneOut, residuals: FloatArray) -> None:
        super().__init__(rows.least_squares, rows._dataset, rows._options, rows._constants)
        self.groups = self._dataset.groups
        self._residuals = residuals

    @property
    def residuals(self) -> FloatArray:
        return self._residuals

    def held_out(self, rows: IntArray) -> FloatArray:
        fit = self.least_squares
        labels = self.labels
        predictions = self.predict(self._x[rows])
        for group in np.unique(labels[rows]):
            members = labels == group
            asked = labels[rows] == group
            pull = fit.basis.design(self._x[members]).T @ self.residuals[members]
            shift = linalg.cho_solve((fit.triangle, False), pull, check_finite=False)
            predictions[asked] -= fit.basis.evaluate(self._x[rows[asked]], shift)
        return predictions

    def state(self) -> State:
        return State({"kind": self.calibration}, {"residuals": self.residuals})

    def _new_plus(self, design: FloatArray) -> _Plus:
        return GroupedJackknifePlus(design, self.least_squares.triangle, self.labels)


def restore_by_group(state: State, rows: LeaveOneOut) -> LeaveGroupOut:
    """Rebuild the calibration by groups from its `state()`."""
    _require(
        _shapes(state) == {"residuals": rows.residuals.shape}, "its groups' residuals do not fit its rows"
    )
    return LeaveGroupOut(rows, state.arrays["residuals"].astype(np.float64, copy=False))


def restore(state: State, dataset: Dataset, options: Options) -> LeaveOneOut:
    """Rebuild a model from `state()`, which may come from an imported file."""
    try:
        spec = msgspec.convert(state.spec, _Spec)
    except msgspec.ValidationError as error:
        raise _invalid(str(error)[:200]) from None
    rows, outputs = dataset.y.shape
    marginals = dataset.variables.marginals
    indices = state.arrays.get("indices", np.empty(0))
    terms = len(indices) if indices.ndim else 0
    expected = {
        "indices": (terms, len(marginals)),
        "coefficients": (terms, outputs),
        "triangle": (terms * (terms + 1) // 2,),
        "slack": (rows,),
        "residuals": (rows, outputs),
    }
    fitting = _shapes(state) == expected and 0 < terms < rows
    _require(fitting, "its arrays do not fit its rows, inputs and outputs")
    _require(_is_basis(indices, marginals), "its terms are not a basis for its distributions")

    def floats(name: str) -> FloatArray:
        return state.arrays[name].astype(np.float64, copy=False)

    triangle = np.zeros((terms, terms))
    triangle[np.triu_indices(terms)] = floats("triangle")
    _require(bool(np.all(np.diag(triangle))), "its triangular factor is singular")
    one_minus_leverage = floats("slack")
    _require(0 <= one_minus_leverage.min() <= one_minus_leverage.max() <= 1, "a leverage lies outside [0, 1]")
    basis = Basis(marginals, indices)
    fit = LeastSquares(basis, floats("coefficients"), triangle, one_minus_leverage, floats("residuals"))
    return LeaveOneOut(fit, dataset, options, spec.constants)


def _shapes(state: State) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in state.arrays.items()}


def _is_basis(indices: IntArray, marginals: Sequence[Marginal]) -> bool:
    """Whether these are distinct terms that the distributions have, with the constant first."""
    if indices.dtype.kind != "i" or indices.min() < 0 or indices[0].any():
        return False
    caps = [marginal.max_degree for marginal in marginals]
    return bool(np.all(indices <= caps)) and len(np.unique(indices, axis=0)) == len(indices)


def _invalid(fault: str) -> InputError:
    return InputError("invalid_model", f"This is not a valid least-squares model: {fault}.")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise _invalid(fault)
