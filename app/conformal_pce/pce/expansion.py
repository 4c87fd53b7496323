"""What every kind of expansion offers: R functions b_r(x), whose weighted sum is a model.

The kinds are polynomial terms (`pce.basis`), and the kernel sections and the modes of the Bayesian
expansion (`bayesian.kernel`, `bayesian.modes`). An (R, C) matrix of weights gives C sums at once.

A fit also leaves a lower triangle W, the whitener, which acts on the first A functions. The variance of
the model's error at x is |W b(x)|^2, up to a factor, unless a kind says otherwise.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import blas

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.pce.moments import Moments


class Expansion(ABC):
    """It never changes, and is safe to share between threads."""

    @abstractmethod
    def __len__(self) -> int:
        """R, the number of functions."""

    @property
    @abstractmethod
    def degree(self) -> int:
        """The degree that a surrogate reports."""

    @property
    def nbytes(self) -> int:
        """The memory of the tables that it builds beside its stored form."""
        return 0

    @abstractmethod
    def values(self, x: FloatArray) -> FloatArray:
        """Return the (R, n) values of the functions at (n, N) points."""

    def values_and_variance(self, x: FloatArray, whitener: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `values`, and the (n,) variance of the model's error."""
        values = self.values(x)
        return values, whitened_squares(values, whitener)

    def covariance(self, x: FloatArray, whitener: FloatArray) -> FloatArray:
        """Return the (n, n) covariance of the model's error between these points."""
        whitened = whitener @ self.values(x)[: len(whitener)]
        return whitened.T @ whitened

    @abstractmethod
    def gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the (n, C, N) derivatives of the sums with respect to x."""

    @abstractmethod
    def moments(self, weights: FloatArray, distribution: JointDistribution) -> list[Moments]:
        """Decompose the variance of each sum, under the distribution that it was fitted for."""

    @abstractmethod
    def relevance(self, weights: FloatArray, angles: FloatArray) -> FloatArray:
        """Return how quickly the sums change along each input, over runs with these (N, m) angles."""

    @abstractmethod
    def describe(self, weights: FloatArray, offsets: FloatArray) -> list[dict[str, Any]]:
        """Return, for each sum plus its offset, what the API shows under `chosen`."""

    @abstractmethod
    def state(self) -> tuple[dict[str, int], dict[str, NDArray[Any]]]:
        """Return the sizes and the arrays of its stored form."""

    @abstractmethod
    def exported(self) -> Iterator[ArrayLike]:
        """Yield its numbers in the order in which the exported evaluators read them, its kind first."""

    @property
    @abstractmethod
    def factors_per_input(self) -> int:
        """How many values of one input an exported evaluator holds at a time."""


def whitened_squares(values: FloatArray, whitener: FloatArray) -> FloatArray:
    """Return |W b|^2 for each column b of `values`."""
    whitened = blas.dtrmm(1.0, whitener.T, values[: len(whitener)].T, side=1)
    return np.asarray(np.einsum("na,na->n", whitened, whitened))
