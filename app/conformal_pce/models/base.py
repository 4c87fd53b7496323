"""What every calibrated model offers. M training rows, N inputs, Q outputs, n query rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.data.groups import Groups
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.least_squares import LeastSquares
from conformal_pce.pce.moments import Moments

Progress = Callable[[float], None]
"""Called during a fit with the fraction that is done."""


@dataclass(frozen=True)
class Band:
    """Which bounds to compute.

    `rank` is the order statistic, from 1 to M, or for groups a real number up to G. `plus` selects jackknife+
    (or CV+) over the jackknife. `joint` asks for one band that covers all the outputs at once.
    """

    rank: float
    plus: bool
    adaptive: bool
    joint: bool


@dataclass(frozen=True)
class State:
    """All that a model needs, beside its distributions and training rows, to be rebuilt with no fitting.

    `spec` is plain JSON and names the model's `kind`. `arrays` hold finite float64 or int64 numbers.
    """

    spec: dict[str, Any]
    arrays: dict[str, NDArray[Any]]


class Model(ABC):
    """A fitted model with its calibration. It is immutable, and safe to share between threads.

    A kind of model supplies the abstract members, and the rest follow from them. `groups` are those that
    were held out whole, unless single rows were.
    """

    groups: Groups | None

    @property
    @abstractmethod
    def labels(self) -> IntArray:
        """The fold of each training row, from 0. A row or group that is left out alone is a fold too."""

    @property
    @abstractmethod
    def residuals(self) -> FloatArray:
        """(M, Q): each y less its prediction by the model that never saw that row."""

    @property
    @abstractmethod
    def expansions(self) -> list[list[Expansion]]:
        """The expansions of each fold's model, if folds are refitted, and last those of the whole model."""

    @property
    @abstractmethod
    def choices(self) -> list[dict[str, Any]]:
        """For each output, what the solver chose by looking at the data, as plain JSON."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the model holds once in use."""

    @abstractmethod
    def in_folds(self) -> "Model":
        """The same fit, calibrated in folds, as the adaptive score needs it."""

    @abstractmethod
    def least_squares_of(self, output: int) -> LeastSquares | None:
        """The fit of the polynomial terms that carry this output, unless another expansion does."""

    @abstractmethod
    def held_out(self, rows: IntArray) -> FloatArray:
        """Work out anew what the models that never saw these training rows predict for them."""

    @abstractmethod
    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """The (n, n) covariance of the error, and the variance of one run, over all the outputs."""

    @abstractmethod
    def predict(self, x: FloatArray) -> FloatArray:
        """(n, Q) predictions."""

    @abstractmethod
    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Prediction, lower and upper, each (n, Q). At low ranks the two may cross."""

    @abstractmethod
    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        """(M, Q) lower and upper jackknife bounds around each training row's held-out prediction."""

    @abstractmethod
    def gradient(self, x: FloatArray) -> FloatArray:
        """(n, Q, N) derivatives of the prediction, in the user's units."""

    @abstractmethod
    def moments(self) -> list[Moments]:
        """The variance decomposition of each output under the input distributions."""

    @abstractmethod
    def state(self) -> State:
        """What to store."""

    @abstractmethod
    def exported(self, band: Band) -> Iterator[ArrayLike]:
        """Its numbers in the order in which the exported evaluators read them: scores, kind, and the rest."""

    @cached_property
    def fold_sizes(self) -> IntArray:
        """The number of rows, or else of groups, that were held out together. It decides the guarantee."""
        folds = self.labels[self.groups.representatives] if self.groups else self.labels
        return np.bincount(folds)

    @cached_property
    def calibration(self) -> str:
        """How rows were held out, such as "leave-one-out" or "10-fold by group"."""
        if self.fold_sizes.max() == 1:
            return "leave-one-group-out" if self.groups else "leave-one-out"
        folds = f"{len(self.fold_sizes)}-fold"
        return f"{folds} by group" if self.groups else folds

    @cached_property
    def degree(self) -> int:
        """The highest degree in the whole model's expansions."""
        return max(expansion.degree for expansion in self.expansions[-1])

    @cached_property
    def terms(self) -> int:
        """The number of functions in the largest of the whole model's expansions."""
        return max(map(len, self.expansions[-1]))

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        """(3, Q): `bounds` at one point, with as few array calls as the model allows."""
        return np.concatenate(self.bounds(np.array([point]), band))
