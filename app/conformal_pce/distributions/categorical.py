"""An input whose values have names and no order, such as a material."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import as_labels, is_writable
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import quote
from conformal_pce.distributions.discrete import Discrete, Listed
from conformal_pce.distributions.marginal import Coordinate, Marginal
from conformal_pce.distributions.polynomials import Recurrence

MOST_LEVELS = 64
"""L levels take L - 1 degrees of the Bayesian expansion, which has 64."""

TRUTH = {"true": True, "wahr": True, "vrai": True, "verdadero": True}
TRUTH |= {"false": False, "falsch": False, "faux": False, "falso": False}
"""Booleans as programs and spreadsheets write them."""

_ALSO_TRUTH = TRUTH | {"1": True, "yes": True, "0": False, "no": False}

Level = str | bool | float


@dataclass(frozen=True)
class Categorical(Listed):
    """The listed `values`, equally likely unless `probabilities` are given.

    Below the library's face, x holds a level's position among them, counted from 0.
    """

    type = "categorical"
    values: Sequence[Level]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values: Any = self.values
        listed = isinstance(values, list | tuple | np.ndarray)
        self._require(listed and 1 <= len(values) <= MOST_LEVELS, f"a list of 1 to {MOST_LEVELS} values")
        object.__setattr__(self, "values", tuple(map(self._level, values)))
        # A file's cells 1.1 and 1.10 are one number by the time that they are compared.
        distinct = {name if _as_number(name) is None else _as_number(name) for name in self.names}
        self._require(len(distinct) == len(self.values), "values that all differ, also as numbers")
        self._store_probabilities()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each level as text."""
        return tuple(as_labels(self.values))

    @cached_property
    def contrasts(self) -> FloatArray:
        """(L, L): orthonormal functions of the level, by row. After the constant come Helmert's contrasts.

        Each sets one level against all the later ones, and stands in for a polynomial of degree 1. They are
        in reverse, since terms are taken from the highest index. Least squares then drops the very contrast
        of a level that has no runs, and gives that level the mean of the later ones.
        """
        count = len(self.values)
        probabilities = np.diff(self.cdf(self.levels), prepend=0.0).clip(1e-300)
        tails = np.cumsum(probabilities[::-1])[::-1]
        # For each level but the last: its probability, that of it or a later one, and that of a later one.
        alone = probabilities[:-1]
        onward = tails[:-1]
        later = tails[1:]
        at_level = np.sqrt(later / onward / alone)
        at_later_levels = -np.sqrt(alone / onward / later)
        row_values = np.append(1.0, at_later_levels)
        table = np.triu(np.repeat(row_values[:, None], count, axis=1))
        table[np.arange(1, count), np.arange(count - 1)] = at_level
        return np.vstack([table[:1], table[:0:-1]])

    def position(self, name: str) -> int | None:
        """Return the level that a text means. Case and spaces are forgiven, unless two levels would fit."""
        if name in self.names:
            return self.names.index(name)
        fitting = self._by_key.get(level_key(name), [])
        return fitting[0] if len(fitting) == 1 else None

    @property
    def support(self) -> tuple[float, float]:
        return self._positions.support

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(0.0, float(len(self.values)))

    @property
    def levels(self) -> FloatArray:
        return self._positions.levels

    @property
    def max_degree(self) -> int:
        return len(self.values) - 1

    def recurrence(self, degree: int) -> Recurrence:
        """Bounded values, which a basis overwrites with the `contrasts`."""
        return Recurrence(np.zeros(degree), np.ones(degree))

    def cdf(self, x: FloatArray) -> FloatArray:
        return self._positions.cdf(x)

    def ppf(self, p: FloatArray) -> FloatArray:
        return self._positions.ppf(p)

    def nearest(self, x: FloatArray) -> FloatArray:
        return self._positions.nearest(x)

    @cached_property
    def _positions(self) -> Discrete:
        return Discrete(list(range(len(self.values))), self.probabilities)

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position, (value, name) in enumerate(zip(self.values, self.names, strict=True)):
            spellings = [word for word, truth in _ALSO_TRUTH.items() if truth is value]
            for key in spellings or [level_key(name)]:
                positions[key].append(position)
        return dict(positions)

    def _level(self, item: Any) -> Level:
        value: Level = item.item() if isinstance(item, np.generic) else item
        if isinstance(value, str):
            self._require(is_writable(value), f"values of 1 to 256 characters of text, not {quote(value)}")
        elif not isinstance(value, bool):
            self._number("values, unless they are text or booleans", value)
        return value


def categories(marginals: Sequence[Marginal]) -> dict[int, Categorical]:
    """Return the categorical inputs by their indices."""
    return {n: marginal for n, marginal in enumerate(marginals) if isinstance(marginal, Categorical)}


def level_key(name: str) -> str:
    """The form in which levels are compared when they do not match exactly."""
    number = _as_number(name)
    if number is not None:
        return str(as_labels([number])[0])
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _as_number(name: str) -> float | None:
    try:
        number = float(name)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in name else None
