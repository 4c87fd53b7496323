"""What a surrogate returns. The HTTP API's replies are these same classes, as JSON.

Rows are samples: n rows, N inputs and Q outputs. With one output, arrays have no axis for the outputs.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice


@dataclass(frozen=True)
class _InJson:
    """Tells the OpenAPI document what an array is written as. Pydantic calls the method."""

    kind: Any

    def __get_pydantic_core_schema__(self, _source: Any, handler: Any) -> Any:
        return handler.generate_schema(self.kind)


_Indices = Annotated[IntArray, _InJson(list[int])]
_Vector = Annotated[FloatArray, _InJson(list[float])]
_Points = Annotated[NDArray[Any], _InJson(list[list[float | str | bool]])]
_ByOutput = Annotated[FloatArray, _InJson(list[float] | list[list[float]])]
_Jacobians = Annotated[FloatArray, _InJson(list[list[float]] | list[list[list[float]]])]
Interval = tuple[float, float]
Point = dict[str, float | str | bool]
Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Prediction:
    """Predictions with their bounds, in the order of the query's rows.

    Attributes
    ----------
    prediction, lower, upper : ndarray of shape (n,) or (n, Q)
        With the method `none`, there are no bounds.
    calibration : str
        How runs were held out: `leave-one-out`, or say `10-fold`. It names groups if any row is of a new
        group.
    guaranteed_coverage : float or None
        The coverage that is proven for these bounds. Expect about 1 - `significance`. Where no proof applies
        to some row, there is none, and a warning says why.
    score_scale : tuple of float or None
        For each output, the constant that normalized scores were divided by.
    extrapolated : ndarray of int
        The rows outside the region of the runs, counted from 0.
    warnings : tuple of Notice
        A caution names the `rows` that the runs do not speak for, and the `outputs` if it is not about all.
    verdicts : tuple of str or None
        With `limits`, one for each row. It is `met` if the bounds keep within them all and the runs speak for
        the point, `broken` if the bounds lie wholly past one, and else `undecided`.
    """

    outputs: tuple[str, ...]
    prediction: _ByOutput
    lower: _ByOutput | None
    upper: _ByOutput | None
    significance: float
    method: str
    score: str
    joint: bool
    calibration: str
    guaranteed_coverage: float | None
    score_scale: tuple[float, ...] | None
    extrapolated: _Indices
    warnings: tuple[Notice, ...]
    verdicts: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Gradient:
    """The derivatives of the prediction, in the order of the query's rows.

    Attributes
    ----------
    gradient : ndarray of shape (n, N) or (n, Q, N)
        By row, output and input, in output units per input unit. It is 0 for a categorical input.
    extrapolated : ndarray of int
        The rows outside the region of the runs, counted from 0.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    prediction: _ByOutput
    gradient: _Jacobians
    extrapolated: _Indices
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Data:
    """The runs that were fitted. A result that is missing is null."""

    x: _Points
    y: Annotated[FloatArray, _InJson(list[float] | list[list[float | None]])]


@dataclass(frozen=True)
class Accuracy:
    """The error of one output on runs that the model had not seen.

    Attributes
    ----------
    q2 : float or None
        The share of the output's variance that the model explains. A constant output has none.
    relative_error : float or None
        The mean squared error over the output's variance, which is 1 - `q2`.
    """

    rmse: float
    q2: float | None
    relative_error: float | None


@dataclass(frozen=True)
class OutputStatistics:
    """The moments and Sobol indices of one output. A constant output has no indices.

    Attributes
    ----------
    sobol_first, sobol_total : dict
        By input, the share of the variance that it causes alone, and with any others.
    sobol_second : dict
        By input and then by another, the share that is their pure interaction.
    sobol_first_range, sobol_second_range, sobol_total_range : dict
        For each index, where the simulator's own can lie, given the surrogate's error.
    """

    mean: float
    variance: float
    std: float
    sobol_first: dict[str, float | None]
    sobol_second: dict[str, dict[str, float | None]]
    sobol_total: dict[str, float | None]
    sobol_first_range: dict[str, Interval | None] = field(default_factory=dict)
    sobol_second_range: dict[str, dict[str, Interval | None]] = field(default_factory=dict)
    sobol_total_range: dict[str, Interval | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Statistics:
    """Statistics of the surrogate under its inputs' distributions, keyed by output."""

    outputs: dict[str, OutputStatistics]
    warnings: tuple[Notice, ...]


@dataclass(frozen=True, kw_only=True)
class OutputValidation:
    """One output on new runs.

    Attributes
    ----------
    bias : float
        The mean of the result less the prediction.
    training_rmse : float
        The out-of-sample error that training found, for comparison.
    coverage, coverage_interval : float, tuple of float
        The share of runs inside the bounds, and its exact 95% interval.
    """

    rmse: float
    q2: float | None
    bias: float
    max_error: float
    training_rmse: float
    coverage: float
    coverage_interval: Interval
    mean_width: float
    verdict: Verdict


@dataclass(frozen=True, kw_only=True)
class Validation:
    """How a surrogate did on new runs.

    Attributes
    ----------
    rows : int
        The number of runs that counted.
    groups : int or None
        The number of groups that they form. Each group then counts once in every figure.
    least_coverage : float
        A coverage below this fails.
    joint_coverage : float
        The share of runs with every output inside its bounds.
    missed, extrapolated : ndarray of int
        The rows with a result outside its bounds, and those outside the region of the training runs.
    """

    verdict: Verdict
    message: str
    rows: int
    groups: int | None
    outputs: dict[str, OutputValidation]
    nominal_coverage: float
    least_coverage: float
    joint_coverage: float
    significance: float
    method: str
    score: str
    joint: bool
    guaranteed_coverage: float | None
    missed: _Indices
    extrapolated: _Indices
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Mean:
    """An estimate of an output's mean.

    Attributes
    ----------
    interval : tuple of float
        The 95% interval of the sampling error.
    range : tuple of float or None
        The same figure for the lower and for the upper bounds.
    """

    value: float
    standard_error: float
    interval: Interval
    range: Interval | None


@dataclass(frozen=True)
class Quantile:
    """An estimate of a quantile. With too few samples beyond it, its interval lacks that end."""

    probability: float
    value: float
    standard_error: float | None
    interval: tuple[float | None, float | None]
    range: Interval | None


@dataclass(frozen=True)
class Exceedance:
    """An estimate of the probability of a value above `threshold`."""

    threshold: float
    probability: float
    standard_error: float
    interval: Interval
    range: Interval | None


@dataclass(frozen=True, kw_only=True)
class Failure:
    """An estimate of the probability that a limit is broken.

    Attributes
    ----------
    interval : tuple of float
        The 95% interval of the sampling error.
    range : tuple of float or None
        The probability that the bounds lie wholly past a limit, and that they reach past one.
    cautious : float or None
        The figure to decide on. It counts a failure wherever the bounds reach past a limit, or a sample lies
        outside the runs. There is none without bounds, or if the runs do not speak for the scenario.
    """

    probability: float
    standard_error: float
    interval: Interval
    range: Interval | None
    method: Literal["sampling", "subset simulation"]
    cautious: float | None = None


@dataclass(frozen=True, kw_only=True)
class Histogram:
    """Equal bins. There is one more edge than there are bins.

    Attributes
    ----------
    lower, upper : ndarray or None
        The share of bounds that lie wholly within each bin, and the share that touch it.
    """

    edges: _Vector
    counts: _Indices
    probabilities: _Vector
    standard_errors: _Vector
    lower: _Vector | None
    upper: _Vector | None


@dataclass(frozen=True, kw_only=True)
class OutputDistribution:
    """One output under the inputs' distributions.

    It has an `exceedance` if it was given a threshold, and a `failure` if it was given limits. With
    `sensitivity`, it has the Sobol indices of `OutputStatistics`.
    """

    mean: Mean
    std: float
    quantiles: list[Quantile]
    histogram: Histogram
    exceedance: Exceedance | None
    failure: Failure | None = None
    sobol_first: dict[str, float | None] | None = None
    sobol_second: dict[str, dict[str, float | None]] | None = None
    sobol_total: dict[str, float | None] | None = None
    sobol_first_range: dict[str, Interval | None] | None = None
    sobol_second_range: dict[str, dict[str, Interval | None]] | None = None
    sobol_total_range: dict[str, Interval | None] | None = None


@dataclass(frozen=True, kw_only=True)
class Propagation:
    """The distribution of each output, by name.

    Attributes
    ----------
    range_note : str or None
        What the ranges do and do not guarantee.
    extrapolated_share : float
        The share of the samples outside the region of the runs.
    failure : Failure or None
        The probability that any of the limits is broken.
    check_points : list of dict
        Runs that would test this answer: the likeliest failure of each limit, then points of the scenario.
    """

    seed: int
    samples: int
    outputs: dict[str, OutputDistribution]
    significance: float
    method: str
    score: str
    guaranteed_coverage: float | None
    range_note: str | None
    extrapolated_share: float
    failure: Failure | None = None
    check_points: list[Point] = field(default_factory=list)
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class OutputValue:
    """One output at one point. With the method `none`, it has no bounds."""

    prediction: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class Candidate:
    """One design. It is `feasible` if its predictions and their bounds keep within all the limits.

    With limits it has the `verdict` that a prediction would, which is `met` only if the runs speak for it.
    """

    x: Point
    outputs: dict[str, OutputValue]
    feasible: bool
    verdict: str | None = None


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """Different designs, the best first. Simulate them: no coverage is guaranteed at chosen points.

    Attributes
    ----------
    limits : dict
        By output, the `lower` and `upper` limit that the designs were held to, with the margin.
    """

    points: list[Candidate]
    limits: dict[str, dict[str, float]] = field(default_factory=dict)
    seed: int
    significance: float
    method: str
    score: str
    joint: bool
    guaranteed_coverage: None = None
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class InputPosterior:
    """One input, given the measurements. A categorical one has only the `probabilities` of its levels."""

    mean: float | None
    std: float | None
    interval: Interval | None
    probabilities: dict[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Inference:
    """The inputs that explain measurements, given their noise and the surrogate's error.

    Attributes
    ----------
    correlations : list of tuple
        Two inputs and the correlation of their normal scores, the strongest first.
    samples : ndarray of shape (n, N)
        Equally likely rows, in the order of `inputs`. With a categorical input, it holds objects.
    consistent : bool
        Whether any input within the prior explains the measurements. If not, the rest means little.
    check_points : list of dict
        Runs whose results should be close to the measurements.
    significance : float
        The share of the posterior that lies outside each interval.
    """

    inputs: dict[str, InputPosterior]
    correlations: list[tuple[str, str, float]]
    samples: _Points
    consistent: bool
    check_points: list[Point]
    seed: int
    significance: float
    guaranteed_coverage: None = None
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Points:
    """Runs to simulate.

    Attributes
    ----------
    x : ndarray of shape (n, N)
        A row for each run, in the order of `inputs`. With a categorical input, it holds objects.
    seed : int
        The seed that gives these points again.
    units : tuple of str or None
        The unit of each input.
    """

    inputs: tuple[str, ...]
    x: _Points
    seed: int
    warnings: tuple[Notice, ...]
    units: tuple[str | None, ...] = ()
