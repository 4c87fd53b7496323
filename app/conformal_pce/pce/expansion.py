"""What every kind of expansion offers: R functions b_r(x), whose weighted sum is a model.

The kinds are polynomial terms (`pce.basis`), and the kernel sections and the modes of the Bayesian
expansion (`bayesian.kernel`, `bayesian.modes`). An (R, C) matrix of weights gives C sums at once.

A fit also leaves the whitener W, which is all or the last rows of a lower triangle, and acts on the first A
functions. The variance of the model's error at x is |W b(x)|^2, up to a factor, unless a kind says otherwise.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.common.arrays import BoolArray, FloatArray, blocks, padded
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.pce.moments import Moments

StackedSums = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray]]
"""From (n, N) points and their (K, N, n) angles, to K expansions' (K, C, n) sums and (K, n) variances."""
# Larger blocks of points fall out of the cache. Smaller ones take more calls, at each of which threads may
# wait for the interpreter's lock.
_BLOCK_CELLS = 800_000
# SciPy's product with a triangle holds the interpreter's lock. Thinner panels skip more zeros, in more calls.
_PANEL_ROWS = 64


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

    def sums(self, x: FloatArray, weights: FloatArray, whitener: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (n, C) sums, and the (n,) variance of their error. An empty whitener skips that work."""
        sums = np.empty((len(x), weights.shape[1]))
        variances = np.empty(len(x))
        cells_per_point = max(len(self), 8 * x.shape[1])
        for rows in blocks(len(x), max(64, _BLOCK_CELLS // cells_per_point)):
            sums[rows], variances[rows] = self._sums(x[rows], weights, whitener)
        return sums, variances

    def _sums(
        self, x: FloatArray, weights: FloatArray, whitener: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        values = self.values(x)
        return values.T @ weights, whitened_squares(values, whitener)

    @classmethod
    def stacked(cls, expansions: Sequence[Self], weights: FloatArray, whiteners: FloatArray) -> StackedSums:
        """Return `sums` for K expansions at a few points. The (K, C, R) weights and whiteners are padded."""

        def values_at(x: FloatArray, _: FloatArray) -> FloatArray:
            return padded([expansion.values(x) for expansion in expansions])

        return stacked_sums(values_at, weights, whiteners)

    def covariance(self, x: FloatArray, whitener: FloatArray) -> FloatArray:
        """Return the (n, n) covariance of the model's error between these points."""
        whitened = whitener @ self.values(x)[: whitener.shape[1]]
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
    rows, columns = whitener.shape
    whitened = np.empty((rows, values.shape[1]))
    for start in range(0, rows, _PANEL_ROWS):
        stop = start + _PANEL_ROWS
        panel = slice(start, stop)
        # Past this column the panel holds only zeros.
        reach = min(columns - rows + stop, columns)
        np.matmul(whitener[panel, :reach], values[:reach], out=whitened[panel])
    return np.asarray(np.einsum("an,an->n", whitened, whitened))


def stacked_sums(
    values_at: Callable[[FloatArray, FloatArray], FloatArray], weights: FloatArray, whiteners: FloatArray
) -> StackedSums:
    """Return the sums and variances, given the (K, R, n) values at points and their angles."""

    def sums(x: FloatArray, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = values_at(x, angles)
        whitened = whiteners @ values[:, : whiteners.shape[2]]
        return weights @ values, np.square(whitened).sum(axis=1)

    return sums


def lower_part(rows: int, columns: int) -> BoolArray:
    """Return where a whitener of this shape has its numbers."""
    return np.tri(rows, columns, columns - rows, dtype=bool)
