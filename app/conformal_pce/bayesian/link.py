"""An output as the prior sees it: as it is, or the logarithm of its distance from a learned origin."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray

# Further than this many ranges away, the logarithm is all but straight. A larger bound lets the search drift
# where nothing changes, and a smaller one forces a curve on the output.
_FARTHEST_ORIGIN = 30.0


@dataclass(frozen=True)
class LogLink:
    """z = ln((y - edge) / span + e^shift), where y runs from `edge` to `edge + span`.

    The span is negative for an output whose long tail points down. `shifts` holds the least, the
    likely and the greatest shift.
    """

    edge: float
    span: float
    shifts: tuple[float, float, float]

    @classmethod
    def suited_to(cls, y: FloatArray) -> "LogLink":
        """The link for an output that is not constant. Where it can, it starts as plain ln |y|."""
        lowest = float(y.min())
        highest = float(y.max())
        centred = (y - y.mean()) / (highest - lowest)
        skewness = np.mean(centred**3) / np.mean(centred**2) ** 1.5
        # When the skew is slight, the sign of y decides, so that the link can be plain ln |y|.
        upward = skewness + 0.3 * (lowest > 0) - 0.3 * (highest < 0) >= 0
        edge = lowest if upward else highest
        span = highest - lowest if upward else lowest - highest
        distances = (y - edge) / span
        distances = distances[distances > 0]
        typical = float(np.median(distances))
        # The origin starts at zero if that is within two ranges of the edge, and else a median distance away.
        distance_to_zero = edge / span
        likely = max(distance_to_zero if 0 < distance_to_zero < 2 else typical, 1e-100)
        # The likelihood grows without bound as the origin nears the edge, so it is kept away.
        least = max(min(likely, float(distances.min())) / 10, 1e-101)
        return cls(edge, span, (np.log(least), np.log(likely), np.log(_FARTHEST_ORIGIN)))

    def forward(self, y: FloatArray, shift: float) -> FloatArray:
        """Return z."""
        return np.asarray(np.log((y - self.edge) / self.span + np.exp(shift)))

    def origin(self, shift: float) -> float:
        """Return the number for which y = origin + span * e^z."""
        return float(self.edge - self.span * np.exp(shift))
