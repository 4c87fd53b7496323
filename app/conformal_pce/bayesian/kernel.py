"""The covariance function of the Gaussian process, and the expansion that it gives on a set of centres.

With T_nj = cos(j a_n), the coefficient of the term prod_n T_n,j(n) has prior variance
prod_n product[n, j(n)], where product[n, 0] = 1. A main effect, in one input, has additive[n, j] more.
The sum over all terms factorises:

    k(x, x') = prod_n sum_j product[n, j] T_nj(x) T_nj(x') + sum_n sum_j additive[n, j] T_nj(x) T_nj(x')

The posterior mean is sum_r weight_r k(x, centre_r): still a polynomial in every cos a_n.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.bayesian.expansion import ChebyshevExpansion
from conformal_pce.bayesian.warping import AngleMap, cosine_slopes, cosines
from conformal_pce.common.arrays import FloatArray, IntArray, all_but_one, blocks, padded
from conformal_pce.common.lazy import cached_property
from conformal_pce.pce.expansion import StackedSums, whitened_squares

# Larger blocks of points fall out of a core's cache, and smaller ones take more Python calls.
_BLOCK_CELLS = 40_000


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


class Sections(ChebyshevExpansion):
    """The R functions k(., centre_r), where `rows` says which training rows the `centres` are."""

    def __init__(self, kernel: Kernel, centres: FloatArray, rows: IntArray) -> None:
        self.kernel = kernel
        self.angles = kernel.angles
        self.centres = centres
        self.rows = rows
        # The factor of an inert input is 1, and is skipped unless there is no other.
        self._inputs = np.flatnonzero(kernel.lengths > 1).tolist() or [0]
        self._singles = np.flatnonzero(kernel.additive.T)
        self._single_variances = kernel.additive.T.ravel()[self._singles]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def degree(self) -> int:
        return self.kernel.degree

    @property
    def energies(self) -> FloatArray:
        return self.kernel.product + self.kernel.additive / float(self.kernel.product.sum(axis=1).prod())

    @property
    def nbytes(self) -> int:
        return self.centres.nbytes + 8 * len(self) * (int(self.kernel.lengths.sum()) + len(self._singles))

    @property
    def block_rows(self) -> int:
        """How many points to tabulate at once, so that the work stays in a core's own cache."""
        return max(64, _BLOCK_CELLS // len(self))

    def tabulate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (R, n) values of the functions, and k(x, x)."""
        table = self.kernel.table(x)
        values, alone = self._products(table)
        values += self._weighted[1] @ alone
        return values, self._prior(table, alone)

    def values(self, x: FloatArray) -> FloatArray:
        values = np.empty((len(self), len(x)))
        for rows in blocks(len(x), self.block_rows):
            values[:, rows] = self.tabulate(x[rows])[0]
        return values

    def _sums(
        self, x: FloatArray, weights: FloatArray, whitener: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The posterior variance is the prior's, less what the inducing points explain of it."""
        table, singles = self.kernel.table(x), self._weighted[1]
        values, alone = self._products(table)
        # The main effects of all the centres add up to one polynomial in each input.
        sums = values.T @ weights + alone.T @ (singles.T @ weights)
        if not len(whitener):
            return sums, np.zeros(len(x))
        values[: len(whitener)] += singles[: len(whitener)] @ alone
        return sums, np.maximum(self._prior(table, alone) - whitened_squares(values, whitener), 0.0)

    @classmethod
    def stacked(cls, expansions: Sequence[Self], weights: FloatArray, whiteners: FloatArray) -> StackedSums:
        kernels = [own.kernel for own in expansions]
        product, additive = (
            padded([own.product for own in kernels]),
            padded([own.additive for own in kernels]),
        )
        centres = padded([own.kernel.table(own.centres).T for own in expansions])
        lengths, used = np.max([own.lengths for own in kernels], axis=0), np.nonzero(additive.any(axis=0))
        factors = [
            (centres[:, :, n, :size] * product[:, None, n, :size]).mT.copy() for n, size in enumerate(lengths)
        ]
        singles, inducing = (centres * additive[:, None])[:, :, used[0], used[1]], whiteners.shape[2]
        main_weights, singles = weights @ singles, singles[:, :inducing].copy()
        degree, both = product.shape[2] - 1, np.stack([product, additive], axis=2)

        def sums(_: FloatArray, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
            table = cosines(angles, degree).transpose(1, 2, 0, 3).copy()
            values, alone = factors[0].mT @ table[:, 0, : lengths[0]], table[:, used[0], used[1]]
            for n in range(1, len(factors)):
                values *= factors[n].mT @ table[:, n, : lengths[n]]
            explained = np.square(whiteners @ (values[:, :inducing] + singles @ alone)).sum(axis=1)
            priors = both @ np.square(table)
            prior = priors[:, :, 0].prod(axis=1) + priors[:, :, 1].sum(axis=1)
            return weights @ values + main_weights @ alone, np.maximum(prior - explained, 0.0)

        return sums

    def covariance(self, x: FloatArray, whitener: FloatArray) -> FloatArray:
        covariance = Sections(self.kernel, x, np.arange(len(x))).values(x) - super().covariance(x, whitener)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.0))
        return covariance

    def state(self) -> tuple[dict[str, int], dict[str, NDArray[Any]]]:
        arrays = {"product": self.kernel.product, "additive": self.kernel.additive}
        return {"degree": self.degree}, {"rows": self.rows, **arrays}

    def exported(self) -> Iterator[ArrayLike]:
        yield from (2, self.degree, self.kernel.product, self.kernel.additive, self.angles(self.centres).T)

    def expanded(self) -> tuple[FloatArray, FloatArray]:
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

    def _products(self, table: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (R, n) products of the factors, and the polynomials that have a main effect."""
        values, factor = np.empty((2, len(self), table.shape[2]))
        for count, (n, weighted) in enumerate(zip(self._inputs, self._weighted[0], strict=True)):
            np.matmul(weighted, table[: weighted.shape[1], n], out=factor if count else values)
            if count:
                values *= factor
        return values, table.reshape(-1, table.shape[2]).take(self._singles, axis=0)

    def _prior(self, table: FloatArray, alone: FloatArray) -> FloatArray:
        size = self.kernel.lengths.max()
        factors = self.kernel.product[:, None, :size] @ np.square(table[:size]).transpose(1, 0, 2)
        return np.asarray(factors[:, 0].prod(axis=0) + self._single_variances @ np.square(alone))

    @cached_property
    def _weighted(self) -> tuple[list[FloatArray], FloatArray]:
        """The centres' polynomials times their prior variances: for each factor, and for the sum."""
        kernel, table = self.kernel, self.kernel.table(self.centres)
        factors = [(table[:, n].T * kernel.product[n])[:, : kernel.lengths[n]].copy() for n in self._inputs]
        singles = table.reshape(-1, len(self))[self._singles].T * self._single_variances
        return factors, np.ascontiguousarray(singles)
