"""The prior over all terms at once, and the expansion that it gives on a set of centres.

With T_nj = cos(j a_n), the coefficient of the term prod_n T_n,j(n) has prior variance
prod_n product[n, j(n)], where product[n, 0] = 1. A term in one input alone has additive[n, j] more.
The sum over all terms factorises:

    k(x, x') = prod_n sum_j product[n, j] T_nj(x) T_nj(x') + sum_n sum_j additive[n, j] T_nj(x) T_nj(x')

The posterior mean is sum_r weight_r k(x, centre_r): still a polynomial in every cos a_n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conformal_pce.bayesian.warping import AngleMap, cosine_slopes, cosines
from conformal_pce.common.arrays import FloatArray, IntArray

_BLOCK_CELLS = 40_000
_GRADIENT_CELLS = 1_000_000


@dataclass(frozen=True)
class Kernel:
    """The map, and the two (N, J + 1) tables of prior variances."""

    angles: AngleMap
    product: FloatArray
    additive: FloatArray

    @property
    def degree(self) -> int:
        """J, the highest degree in any one input."""
        return len(self.product.T) - 1

    @cached_property
    def lengths(self) -> IntArray:
        """How many leading entries of each row of `product` hold all that are not zero."""
        return np.asarray(self.degree + 1 - (self.product[:, ::-1] > 0).argmax(axis=1))

    def table(self, x: FloatArray) -> FloatArray:
        """Return the (J + 1, N, n) values of T_nj."""
        return cosines(self.angles(x), self.degree)


class Sections:
    """The R functions k(., centre_r), where `rows` says which training rows the `centres` are."""

    def __init__(self, kernel: Kernel, centres: FloatArray, rows: IntArray) -> None:
        self.kernel = kernel
        self.angles = kernel.angles
        self.degree = kernel.degree
        self.centres = centres
        self.rows = rows
        # The factor of an inert input is 1, and is skipped unless there is no other.
        self._inputs = np.flatnonzero(kernel.lengths > 1).tolist() or [0]
        self._singles = np.flatnonzero(kernel.additive.T)
        self._single_variances = kernel.additive.T.ravel()[self._singles]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def energies(self) -> FloatArray:
        """(N, J + 1): how much of each degree the functions hold."""
        return self.kernel.product + self.kernel.additive / float(self.kernel.product.sum(axis=1).prod())

    @property
    def nbytes(self) -> int:
        """The memory of the centres and their tables."""
        return self.centres.nbytes + 8 * len(self) * (int(self.kernel.lengths.sum()) + len(self._singles))

    @property
    def block_rows(self) -> int:
        """How many points to tabulate at once, so that the work stays in a core's own cache."""
        return max(64, _BLOCK_CELLS // len(self))

    def tabulate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (R, n) values of the functions, and k(x, x)."""
        table = self.kernel.table(x)
        factors, singles = self._weighted
        values, factor = np.empty((2, len(self), len(x)))
        for count, (n, weighted) in enumerate(zip(self._inputs, factors, strict=True)):
            np.matmul(weighted, table[: weighted.shape[1], n], out=factor if count else values)
            if count:
                values *= factor
        alone = table.reshape(-1, len(x)).take(self._singles, axis=0)
        values += np.matmul(singles, alone, out=factor)
        table *= table
        variances = self._both @ table.transpose(1, 0, 2)
        return values, variances[:, 0].prod(axis=0) + variances[:, 1].sum(axis=0)

    def matrix(self, x: FloatArray) -> FloatArray:
        """Return the (R, n) values for any number of points."""
        values = np.empty((len(self), len(x)))
        for start in range(0, len(x), self.block_rows):
            rows = slice(start, start + self.block_rows)
            values[:, rows] = self.tabulate(x[rows])[0]
        return values

    def prior_covariance(self, x: FloatArray) -> FloatArray:
        """Return the (n, n) values of k between these points."""
        return Sections(self.kernel, x, np.arange(len(x))).matrix(x)

    def gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the (n, C, N) derivatives of the expansions with these (R, C) weights."""
        return gradient_in_blocks(lambda points: self._gradient(points, weights), x, len(self))

    def expanded(self) -> tuple[FloatArray, FloatArray]:
        """Return each function's (N, J + 1, R) factors and summands, as coefficients of cos(j a_n)."""
        table = self.kernel.table(self.centres).transpose(1, 0, 2)
        return table * self.kernel.product[:, :, None], table * self.kernel.additive[:, :, None]

    def _gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        table, slopes = cosine_slopes(self.angles, x, self.degree)
        factors, singles = self._weighted
        result = np.zeros((x.shape[1], len(x), weights.shape[1]))
        degrees, inputs = np.divmod(self._singles, x.shape[1])
        coefficients = singles.T @ weights
        for n in np.unique(inputs):
            result[n] = slopes[degrees[inputs == n], n].T @ coefficients[inputs == n]
        pairs = list(zip(self._inputs, factors, strict=True))
        others = all_but_one(np.array([own @ table[: own.shape[1], n] for n, own in pairs]))
        for (n, own), rest in zip(pairs, others, strict=True):
            result[n] += (own @ slopes[: own.shape[1], n] * rest).T @ weights
        return result.transpose(1, 2, 0)

    @cached_property
    def _both(self) -> FloatArray:
        return np.stack([self.kernel.product, self.kernel.additive], axis=1)

    @cached_property
    def _weighted(self) -> tuple[list[FloatArray], FloatArray]:
        """The centres' polynomials times their prior variances: for each factor, and for the sum."""
        kernel, table = self.kernel, self.kernel.table(self.centres)
        factors = [(table[:, n].T * kernel.product[n])[:, : kernel.lengths[n]].copy() for n in self._inputs]
        singles = table.reshape(-1, len(self))[self._singles].T * self._single_variances
        return factors, np.ascontiguousarray(singles)


def gradient_in_blocks(
    block: Callable[[FloatArray], FloatArray], x: FloatArray, functions: int
) -> FloatArray:
    """Apply `block` to few enough points at a time that a value per input and function is small."""
    step = max(1, _GRADIENT_CELLS // (functions * x.shape[1]))
    return np.concatenate([block(x[start : start + step]) for start in range(0, len(x), step)])


def all_but_one(factors: FloatArray) -> FloatArray:
    """Return, for each entry of the first axis, the product of the others. A factor may be zero."""
    result, after = np.ones_like(factors), np.ones_like(factors[0])
    for n in range(1, len(factors)):
        np.multiply(result[n - 1], factors[n - 1], out=result[n])
    for n in range(len(factors) - 1, 0, -1):
        after *= factors[n]
        result[n - 1] *= after
    return result
