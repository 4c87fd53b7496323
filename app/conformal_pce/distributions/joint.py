"""The distribution of all the inputs together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from conformal_pce.common.arrays import BoolArray, FloatArray, blocks
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import quote, quote_all
from conformal_pce.common.options import require_choice
from conformal_pce.distributions.categorical import categories
from conformal_pce.distributions.marginal import LARGEST, Marginal
from conformal_pce.errors import InputError

METHODS = ("random", "lhs", "sobol")
_SOBOL_BITS = 30
# Larger blocks take fewer Python calls, and longer to notice that the caller has left.
_BLOCK_ROWS = 16_384
# The probability nearest to 0 and 1 that a double can tell from 1. It keeps every quantile finite.
_EDGE = 2.0**-53


@dataclass(frozen=True)
class JointDistribution:
    """The `marginals`, one for each of the `names`. A fixed input is discrete, with one value.

    They are independent but for the `correlations` of their normal scores, which make a Gaussian copula.
    """

    names: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlations: tuple[tuple[int, int, float], ...] = ()

    def __len__(self) -> int:
        return len(self.marginals)

    @property
    def varying(self) -> BoolArray:
        """Which inputs are not fixed."""
        return np.array([marginal.support[0] < marginal.support[1] for marginal in self.marginals])

    def sample(self, count: int, rng: np.random.Generator, method: str = "random") -> FloatArray:
        """Return (count, N) points. By every method, each single point follows the distribution."""
        require_choice("method", method, METHODS)
        cube = _unit_cube(count, len(self), method, rng)
        x = self.at_scores(special.ndtri(cube)) if self.correlations else self.quantiles(cube)
        usable = (np.abs(x) <= LARGEST).all(axis=0)
        if not usable.all():
            wild = int(usable.argmin())
            raise InputError(
                "invalid_distribution",
                f"The {self.marginals[wild].type} distribution of {quote(self.names[wild])} gives "
                "values beyond 1e150. Check its parameters.",
                inputs=[self.names[wild]],
            )
        return x

    def scores(self, count: int, rng: np.random.Generator, method: str = "random") -> FloatArray:
        """Return (count, N) independent standard normal scores."""
        return np.asarray(special.ndtri(_unit_cube(count, len(self), method, rng)))

    def at_scores(self, scores: FloatArray) -> FloatArray:
        """Map (n, N) independent standard normal scores to the inputs."""
        mixed = scores @ self._mixing if self.correlations else scores
        return self.quantiles(np.clip(special.ndtr(mixed), _EDGE, 1 - _EDGE))

    def named(self, x: FloatArray) -> NDArray[Any]:
        """Return points as users write them: with any categorical input, objects that hold its levels."""
        categorical = categories(self.marginals)
        if not categorical:
            return x
        rows = x.astype(object)
        for n, category in categorical.items():
            levels = np.array(category.values, dtype=object)
            rows[:, n] = levels[x[:, n].astype(np.int64)]
        return rows

    def quantiles(self, probabilities: FloatArray) -> FloatArray:
        """Map (n, N) points of the open unit cube to the inputs."""
        x = np.empty(probabilities.shape)
        for rows in blocks(len(x), _BLOCK_ROWS):
            for n, marginal in enumerate(self.marginals):
                x[rows, n] = marginal.ppf(probabilities[rows, n])
        return x

    def probabilities(self, x: FloatArray) -> FloatArray:
        """Map (n, N) points to the unit cube, where units and long tails do not count."""
        columns = zip(self.marginals, x.T, strict=True)
        return np.column_stack([marginal.cdf(column) for marginal, column in columns])

    def nearest(self, x: FloatArray) -> FloatArray:
        """Return the possible points that are closest to these, as for values that a file has rounded."""
        columns = zip(self.marginals, x.T, strict=True)
        return np.column_stack([marginal.nearest(column) for marginal, column in columns])

    @cached_property
    def _mixing(self) -> FloatArray:
        """The square root of the correlation matrix. Unlike Cholesky's factor, it allows a perfect one."""
        matrix = np.eye(len(self))
        for first, second, value in self.correlations:
            matrix[first, second] = matrix[second, first] = value
        variances, axes = np.linalg.eigh(matrix)
        if variances[0] < -1e-10:
            involved = np.flatnonzero(np.abs(axes[:, 0]) > 1e-6)
            names = [self.names[n] for n in involved]
            raise InputError(
                "invalid_correlation",
                f"The correlations among {quote_all(names)} cannot all hold at once: their matrix is not "
                "positive semi-definite. A pair that is left out counts as 0, so state it too, or weaken the "
                "others.",
                inputs=names,
            )
        return np.asarray((axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T)


def _unit_cube(count: int, inputs: int, method: str, rng: np.random.Generator) -> FloatArray:
    if method == "random":
        return np.clip(rng.random((count, inputs)), _EDGE, 1 - _EDGE)
    if method == "lhs":
        return np.clip(qmc.LatinHypercube(inputs, rng=rng).random(count), _EDGE, 1 - _EDGE)
    sequence = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=rng)
    corners = sequence.random_base2((count - 1).bit_length())[:count]
    half_a_cell = 0.5 ** (_SOBOL_BITS + 1)
    return np.asarray(corners + half_a_cell)
