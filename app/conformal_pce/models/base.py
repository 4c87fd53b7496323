"""What every calibrated model offers. M training rows, N inputs, Q outputs, n query rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike, NDArray

from conformal_pce.common.arrays import FloatArray, IntArray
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


class Model(Protocol):
    """A fitted model with its calibration. It is immutable, and safe to share between threads."""

    @property
    def calibration(self) -> str:
        """How rows were held out, such as "leave-one-out" or "10-fold by group"."""

    @property
    def groups(self) -> Groups | None:
        """The groups that were held out whole, unless single rows were."""

    @property
    def fold_sizes(self) -> IntArray:
        """The number of rows, or else of groups, that were held out together. It decides the guarantee."""

    @property
    def degree(self) -> int:
        """The highest degree in the expansion."""

    @property
    def terms(self) -> int:
        """The number of terms that carry the expansion."""

    @property
    def choices(self) -> list[dict[str, Any]]:
        """For each output, what the solver chose by looking at the data, as plain JSON."""

    @property
    def residuals(self) -> FloatArray:
        """(M, Q): each y less its prediction by the model that never saw that row."""

    @property
    def nbytes(self) -> int:
        """The memory that the model holds once in use."""

    @property
    def expansions(self) -> list[list[Expansion]]:
        """The expansions of each fold's model, if there are folds, and last those of the whole model."""

    def in_folds(self) -> "Model":
        """The same fit, calibrated in folds, as the adaptive score needs it."""

    def least_squares_of(self, output: int) -> LeastSquares | None:
        """The fit of the polynomial terms that carry this output, unless another expansion does."""

    def held_out(self, rows: IntArray) -> FloatArray:
        """Work out anew what the models that never saw these training rows predict for them."""

    def scores(self, band: Band) -> FloatArray:
        """(M, Q): each held-out residual over its width. A joint band takes each row's largest."""

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """The (n, n) covariance of the error, and the variance of one run, over all the outputs."""

    def predict(self, x: FloatArray) -> FloatArray:
        """(n, Q) predictions."""

    def bounds(self, x: FloatArray, band: Band) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Prediction, lower and upper, each (n, Q). At low ranks the two may cross."""

    def bounds_at(self, point: list[float], band: Band) -> FloatArray:
        """(3, Q): `bounds` at one point, with as few array calls as the model allows."""

    def held_out_bounds(self, band: Band) -> tuple[FloatArray, FloatArray]:
        """(M, Q) lower and upper jackknife bounds around each training row's held-out prediction."""

    def gradient(self, x: FloatArray) -> FloatArray:
        """(n, Q, N) derivatives of the prediction, in the user's units."""

    def moments(self) -> list[Moments]:
        """The variance decomposition of each output under the input distributions."""

    def state(self) -> State:
        """What to store."""

    def exported(self, band: Band) -> Iterator[ArrayLike]:
        """Its numbers in the order in which the exported evaluators read them, its kind first."""
