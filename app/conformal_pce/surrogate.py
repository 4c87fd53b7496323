"""A fitted model and its calibration: the face of the library."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.analysis import statistics
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.lazy import Lazy
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels
from conformal_pce.conformal import ranks
from conformal_pce.data.domain import Domain
from conformal_pce.data.screening import Runs, screen
from conformal_pce.data.variables import Input, Variables, name_inputs, name_outputs
from conformal_pce.errors import InputError
from conformal_pce.models import bounds, solvers
from conformal_pce.models.base import Band, Model, Progress
from conformal_pce.models.cross_validated import fit_adaptive_ols
from conformal_pce.models.leave_one_out import LeaveOneOut
from conformal_pce.models.predictor import Predictor, flat, require_no_overflow
from conformal_pce.models.solvers import Options
from conformal_pce.pce.moments import Moments
from conformal_pce.results import Accuracy, Gradient, Prediction, Statistics
from conformal_pce.tables.frames import as_rows, by_name, column_names

_OVERHEAD_BYTES = 50_000
_NOT_EXCHANGEABLE = Notice(
    "guarantee_lost",
    "Some training runs were chosen by looking at an earlier model, so they are not exchangeable with "
    "random queries and no coverage is guaranteed. Check the bounds on fresh random runs with /validate.",
)
# Warnings from training that also bear on anything computed over the input distributions.
_ABOUT_THE_LAWS = (
    "terms_dropped",
    "distribution_not_covered",
    "diverged_runs",
    "constant_input",
    "repeated_inputs",
)


class Surrogate:
    """A polynomial chaos expansion with conformal bounds. Build one with `Surrogate.fit`.

    It never changes, and is safe to share between threads. `x` and `y` are the rows that were fitted.
    """

    def __init__(
        self,
        variables: Variables,
        x: FloatArray,
        y: FloatArray,
        model: Model,
        options: Options,
        warnings: Sequence[Notice],
        exchangeable: bool,
    ) -> None:
        self.variables, self.x, self.y, self.model, self.options = variables, x, y, model, options
        self.warnings, self.exchangeable = tuple(warnings), exchangeable
        self._adaptive: Lazy[Model] = Lazy()

    @staticmethod
    def fit(
        x: ArrayLike,
        y: ArrayLike,
        *,
        inputs: Sequence[Input | str] | None = None,
        outputs: Sequence[str] | None = None,
        solver: str | None = None,
        degree: int | None = None,
        q_norm: float | None = None,
        folds: int | None = None,
        seed: int = 0,
    ) -> "Surrogate":
        """Fit M runs: `x` is (M, N), and `y` is (M,) or (M, Q). The options are those of the HTTP API."""
        options = Options(solver, degree, q_norm, folds, seed)
        given = _as_inputs(column_names(x) if inputs is None else inputs)
        outputs = [outputs] if isinstance(outputs, str) else column_names(y) if outputs is None else outputs
        # Copies, so that the caller's later edits cannot reach the model.
        x = as_rows(by_name(x, "x", [i.name for i in given]) if given else x, "x").copy()
        y = as_rows(by_name(y, "y", outputs) if outputs else y, "y").copy()
        names = name_outputs(outputs, y.shape[1])
        runs = screen(x, y, name_inputs(given, x.shape[1]), names, [None] * len(names), BY_INDEX)
        return fit_runs(runs, options, Limits())

    @property
    def min_significance(self) -> float:
        """The smallest significance that this many rows support."""
        return ranks.least_significance(len(self.x), len(self.x))

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds once in use."""
        models = sum(model.nbytes for model in (self.model, self._adaptive.value) if model is not None)
        return self.x.nbytes + self.y.nbytes + models + _OVERHEAD_BYTES

    @cached_property
    def accuracy(self) -> dict[str, Accuracy]:
        """The out-of-sample error of each output."""
        return statistics.accuracy(self.model.residuals, self.y, self.variables.outputs)

    def predict(
        self,
        x: ArrayLike,
        significance: float = 0.05,
        *,
        method: str = "jackknife+",
        score: str | None = None,
        joint: bool = False,
        clip: bool = False,
        variance: str = "coefficients",
    ) -> Prediction:
        """Predict each row of `x`, with bounds that miss about a share `significance` of the time."""
        choice = bounds.Bounds(significance, method, score, joint, clip, variance)
        return self.predictor(choice)(self._points(x), BY_INDEX)

    def predictor(self, choice: bounds.Bounds) -> Predictor:
        """Settle a choice of bounds, for one call or for many."""
        score = choice.score or ("adaptive" if self.options.solver == "auto" else "absolute")
        level = bounds.level(float(choice.significance), len(self.x), choice.clip or choice.method == "none")
        model, band, guarantee, notices = self.model, None, None, []
        if choice.method != "none":
            model, notices = self._model_for(score), list(level.notices)
            joint = choice.joint and self.y.shape[1] > 1
            band = Band(level.rank, choice.method == "jackknife+", score == "adaptive", joint)
            if not self.exchangeable:
                notices.append(_NOT_EXCHANGEABLE)
            elif band.plus:
                cost_of_folds = ranks.plus_guarantee(band.rank, len(self.x)) - model.guarantee(band.rank)
                guarantee = max(0.0, level.coverage - max(0.0, cost_of_folds))
        scale = self._score_scale(choice.variance) if score == "normalized" else None
        return Predictor(
            model, self.domain, band, self.variables.outputs, choice.significance, choice.method, score,
            choice.joint, guarantee, scale, tuple(notices),
        )  # fmt: skip

    def gradient(self, x: ArrayLike) -> Gradient:
        """Differentiate the prediction at each row of `x`."""
        return self.differentiate(self._points(x), BY_INDEX)

    def differentiate(self, x: FloatArray, labels: RowLabels) -> Gradient:
        """As `gradient`, for rows that messages name by `labels`."""
        at = self.predictor(bounds.Bounds(method="none"))(x, labels)
        with np.errstate(all="ignore"):
            slopes = self.model.gradient(x)
        require_no_overflow(slopes.reshape(len(x), -1), labels)
        return Gradient(
            self.variables.inputs, at.outputs, at.prediction, flat(slopes), at.extrapolated, at.warnings
        )

    def statistics(self) -> Statistics:
        """Mean, variance and Sobol indices of each output under the input distributions."""
        described = (statistics.describe(moments, self.variables.inputs) for moments in self.moments)
        notices = list(self.caveats)
        if any(moments.sampled for moments in self.moments):
            message = (
                "This model has no closed form for its statistics, so they come from quasi-random points."
            )
            notices.append(Notice("sampled_statistics", message))
        return Statistics(dict(zip(self.variables.outputs, described, strict=True)), tuple(notices))

    def _model_for(self, score: str) -> Model:
        """The model that calibrates a score. Least squares gains its folds when they are first needed."""
        if score != "adaptive" or not isinstance(self.model, LeaveOneOut):
            return self.model
        solvers.require_rows_for_folds(len(self.x))
        basis, folds, seed = self.model.fit.basis, self.options.folds, self.options.seed
        return self._adaptive.get(lambda: fit_adaptive_ols(self.x, self.y, basis, folds=folds, seed=seed))

    def _points(self, x: ArrayLike) -> FloatArray:
        return as_rows(by_name(x, "x", self.variables.inputs), "x", self.x.shape[1])

    def _score_scale(self, variance: str) -> tuple[float, ...]:
        """Scores are divided by this and their quantile multiplied by it, so the bounds never need it."""
        if variance == "sample":
            return tuple(self.y.std(axis=0, ddof=1).tolist())
        return tuple(max(moments.variance, 0.0) ** 0.5 for moments in self.moments)

    @cached_property
    def domain(self) -> Domain:
        """The region in which the runs speak for a query."""
        return Domain(self.variables, self.x)

    @cached_property
    def caveats(self) -> tuple[Notice, ...]:
        """Warnings that bear on anything computed over the input distributions."""
        inherited = (notice for notice in self.warnings if notice.code in _ABOUT_THE_LAWS)
        planned = self.domain.pattern.caveats(self.variables.marginals)
        return (*statistics.caveats(self.variables, self.x, self.accuracy), *planned, *inherited)

    @cached_property
    def moments(self) -> list[Moments]:
        """The variance decomposition of each output."""
        with np.errstate(all="ignore"):
            moments = self.model.moments()
        if not all(np.isfinite([m.mean, m.variance, *m.total]).all() for m in moments):
            raise InputError(
                "overflow", "The model's variance overflows. Check the distributions and the units."
            )
        return moments


def fit_runs(
    runs: Runs,
    options: Options,
    limits: Limits,
    progress: Progress = lambda _: None,
    exchangeable: bool = True,
) -> Surrogate:
    """Fit screened runs."""
    options = solvers.plan(runs, options, limits).options
    with np.errstate(all="ignore"):
        model, notices = solvers.solve(runs, options, limits, progress)
    if not np.isfinite(model.residuals).all():
        raise InputError(
            "overflow", "The fit overflows. Check the distributions and units, or lower the degree."
        )
    warnings = [*runs.notices, *notices, *([] if exchangeable else [_NOT_EXCHANGEABLE])]
    return Surrogate(runs.variables, runs.x, runs.y, model, options, warnings, exchangeable)


def _as_inputs(given: Sequence[object] | None) -> list[Input] | None:
    if given is None:
        return None
    inputs = [
        Input(item) if isinstance(item, str) else item for item in given if isinstance(item, Input | str)
    ]
    if len(inputs) < len(given) or isinstance(given, str):
        raise InputError(
            "invalid_option", "`inputs` must be a list of names or of Input(name, distribution, unit)."
        )
    return inputs
