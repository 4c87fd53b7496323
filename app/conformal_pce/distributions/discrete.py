"""Distributions on finitely many values. L values carry polynomials up to degree L - 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.distributions import polynomials
from conformal_pce.distributions.marginal import Coordinate, Marginal
from conformal_pce.distributions.polynomials import MAX_DEGREE, Recurrence

# Sums over the levels are exact, but their time and memory grow with the count.
_MOST_LEVELS = 10_000
# A looser tolerance allows higher degrees, whose coefficients then give less exact variances.
_ORTHONORMAL_WITHIN = 1e-9


def _sound_degree(recurrence: Recurrence, nodes: FloatArray, weights: FloatArray) -> int:
    """The last degree that evaluates orthonormally: on uneven values the recurrence fails early."""
    with np.errstate(all="ignore"):
        psi = recurrence.values(nodes)
        gram = (psi * weights) @ psi.T
        error = np.abs(np.tril(gram - np.eye(len(psi)))).max(axis=1)
    unsound = np.flatnonzero(~(error <= _ORTHONORMAL_WITHIN))
    return int(unsound[0] if len(unsound) else len(psi)) - 1


@dataclass(frozen=True)
class Integer(Marginal):
    """Every whole number from `lower` to `upper`, both included, is equally likely."""

    type = "integer"
    lower: float
    upper: float

    def __post_init__(self) -> None:
        self._store_numbers("lower", "upper")
        for name, value in (("lower", self.lower), ("upper", self.upper)):
            whole = value == int(value) and abs(value) < 2**52
            self._require(whole, f"a whole number within +-2^52 for {name}, not {value:g}")
            object.__setattr__(self, name, int(value))
        self._require_range(self.lower, self.upper)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.lower), float(self.upper)

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate.spanning(self.lower - 0.5, self.upper + 0.5)

    @property
    def levels(self) -> FloatArray | None:
        return self.lower + np.arange(float(self._count)) if self._count <= _MOST_LEVELS else None

    @cached_property
    def max_degree(self) -> int:
        levels = self.levels
        if levels is None:
            return MAX_DEGREE
        recurrence = self.recurrence(min(self._count - 1, MAX_DEGREE))
        weights = np.full(self._count, 1 / self._count)
        return _sound_degree(recurrence, self.coordinate(levels), weights)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.discrete_chebyshev(degree, self._count)

    def cdf(self, x: FloatArray) -> FloatArray:
        return np.clip((np.floor(x) - self.lower + 1) / self._count, 0.0, 1.0)

    def ppf(self, p: FloatArray) -> FloatArray:
        return self.nearest(self.lower + np.ceil(p * self._count) - 1)

    def nearest(self, x: FloatArray) -> FloatArray:
        return super().nearest(np.round(x))

    @property
    def _count(self) -> int:
        return int(self.upper - self.lower) + 1


class Listed(Marginal):
    """A distribution that lists its `values`, and perhaps their `probabilities`."""

    values: Sequence[Any]
    probabilities: Sequence[float] | None

    def _store_list(self, name: str, value: Any) -> tuple[float, ...]:
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        self._require(1 <= len(items) <= _MOST_LEVELS, f"between 1 and {_MOST_LEVELS:,} {name}")
        numbers = tuple(self._number(name, item) for item in items)
        object.__setattr__(self, name, numbers)
        return numbers

    def _store_probabilities(self) -> None:
        if self.probabilities is None:
            return
        probabilities = self._store_list("probabilities", self.probabilities)
        self._require(len(probabilities) == len(self.values), "as many probabilities as values")
        self._require(min(probabilities) > 0, "probabilities above 0; leave out a value that cannot occur")
        # Three times 0.333 is how people write thirds.
        total = math.fsum(probabilities)
        self._require(abs(total - 1) <= 2e-3, f"probabilities that sum to 1, not to {total:g}")


@dataclass(frozen=True)
class Discrete(Listed):
    """The listed `values`, equally likely unless `probabilities` are given. One value is a constant."""

    type = "discrete"
    values: Sequence[float]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = self._store_list("values", self.values)
        self._require(len(set(values)) == len(values), "values that all differ")
        self._store_probabilities()

    @property
    def support(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    @cached_property
    def coordinate(self) -> Coordinate:
        spanning = Coordinate.spanning(*self.support)
        return spanning if spanning.scale else Coordinate(spanning.shift, abs(spanning.shift) or 1.0)

    @cached_property
    def levels(self) -> FloatArray:
        return np.sort(np.array(self.values, dtype=np.float64))

    @cached_property
    def max_degree(self) -> int:
        with np.errstate(all="ignore"):
            recurrence = self.recurrence(min(len(self.values) - 1, MAX_DEGREE))
        return _sound_degree(recurrence, self.coordinate(self.levels), self._weights)

    def recurrence(self, degree: int) -> Recurrence:
        return polynomials.lanczos(degree, self.coordinate(self.levels), self._weights)

    def cdf(self, x: FloatArray) -> FloatArray:
        steps = np.minimum(np.append(0.0, np.cumsum(self._weights)), 1.0)
        return np.asarray(steps[np.searchsorted(self.levels, x, side="right")])

    def ppf(self, p: FloatArray) -> FloatArray:
        steps = np.cumsum(self._weights)[:-1]
        return np.asarray(self.levels[np.searchsorted(steps, p)])

    def nearest(self, x: FloatArray) -> FloatArray:
        midpoints = self.levels[:-1] / 2 + self.levels[1:] / 2
        return np.asarray(self.levels[np.searchsorted(midpoints, x)])

    @cached_property
    def _weights(self) -> FloatArray:
        probabilities = self.probabilities or [1.0] * len(self.values)
        weights = np.array(probabilities)[np.argsort(self.values)]
        return np.asarray(weights / weights.sum())
