"""What a new run would do for a model that knows the covariance C of its own error.

With v the variance of one run, a run at candidate j lowers the error variance at candidate i
by C_ij^2 / (C_jj + v), whatever its result turns out to be. The sum leaves out i = j: the candidates stand
for future queries, and none of those will fall on the run itself.
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray

# Keeps a candidate whose variance is all rounding from seeming to explain the rest.
# A higher floor would treat a precise model as noisy.
_LEAST_NOISE = 1e-10


class VarianceReduction:
    """The criterion for the (n, n) `covariance` over the candidates, and the `noise` v in the same unit."""

    def __init__(self, covariance: FloatArray, noise: float) -> None:
        size = float(covariance.diagonal().max()) or 1.0
        self._covariance = covariance / size
        self._noise = max(noise / size, _LEAST_NOISE)

    def gains(self) -> FloatArray:
        """How far a run at each candidate would lower the summed variance."""
        squares = np.einsum("ij,ij->i", self._covariance, self._covariance)
        return np.asarray((squares - self._covariance.diagonal() ** 2) / self._variances)

    def take(self, best: int) -> None:
        """Count one candidate as run."""
        reach = np.sqrt(self._variances)
        # No covariance can exceed what the variances allow, whatever rounding says.
        column = np.clip(self._covariance[best] / reach[best], -reach, reach)
        self._covariance -= np.outer(column, column)

    @property
    def _variances(self) -> FloatArray:
        return np.maximum(self._covariance.diagonal(), 0.0) + self._noise
