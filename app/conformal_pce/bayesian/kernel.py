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
        trailing_zeros = (self.product[:, ::-1] > 0).argmax(axis=1)
        return np.asarray(self.degree + 1 - trailing_zeros)

    def table(self, x: FloatArray) -> FloatArray:
        """Return the (J + 1, N, n) values of T_nj."""
        return cosines(self.angles(x), self.degree)

    def sections(self, centres: FloatArray, rows: IntArray) -> "Sections":
        """Return the functions k(., centre), for these centres that are those training rows."""
        return Sections(self, centres, rows)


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
        joint_variance = float(self.kernel.product.sum(axis=1).prod())
        return self.kernel.product + self.kernel.additive / joint_variance

    @property
    def nbytes(self) -> int:
        numbers_per_centre = int(self.kernel.lengths.sum()) + len(self._singles)
        return self.centres.nbytes + 8 * len(self) * numbers_per_centre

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
        table = self.kernel.table(x)
        _, singles = self._weighted
        values, alone = self._products(table)
        # The main effects of all the centres add up to one polynomial in each input.
        sums = values.T @ weights + alone.T @ (singles.T @ weights)
        if not len(whitener):
            return sums, np.zeros(len(x))
        values[: len(whitener)] += singles[: len(whitener)] @ alone
        variances = self._prior(table, alone) - whitened_squares(values, whitener)
        return sums, np.maximum(variances, 0.0)

    @classmethod
    def stacked(cls, expansions: Sequence[Self], weights: FloatArray, whiteners: FloatArray) -> StackedSums:
        kernels = [expansion.kernel for expansion in expansions]
        product = padded([kernel.product for kernel in kernels])
        additive = padded([kernel.additive for kernel in kernels])
        both_tables = np.stack([product, additive], axis=2)
        degree = product.shape[2] - 1
        inducing = whiteners.shape[2]
        # The (K, R, N, J + 1) polynomials of the centres.
        centres = padded([expansion.kernel.table(expansion.centres).T for expansion in expansions])

        lengths = np.max([kernel.lengths for kernel in kernels], axis=0)
        factors = []
        for n, length in enumerate(lengths):
            weighted = centres[:, :, n, :length] * product[:, None, n, :length]
            factors.append(weighted.mT.copy())

        main_inputs, main_degrees = np.nonzero(additive.any(axis=0))
        singles = (centres * additive[:, None])[:, :, main_inputs, main_degrees]
        main_weights = weights @ singles
        inducing_singles = singles[:, :inducing].copy()

        def sums(_: FloatArray, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
            table = cosines(angles, degree).transpose(1, 2, 0, 3).copy()
            alone = table[:, main_inputs, main_degrees]
            values = factors[0].mT @ table[:, 0, : lengths[0]]
            for n in range(1, len(factors)):
                values *= factors[n].mT @ table[:, n, : lengths[n]]
            inducing_values = values[:, :inducing] + inducing_singles @ alone
            explained = np.square(whiteners @ inducing_values).sum(axis=1)
            priors = both_tables @ np.square(table)
            prior = priors[:, :, 0].prod(axis=1) + priors[:, :, 1].sum(axis=1)
            return weights @ values + main_weights @ alone, np.maximum(prior - explained, 0.0)

        return sums

    def covariance(self, x: FloatArray, whitener: FloatArray) -> FloatArray:
        prior = Sections(self.kernel, x, np.arange(len(x))).values(x)
        covariance = prior - super().covariance(x, whitener)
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
            of_input = inputs == n
            result[n] = slopes[degrees[of_input], n].T @ coefficients[of_input]
        pairs = list(zip(self._inputs, factors, strict=True))
        factor_values = np.array([weighted @ table[: weighted.shape[1], n] for n, weighted in pairs])
        for (n, weighted), other_factors in zip(pairs, all_but_one(factor_values), strict=True):
            factor_slopes = weighted @ slopes[: weighted.shape[1], n]
            result[n] += (factor_slopes * other_factors).T @ weights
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
        """k(x, x), from the points' polynomials and those of them that have a main effect."""
        size = self.kernel.lengths.max()
        squares = np.square(table[:size]).transpose(1, 0, 2)
        factors = self.kernel.product[:, None, :size] @ squares
        return np.asarray(factors[:, 0].prod(axis=0) + self._single_variances @ np.square(alone))

    @cached_property
    def _weighted(self) -> tuple[list[FloatArray], FloatArray]:
        """The centres' polynomials times their prior variances: for each factor, and for the sum."""
        kernel = self.kernel
        table = kernel.table(self.centres)
        factors = []
        for n in self._inputs:
            weighted = table[:, n].T * kernel.product[n]
            factors.append(weighted[:, : kernel.lengths[n]].copy())
        singles = table.reshape(-1, len(self))[self._singles].T * self._single_variances
        return factors, np.ascontiguousarray(singles)
