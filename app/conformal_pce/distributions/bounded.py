"""Continuous distributions between two bounds."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import polynomials
from conformal_pce.distributions.marginal import ContinuousMarginal, Coordinate
from conformal_pce.distributions.polynomials import MAX_DEGREE, Recurrence


class _Bounded(ContinuousMarginal):
    lower: float
    upper: float

    def __post_init__(self) -> None:
        self._store_numbers("lower", "upper")
        self._require_range(self.lower, self.upper)

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate.spanning(self.lower, self.upper)


@dataclass(frozen=True)
class Uniform(_Bounded):
    """Every value between the bounds is equally likely."""

    type = "uniform"
    lower: float
    upper: float

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.legendre(degree)

    # The commonest distribution skips SciPy, whose checks would take a tenth of the time of a small fit.
    def cdf(self, x: FloatArray) -> FloatArray:
        return np.clip((x - self.lower) / (self.upper - self.lower), 0.0, 1.0)

    def ppf(self, p: FloatArray) -> FloatArray:
        return self.nearest(self.lower + p * (self.upper - self.lower))

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.uniform, (self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class LogUniform(_Bounded):
    """The logarithm is uniform. The polynomials are in ln x."""

    type = "loguniform"
    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store_positive("lower")
        self._require(self.coordinate.scale > 0, "bounds whose logarithms differ")

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate.spanning(math.log(self.lower), math.log(self.upper), log=True)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.legendre(degree)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.loguniform, (self.lower, self.upper)


@dataclass(frozen=True)
class Beta(_Bounded):
    """The beta distribution, stretched between the bounds."""

    type = "beta"
    alpha: float
    beta: float
    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store_positive("alpha", "beta")
        self._require_shape("alpha")
        self._require_shape("beta")

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.jacobi(degree, self.alpha, self.beta)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.beta, (self.alpha, self.beta, self.lower, self.upper - self.lower)


@dataclass(frozen=True)
class Triangular(_Bounded):
    """The density rises in a straight line to the mode, and falls in another."""

    type = "triangular"
    lower: float
    mode: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store_numbers("mode")
        self._require(self.lower <= self.mode <= self.upper, f"a mode between its bounds, not {self.mode:g}")

    def recurrence(self, degree: int) -> Recurrence:
        # One Gauss rule on each side of the mode is exact, since the density is linear there.
        peak = 2 * self._rising_share - 1
        nodes, weights = polynomials.panel_rule(np.unique([-1.0, peak, 1.0]), MAX_DEGREE + 2)
        density = stats.triang.pdf(nodes, (peak + 1) / 2, -1, 2)
        return polynomials.lanczos(degree, nodes, weights * density)

    @property
    def _rising_share(self) -> float:
        return (self.mode - self.lower) / (self.upper - self.lower)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.triang, (self._rising_share, self.lower, self.upper - self.lower)
