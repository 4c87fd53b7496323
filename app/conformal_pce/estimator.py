"""A surrogate as a scikit-learn regressor. It needs the extra `sklearn`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral
from typing import Any, Self, Unpack
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.common.options import BoundsOptions, GroupsOption, require
from conformal_pce.data.variables import Input, as_inputs, name_outputs
from conformal_pce.errors import InputError
from conformal_pce.surrogate import Surrogate

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    message = "The estimator needs scikit-learn 1.6 or later. Install conformal-pce with its `sklearn` extra."
    raise ImportError(message) from error


class SurrogateWarning(UserWarning):
    """A surrogate's warning, for results that are bare arrays and have no room for it.

    Its `notice` is the warning itself, with the code, the severity and the rows.
    """

    notice: Notice


class ConformalPCERegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A polynomial chaos surrogate with conformal prediction intervals.

    Parameters
    ----------
    solver, degree, q_norm, folds
        As for `Surrogate.fit`.
    inputs : list of Input, optional
        The features' distributions, in the order of the columns. They are inferred by default.
    confidence_level : float or list of float
        The coverage that `predict_interval` aims for, which is 1 less the significance.
    random_state : int, RandomState or None
        Assigns the runs to folds.

    Attributes
    ----------
    surrogate_ : Surrogate
        The fitted model, with its accuracy, its warnings and every analysis.
    n_features_in_, feature_names_in_
        As for any estimator.
    """

    def __init__(
        self,
        *,
        solver: str | None = None,
        degree: int | None = None,
        q_norm: float | None = None,
        folds: int | None = None,
        inputs: Sequence[Input] | None = None,
        confidence_level: float | Sequence[float] = 0.95,
        random_state: Any = 0,
    ) -> None:
        self.solver = solver
        self.degree = degree
        self.q_norm = q_norm
        self.folds = folds
        self.inputs = inputs
        self.confidence_level = confidence_level
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike, groups: GroupsOption = None) -> Self:
        """Fit inputs `X` of shape (M, N) and results `y` of shape (M,) or (M, Q). See `Surrogate.fit`."""
        X, y = validate_data(
            self, X, y, multi_output=True, y_numeric=True, dtype=np.float64, ensure_min_samples=2
        )
        columns = getattr(self, "feature_names_in_", None)
        inputs = as_inputs(columns if self.inputs is None else self.inputs)
        if inputs and columns is not None and len(inputs) == len(columns):
            pairs = list(zip(inputs, columns, strict=True))
            misplaced = [feature.name for feature, column in pairs if feature.name not in (None, column)]
            if misplaced:
                message = "`inputs` must name the columns of X, in their order."
                raise InputError("invalid_option", message, inputs=list(map(str, misplaced)))
            inputs = [replace(feature, name=column) for feature, column in pairs]
        y = np.asarray(y, dtype=np.float64)
        self._one_column = y.shape[1:] == (1,)
        self.surrogate_ = Surrogate.fit(
            X,
            y,
            inputs=inputs,
            outputs=_output_names(y, inputs),
            groups=groups,
            solver=self.solver,
            degree=self.degree,
            q_norm=self.q_norm,
            folds=self.folds,
            seed=self._seed(),
        )
        _pass_on(self.surrogate_.warnings)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the prediction for each row of `X`, in the shape that `y` had."""
        points = self._points(X)
        return self._shaped(self.surrogate_.predict(points, method="none").prediction)

    def predict_interval(
        self,
        X: ArrayLike,
        confidence_level: float | Sequence[float] | None = None,
        **options: Unpack[BoundsOptions],
    ) -> tuple[FloatArray, FloatArray]:
        """Return predictions and their intervals, in MAPIE's shapes.

        Parameters
        ----------
        X : array of shape (n, N)
            The points.
        confidence_level : float or list of float, optional
            The estimator's own by default.
        **options
            As for `Surrogate.predict`.

        Returns
        -------
        predictions : ndarray of shape (n,) or (n, Q)
        intervals : ndarray of shape (n, 2, L) or (n, Q, 2, L)
            The lower and the upper bound at each of the L confidence levels.

        Warns
        -----
        SurrogateWarning
            Where the bounds have no guarantee, as outside the region of the runs.
        """
        points = self._points(X)
        if confidence_level is None:
            confidence_level = self.confidence_level
        confidences = np.ravel(confidence_level).tolist()
        usable = bool(confidences) and all(
            isinstance(value, float) and 0 < value < 1 for value in confidences
        )
        require(usable, "`confidence_level` must lie strictly between 0 and 1, as 0.95 does.")
        require(options.get("method") != "none", "An interval needs the method jackknife+ or jackknife.")
        # In floats, 1 - 0.9 is below 0.1, which can cost a rank.
        significances = [float(1 - Decimal(repr(confidence))) for confidence in confidences]
        results = [self.surrogate_.predict(points, significance, **options) for significance in significances]
        _pass_on(notice for result in results for notice in result.warnings)
        bounds = np.array([[self._shaped(result.lower), self._shaped(result.upper)] for result in results])
        return self._shaped(results[0].prediction), np.moveaxis(bounds, (0, 1), (-1, -2))

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _points(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, dtype=np.float64, reset=False))

    def _shaped(self, values: FloatArray | None) -> FloatArray:
        return np.asarray(values)[:, None] if self._one_column else np.asarray(values)


def _output_names(y: FloatArray, inputs: list[Input] | None) -> list[str]:
    """The usual names, unless a feature has one of them, as a coordinate `y` does."""
    names = list(name_outputs(None, y[0].size))
    taken = {feature.name for feature in inputs or ()}
    while taken.intersection(names):
        names = [f"{name}_" for name in names]
    return names


def _pass_on(notices: Iterable[Notice]) -> None:
    for notice in dict.fromkeys(notices):
        warning = SurrogateWarning(f"{notice.code}: {notice.message}")
        warning.notice = notice
        warn(warning, stacklevel=3)
