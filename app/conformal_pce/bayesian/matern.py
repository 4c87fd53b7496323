"""The Matérn 5/2 covariance function, and the expansion that it gives on a set of centres.

With the angles a and c of two points,

    r^2 = sum_n (rates_n min(|a_n - c_n|, steps_n))^2,        k(a, c) = (1 + r + r^2 / 3) exp(-r)

An ordered input has the step pi, which no two angles exceed. That of a category is less than the gap between
any two of its levels, so they are all equally far apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray, blocks, padded
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.pce.expansion import Expansion, StackedSums, whitened_squares
from conformal_pce.pce.moments import Moments, sampled_moments

# Larger blocks of points fall out of a core's cache, and smaller ones take more Python calls.
_BLOCK_CELLS = 40_000
# The values that sampled statistics may take: those of the functions, and of the outputs.
_SAMPLED_VALUES = 5e7


def correlations(squares: FloatArray) -> FloatArray:
    """Return k for these r^2, which it overwrites."""
    distances = np.sqrt(squares)
    squares /= 3
    squares += distances
    squares += 1
    squares *= np.exp(np.negative(distances, out=distances), out=distances)
    return squares


def decline(squares: FloatArray) -> FloatArray:
    """Return -dk / d(r^2)."""
    distances = np.sqrt(squares)
    return np.asarray((1 + distances) * np.exp(-distances) / 6)


@dataclass(frozen=True)
class Matern:
    """The map, with each input's rate and step."""

    angles: AngleMap
    rates: FloatArray
    steps: FloatArray

    def sections(self, centres: FloatArray, rows: IntArray) -> "MaternSections":
        """Return the functions k(., centre), for these centres that are those training rows."""
        return MaternSections(self, centres, rows)


class MaternSections(Expansion):
    """The R functions k(., centre_r), where `rows` says which training rows the `centres` are."""

    def __init__(self, kernel: Matern, centres: FloatArray, rows: IntArray) -> None:
        self.kernel = kernel
        self.centres = centres
        self.rows = rows
        self._angles = kernel.angles(centres)
        self._categories = np.flatnonzero(kernel.steps < np.pi)
        self._ordered_rates = np.where(kernel.steps < np.pi, 0.0, kernel.rates)[:, None]
        # |p - c|^2 is a product of (-2 c, |c|^2, 1) and (p, 1, |p|^2).
        placed = self._placed(self._angles)
        self._left = np.vstack([-2 * placed, (placed**2).sum(axis=0), np.ones(len(rows))]).T.copy()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def degree(self) -> int:
        return 0

    @property
    def nbytes(self) -> int:
        return self.centres.nbytes + self._angles.nbytes + self._left.nbytes

    @property
    def factors_per_input(self) -> int:
        return 0

    def values(self, x: FloatArray) -> FloatArray:
        angles = self.kernel.angles(x)
        values = np.empty((len(self), len(x)))
        for rows in blocks(len(x), max(64, _BLOCK_CELLS // len(self))):
            values[:, rows] = correlations(self._squares(angles[:, rows]))
        return values

    def tabulate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (R, n) values of the functions, and k(x, x)."""
        return self.values(x), np.ones(len(x))

    def _sums(
        self, x: FloatArray, weights: FloatArray, whitener: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        values = self.values(x)
        return values.T @ weights, np.maximum(1 - whitened_squares(values, whitener), 0.0)

    @classmethod
    def stacked(cls, expansions: Sequence[Self], weights: FloatArray, whiteners: FloatArray) -> StackedSums:
        centres = padded([expansion._angles for expansion in expansions])[..., None]
        rates = np.array([expansion.kernel.rates for expansion in expansions])[:, :, None, None]
        steps = np.array([expansion.kernel.steps for expansion in expansions])[:, :, None, None]

        def sums(_: FloatArray, angles: FloatArray) -> tuple[FloatArray, FloatArray]:
            gaps = np.minimum(np.abs(centres - angles[:, :, None]), steps) * rates
            values = correlations(np.einsum("kirn,kirn->krn", gaps, gaps))
            explained = np.square(whiteners @ values[:, : whiteners.shape[2]]).sum(axis=1)
            return weights @ values, np.maximum(1 - explained, 0.0)

        return sums

    def covariance(self, x: FloatArray, whitener: FloatArray) -> FloatArray:
        prior = self.kernel.sections(x, np.arange(len(x))).values(x)
        covariance = prior - super().covariance(x, whitener)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.0))
        return covariance

    def gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        angles = self.kernel.angles(x)
        by_angle = np.empty((len(x), weights.shape[1], x.shape[1]))
        for rows in blocks(len(x), max(64, _BLOCK_CELLS // len(self))):
            declines = decline(self._squares(angles[:, rows]))
            for n, rate in enumerate(self._ordered_rates[:, 0]):
                gaps = self._angles[n, :, None] - angles[n, rows]
                by_angle[rows, :, n] = 2 * rate**2 * (declines * gaps).T @ weights
        return np.asarray(by_angle * self.kernel.angles.slopes(x).T[:, None])

    def moments(self, weights: FloatArray, distribution: JointDistribution) -> list[Moments]:
        budget = int(_SAMPLED_VALUES / (len(self) + 10 * weights.shape[1]))
        return sampled_moments(lambda x: self.sums(x, weights, np.empty((0, 0)))[0], distribution, budget)

    def relevance(self, weights: FloatArray, angles: FloatArray) -> FloatArray:
        return np.asarray(self.kernel.rates * np.minimum(angles.std(axis=1), self.kernel.steps))

    def describe(self, weights: FloatArray, offsets: FloatArray) -> list[dict[str, Any]]:
        return [{"expansion": "matern"} for _ in offsets]

    def state(self) -> tuple[dict[str, int], dict[str, NDArray[Any]]]:
        return {}, {"rows": self.rows, "rates": self.kernel.rates, "steps": self.kernel.steps}

    def exported(self) -> Iterator[ArrayLike]:
        yield from (3, self.kernel.rates, self.kernel.steps, self._angles.T)

    def _placed(self, angles: FloatArray) -> FloatArray:
        return np.asarray((angles - np.pi / 2) * self._ordered_rates)

    def _squares(self, angles: FloatArray) -> FloatArray:
        """The (R, n) values of r^2."""
        placed = self._placed(angles)
        squares = self._left @ np.vstack([placed, np.ones(placed.shape[1]), (placed**2).sum(axis=0)])
        for n in self._categories:
            gaps = np.minimum(np.abs(self._angles[n, :, None] - angles[n]), self.kernel.steps[n])
            squares += (self.kernel.rates[n] * gaps) ** 2
        return np.asarray(np.maximum(squares, 0.0, out=squares))
