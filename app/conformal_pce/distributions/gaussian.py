"""The normal distribution and the two that derive from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from conformal_pce.distributions import polynomials
from conformal_pce.distributions.marginal import ContinuousMarginal, Coordinate
from conformal_pce.distributions.polynomials import Recurrence

_LARGEST_LOG_MEAN = 100
_LARGEST_LOG_STD = 10
_DEEPEST_CUT = 1e4
# The quadrature ends where the density has fallen by this many nats. High degrees need the far tail, but
# doubles underflow a little past 700.
_NEGLIGIBLE_LOG_DENSITY = 600


@dataclass(frozen=True)
class Normal(ContinuousMarginal):
    """The normal distribution."""

    type = "normal"
    mean: float
    std: float

    def __post_init__(self) -> None:
        self._store_numbers("mean")
        self._store_positive("std")

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(self.mean, self.std)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.hermite(degree)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.norm, (self.mean, self.std)


@dataclass(frozen=True)
class LogNormal(ContinuousMarginal):
    """Given by the `mean` and `std` of x, or by the `log_mean` and `log_std` of ln x.

    The polynomials are in ln x. The moments of this distribution do not determine it, so polynomials in x
    can converge to the wrong function.
    """

    type = "lognormal"
    mean: float | None = None
    std: float | None = None
    log_mean: float | None = None
    log_std: float | None = None

    def __post_init__(self) -> None:
        stated = sorted(set(self.spec()) - {"type"})
        pairs = (["mean", "std"], ["log_mean", "log_std"])
        self._require(stated in pairs, "either mean and std, or log_mean and log_std")
        if self.log_mean is None:
            self._store_positive("mean", "std")
        else:
            self._store_numbers("log_mean")
            self._store_positive("log_std")
        hint = "log_mean and log_std describe ln x; to describe x itself, send mean and std"
        log_mean = self.coordinate.shift
        log_std = self.coordinate.scale
        self._require(
            abs(log_mean) <= _LARGEST_LOG_MEAN, f"a log_mean within +-100, not {log_mean:g} ({hint})"
        )
        self._require(0 < log_std <= _LARGEST_LOG_STD, f"a log_std in (0, 10], not {log_std:g} ({hint})")

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def coordinate(self) -> Coordinate:
        if self.mean is None or self.std is None:
            return Coordinate(self.log_mean or 0.0, self.log_std or 0.0, log=True)
        ratio = self.std / self.mean
        variance = math.log1p(ratio * ratio)
        return Coordinate(math.log(self.mean) - variance / 2, math.sqrt(variance), log=True)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.hermite(degree)

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        return stats.lognorm, (self.coordinate.scale, 0.0, math.exp(self.coordinate.shift))


@dataclass(frozen=True)
class TruncatedNormal(ContinuousMarginal):
    """A normal distribution, with `mean` and `std` as they are before the cut. One bound may be left out."""

    type = "truncated_normal"
    mean: float
    std: float
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        bounds = [name for name in ("lower", "upper") if getattr(self, name) is not None]
        self._require(bool(bounds), "lower, upper or both")
        self._store_numbers("mean", *bounds)
        self._store_positive("std")
        self._require_range(*self.support)
        self._require(abs(self._depth) <= _DEEPEST_CUT, "a range within 10,000 std of its mean")

    @property
    def support(self) -> tuple[float, float]:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        return lower, upper

    @property
    def coordinate(self) -> Coordinate:
        lower, upper = self.support
        # The deeper in a tail the cut lies, the faster the density falls from it.
        spread = self.std / max(1.0, abs(self._depth))
        return Coordinate(self._mode, min(spread, upper - lower))

    def recurrence(self, degree: int) -> Recurrence:
        # u counts standard deviations from the mode, which keeps a cut far out in a tail accurate.
        depth = self._depth
        reach = math.sqrt(depth**2 + 2 * _NEGLIGIBLE_LOG_DENSITY) - abs(depth)
        ends = [(end - self._mode) / self.std for end in self.support]
        start, stop = np.clip(ends, -reach, reach)
        u, weights = polynomials.panel_rule(np.linspace(start, stop, 65), 32)
        nodes = u * (self.std / self.coordinate.scale)
        density = np.exp(-u * (depth + u / 2))
        return polynomials.lanczos(degree, nodes, weights / (stop - start) * density)

    @property
    def _mode(self) -> float:
        return min(max(self.mean, self.support[0]), self.support[1])

    @property
    def _depth(self) -> float:
        return (self._mode - self.mean) / self.std

    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        lower, upper = ((end - self.mean) / self.std for end in self.support)
        return stats.truncnorm, (lower, upper, self.mean, self.std)
