"""The least-squares expansion, calibrated by its closed-form leave-one-out residuals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.lazy import Lazy
from conformal_pce.conformal import ranks
from conformal_pce.conformal.jackknife_plus import JackknifePlus, Scores
from conformal_pce.conformal.joint import joint_scores
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError
from conformal_pce.models.base import Band, State
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.least_squares import LeastSquares
from conformal_pce.pce.moments import Moments

KIND = "leave-one-out"
# With larger blocks the allocator returns its memory after each, and page faults cost a fifth of the time.
_BLOCK_CELLS = 160_000


class LeaveOneOut:
    """A `Model` for the absolute score. The surrogate sends adaptive requests to a fold model."""

    calibration = KIND

    def __init__(self, fit: LeastSquares, x: FloatArray) -> None:
        self.fit = fit
        self._x = x
        self._kernel: Lazy[JackknifePlus] = Lazy()

    @property
    def degree(self) -> int:
        return int(self.fit.basis.indices.sum(axis=1).max())

    @property
    def terms(self) -> int:
        return len(self.fit.basis)

    @property
    def choices(self) -> list[dict[str, Any]]:
        return [{} for _ in range(self.residuals.shape[1])]

    @property
    def residuals(self) -> FloatArray:
        return self.fit.residuals

    @property
    def nbytes(self) -> int:
        influence = 8 * len(self._x) * self.terms
        return influence + 2 * self.fit.triangle.nbytes + 4 * self.residuals.nbytes

    def guarantee(self, rank: int) -> float:
        return ranks.plus_guarantee(rank, len(self._x))

    def predict(self, x: FloatArray) -> FloatArray:
        return self.fit.basis.evaluate(x, self.fit.coefficients)

    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        if not band.plus:
            prediction, radius = self.predict(x), self.radius(band)
            return prediction, prediction - radius, prediction + radius
        kernel, scores = (
            self.kernel,
            self._joint[0] if band.joint else self._absolute,
        )
        if len(x) == 1:
            row = self.fit.basis.row(x[0].tolist())
            found = zip(
                row.dot(self.fit.coefficients).tolist(),
                kernel.offsets_at(row, scores, band.rank),
                strict=True,
            )
            table = np.array([(middle, middle - below, middle + above) for middle, (below, above) in found]).T
            return table[:1], table[1:2], table[2:]
        prediction, lower, upper = np.empty((3, len(x), self.residuals.shape[1]))
        step = max(512, _BLOCK_CELLS // self.terms)
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            design = self.fit.basis.design(x[rows])
            centre = np.matmul(design, self.fit.coefficients, out=prediction[rows])
            offsets = kernel.offsets(design, scores, band.rank)
            np.subtract(centre, offsets[0], out=lower[rows])
            np.add(centre, offsets[1], out=upper[rows])
        return prediction, lower, upper

    def scores(self, band: Band) -> FloatArray:
        """(M, Q): how far each training row would have the bounds reach to either side."""
        if not band.joint:
            return self._absolute.radii
        return self._joint[0].radii if band.plus else self._joint[1]

    def radius(self, band: Band) -> FloatArray:
        """(Q,): how far the jackknife reaches to each side of the prediction."""
        return np.asarray(np.partition(self.scores(band), band.rank - 1, axis=0)[band.rank - 1])

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        held_out = self.predict(self._x) - (1 - self.fit.one_minus_leverage[:, None]) * self.residuals
        radius = self.radius(replace(band, plus=False))
        return held_out - radius, held_out + radius

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.fit.basis.gradient(x, self.fit.coefficients)

    def moments(self) -> list[Moments]:
        return self.fit.basis.moments(self.fit.coefficients)

    def state(self) -> State:
        fit = self.fit
        arrays = {
            "indices": fit.basis.indices,
            "coefficients": fit.coefficients,
            "triangle": fit.triangle[np.triu_indices(self.terms)],
            "slack": fit.one_minus_leverage,
            "residuals": fit.residuals,
        }
        return State({"kind": KIND}, dict(arrays.items()))

    @property
    def kernel(self) -> JackknifePlus:
        """The jackknife+ kernel, built when it is first needed."""
        return self._kernel.get(lambda: JackknifePlus(self.fit.basis.design(self._x), self.fit.triangle))

    @cached_property
    def _absolute(self) -> Scores:
        return Scores(self.residuals, np.abs(self.residuals), "absolute")

    @cached_property
    def _joint(self) -> tuple[Scores, FloatArray]:
        scores, held_out, whole = joint_scores(self.residuals, self.fit.one_minus_leverage)
        return Scores(self.residuals, scores[:, None] * held_out, "joint"), scores[:, None] * whole


def restore(state: State, marginals: Sequence[Marginal], x: FloatArray, y: FloatArray) -> LeaveOneOut:
    """Rebuild a model from `state()`, which may come from an imported file."""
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
        LeastSquares(Basis(marginals, indices), coefficients, triangle, one_minus_leverage, residuals), x
    )


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise InputError("invalid_model", f"This is not a valid least-squares model: {fault}.")
