"""What the two forms of a Bayesian expansion share: each function is a polynomial in every cos a_n."""

from abc import abstractmethod
from typing import Any

import numpy as np

from conformal_pce.bayesian.sobol import chebyshev_moments
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, blocks
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.moments import Moments

# Larger blocks of points take more memory, and smaller ones more Python calls.
_GRADIENT_CELLS = 1_000_000


class ChebyshevExpansion(Expansion):
    """Functions of the `angles`, of degree up to J = `degree` in each input."""

    angles: AngleMap

    @property
    @abstractmethod
    def energies(self) -> FloatArray:
        """(N, J + 1): how much of each degree the functions hold."""

    @abstractmethod
    def expanded(self) -> tuple[FloatArray, FloatArray]:
        """Return each function's (N, J + 1, R) factors and summands, as coefficients of cos(j a_n)."""

    @abstractmethod
    def _gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """`gradient`, for few enough points that a value for each input and function is small."""

    @property
    def factors_per_input(self) -> int:
        return self.degree + 1

    def gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        step = max(1, _GRADIENT_CELLS // (len(self) * x.shape[1]))
        return np.concatenate([self._gradient(x[rows], weights) for rows in blocks(len(x), step)])

    def moments(self, weights: FloatArray, distribution: JointDistribution) -> list[Moments]:
        return chebyshev_moments(self.angles, *self.expanded(), weights, distribution)

    def relevance(self, weights: FloatArray, angles: FloatArray) -> FloatArray:
        energies = self.energies
        squared_degrees = np.arange(self.degree + 1.0) ** 2
        typical_degrees = np.sqrt(energies @ squared_degrees / energies.sum(axis=1))
        return np.asarray(typical_degrees * angles.std(axis=1))

    def describe(self, weights: FloatArray, offsets: FloatArray) -> list[dict[str, Any]]:
        in_use = self.energies > 0
        degrees = (in_use * np.arange(self.degree + 1)).max(axis=1).tolist()
        # The API calls this kind of expansion a tensor.
        return [{"expansion": "tensor", "degree": self.degree, "input_degrees": degrees} for _ in offsets]
