"""What every input distribution offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import quote
from conformal_pce.distributions.polynomials import MAX_DEGREE, Recurrence
from conformal_pce.errors import InputError

LARGEST = 1e150
"""The largest magnitude whose squares can be summed without overflow."""


@dataclass(frozen=True)
class Coordinate:
    """The variable of a distribution's polynomials: t = (x - shift) / scale, or the same of ln x."""

    shift: float
    scale: float
    log: bool = False

    @classmethod
    def spanning(cls, lower: float, upper: float, log: bool = False) -> "Coordinate":
        """The coordinate that runs from -1 to 1 between these ends."""
        return cls(lower / 2 + upper / 2, upper / 2 - lower / 2, log)

    def __call__(self, x: FloatArray) -> FloatArray:
        return ((np.log(x) if self.log else x) - self.shift) / self.scale


class Marginal(ABC):
    """The distribution of one input, with the polynomials that are orthonormal under it.

    Subclasses are frozen dataclasses whose fields are the parameters of the HTTP API.
    """

    type: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible value, which may be infinite."""

    @property
    @abstractmethod
    def coordinate(self) -> Coordinate:
        """The standardised variable, so that no scale or offset of x reaches the polynomials."""

    @abstractmethod
    def recurrence(self, degree: int) -> Recurrence:
        """The orthonormal polynomials in the coordinate, up to `degree` <= `max_degree`."""

    @abstractmethod
    def cdf(self, x: FloatArray) -> FloatArray:
        """The probability of a value at or below each x."""

    @abstractmethod
    def ppf(self, p: FloatArray) -> FloatArray:
        """The quantile at each probability strictly between 0 and 1."""

    @property
    def levels(self) -> FloatArray | None:
        """The sorted values of a distribution that has few, else None."""
        return None

    @property
    def max_degree(self) -> int:
        """The highest degree at which the polynomials exist and stay orthonormal."""
        return MAX_DEGREE

    def nearest(self, x: FloatArray) -> FloatArray:
        """The possible value that is closest to each x."""
        return np.clip(x, *self.support)

    def spec(self) -> dict[str, Any]:
        """The distribution as the JSON object that `marginal_from_spec` reads."""
        spec: dict[str, Any] = {"type": self.type}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None:
                spec[field.name] = list(value) if isinstance(value, tuple) else value
        return spec

    def _require(self, holds: bool, what: str) -> None:
        if not holds:
            raise InputError("invalid_distribution", f"The {self.type} distribution needs {what}.")

    def _number(self, name: str, value: Any) -> float:
        is_number = np.issubdtype(type(value), np.integer) or np.issubdtype(type(value), np.floating)
        usable = is_number and abs(value) <= LARGEST
        self._require(usable, f"a number within +-1e150 for {name}, not {quote(value)}")
        return float(value)

    def _store_numbers(self, *names: str) -> None:
        for name in names:
            object.__setattr__(self, name, self._number(name, getattr(self, name)))

    def _store_positive(self, *names: str) -> None:
        self._store_numbers(*names)
        for name in names:
            self._require(getattr(self, name) >= 1 / LARGEST, f"{name} > 0, not {getattr(self, name):g}")

    def _require_shape(self, name: str) -> None:
        value = getattr(self, name)
        self._require(1e-2 <= value <= 1e12, f"{name} between 0.01 and 1e12, not {value:g}")

    def _require_range(self, lower: float, upper: float) -> None:
        wide = upper - lower >= 1 / LARGEST
        self._require(wide, f"lower < upper, not lower = {lower:g} and upper = {upper:g}")


class ContinuousMarginal(Marginal):
    """A distribution with a density, whose probabilities SciPy computes."""

    @abstractmethod
    def _scipy(self) -> tuple[Any, tuple[float, ...]]:
        """The SciPy family and its arguments. Freezing one would cost more than most calls."""

    def cdf(self, x: FloatArray) -> FloatArray:
        return self._call("cdf", x)

    def ppf(self, p: FloatArray) -> FloatArray:
        return self.nearest(self._call("ppf", p))

    def log_density(self, x: FloatArray) -> FloatArray:
        """The logarithm of the density at each x."""
        return self._call("logpdf", x)

    def _call(self, method: str, values: FloatArray) -> FloatArray:
        family, arguments = self._scipy()
        with np.errstate(all="ignore"):
            return np.asarray(getattr(family, method)(values, *arguments), dtype=np.float64)
