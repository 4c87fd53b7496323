"""What a surrogate returns."""

from dataclasses import dataclass

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice


@dataclass(frozen=True)
class Prediction:
    """The arrays have shape (n,) for one output and (n, Q) for several. With no method, bounds are None.

    `extrapolated` lists the rows outside the region of the runs. `score_scale` is the constant that
    normalized scores were divided by, for each output.
    """

    outputs: tuple[str, ...]
    prediction: FloatArray
    lower: FloatArray | None
    upper: FloatArray | None
    significance: float
    method: str
    score: str
    joint: bool
    calibration: str
    guaranteed_coverage: float | None
    score_scale: tuple[float, ...] | None
    extrapolated: IntArray
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Gradient:
    """`gradient` has shape (n, N) for one output and (n, Q, N) for several, in the user's units."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    prediction: FloatArray
    gradient: FloatArray
    extrapolated: IntArray
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Accuracy:
    """Out-of-sample error. `relative_error` is its square over the variance of y, and q2 is 1 less that.

    Both are None for a constant output.
    """

    rmse: float
    q2: float | None
    relative_error: float | None


@dataclass(frozen=True)
class OutputStatistics:
    """Moments and Sobol indices of one output, keyed by input. The indices of a constant are None."""

    mean: float
    variance: float
    std: float
    sobol_first: dict[str, float | None]
    sobol_second: dict[str, dict[str, float | None]]
    sobol_total: dict[str, float | None]


@dataclass(frozen=True)
class Statistics:
    """Statistics of the surrogate under its input distributions, keyed by output."""

    outputs: dict[str, OutputStatistics]
    warnings: tuple[Notice, ...]
