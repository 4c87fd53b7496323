"""Distributions with one long tail: gamma, exponential, Weibull and Gumbel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import polynomials
from conformal_pce.distributions.marginal import ContinuousMarginal, Coordinate
from conformal_pce.distributions.polynomials import Recurrence


def _log_exponential_rule() -> tuple[FloatArray, FloatArray]:
    """Nodes and weights for ln E, with E a standard exponential, out to where doubles underflow."""
    far_tail = np.linspace(-680, -20, 84)[:-1]
    edges = np.concatenate([far_tail, np.linspace(-20, 6.5, 60)])
    nodes, weights = polynomials.panel_rule(edges, 24)
    return nodes, weights * np.exp(nodes - np.exp(nodes))


class _Shaped(ContinuousMarginal):
    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._store_positive("shape", "scale")
        self._require_shape("shape")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


@dataclass(frozen=True)
class Gamma(_Shaped):
    """The gamma distribution, with mean shape * scale."""

    type = "gamma"
    shape: float
    scale: float

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(self.shape * self.scale, math.sqrt(self.shape) * self.scale)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.laguerre(degree, self.shape)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.gamma, (self.shape, 0.0, self.scale)


@dataclass(frozen=True)
class Weibull(_Shaped):
    """Below a shape of 1/2 its moments do not determine this distribution, so the polynomials are in ln x."""

    type = "weibull"
    shape: float
    scale: float

    @property
    def coordinate(self) -> Coordinate:
        if self.shape < 0.5:
            return Coordinate(math.log(self.scale), 1 / self.shape, log=True)
        return Coordinate(self.scale, self.scale / self.shape)

    def recurrence(self, degree: int) -> Recurrence:
        nodes, weights = _log_exponential_rule()
        if not self.coordinate.log:
            nodes = self.shape * np.expm1(nodes / self.shape)
        return polynomials.lanczos(degree, nodes, weights)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.weibull_min, (self.shape, 0.0, self.scale)


@dataclass(frozen=True)
class Exponential(ContinuousMarginal):
    """The exponential distribution, with mean 1 / rate."""

    type = "exponential"
    rate: float

    def __post_init__(self) -> None:
        self._store_positive("rate")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(1 / self.rate, 1 / self.rate)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.laguerre(degree, 1.0)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.expon, (0.0, 1 / self.rate)


@dataclass(frozen=True)
class Gumbel(ContinuousMarginal):
    """The Gumbel distribution of maxima, whose long tail is on the right."""

    type = "gumbel"
    location: float
    scale: float

    def __post_init__(self) -> None:
        self._store_numbers("location")
        self._store_positive("scale")

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(self.location, self.scale)

    def recurrence(self, degree: int) -> Recurrence:
        nodes, weights = _log_exponential_rule()
        return polynomials.lanczos(degree, -nodes, weights)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.gumbel_r, (self.location, self.scale)
