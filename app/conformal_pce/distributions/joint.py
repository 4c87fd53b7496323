"""The distribution of all the inputs together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import quote
from conformal_pce.common.options import require_choice
from conformal_pce.distributions.categorical import categories
from conformal_pce.distributions.marginal import LARGEST, Marginal
from conformal_pce.errors import InputError

METHODS = ("random", "lhs", "sobol")
_SOBOL_BITS = 30
# The probability nearest to 0 and 1 that a double can tell from 1. It keeps every quantile finite.
_EDGE = 2.0**-53


@dataclass(frozen=True)
class JointDistribution:
    """Independent `marginals`, one for each of the `names`. A fixed input is discrete, with one value."""

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]

    def __len__(self) -> int:
        return len(self.marginals)

    def sample(self, count: int, rng: np.random.Generator, method: str = "random") -> FloatArray:
        """Return (count, N) points. By every method, each single point follows the distribution."""
        require_choice("method", method, METHODS)
        x = self.quantiles(np.clip(_unit_cube(count, len(self), method, rng), _EDGE, 1 - _EDGE))
        if len(wild := np.flatnonzero(~(np.abs(x) <= LARGEST).all(axis=0))):
            raise InputError(
                "invalid_distribution",
                f"The {self.marginals[wild[0]].type} distribution of {quote(self.names[wild[0]])} gives "
                "values beyond 1e150. Check its parameters.",
            )
        return x

    def named(self, x: FloatArray) -> NDArray[Any]:
        """Return points as users write them: with any categorical input, objects that hold its levels."""
        if not (found := categories(self.marginals)):
            return x
        rows = x.astype(object)
        for n, own in found.items():
            rows[:, n] = np.array(own.values, dtype=object)[x[:, n].astype(np.int64)]
        return rows

    def quantiles(self, probabilities: FloatArray) -> FloatArray:
        """Map (n, N) points of the open unit cube to the inputs."""
        return np.column_stack([own.ppf(p) for own, p in zip(self.marginals, probabilities.T, strict=True)])

    def probabilities(self, x: FloatArray) -> FloatArray:
        """Map (n, N) points to the unit cube, where units and long tails do not count."""
        return np.column_stack([own.cdf(column) for own, column in zip(self.marginals, x.T, strict=True)])

    def nearest(self, x: FloatArray) -> FloatArray:
        """Return the possible points that are closest to these, as for values that a file has rounded."""
        return np.column_stack([own.nearest(column) for own, column in zip(self.marginals, x.T, strict=True)])


def _unit_cube(count: int, inputs: int, method: str, rng: np.random.Generator) -> FloatArray:
    if method == "random":
        return rng.random((count, inputs))
    if method == "lhs":
        return np.asarray(qmc.LatinHypercube(inputs, rng=rng).random(count))
    cells = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=rng).random_base2((count - 1).bit_length())
    return np.asarray(cells[:count] + 0.5 ** (_SOBOL_BITS + 1))
