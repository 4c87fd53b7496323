"""The questions that can be put to a surrogate about its inputs' whole range.

Each field is declared here alone, with its default, its rule and its description. The command line imports
this module as it starts, so it needs only the standard library.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Literal

from conformal_pce.analysis.questions.declarations import AtLeast, Form, Question, WholeRange

Method = Literal["jackknife+", "jackknife", "none"]
Score = Literal["absolute", "normalized", "adaptive"]
Variance = Literal["coefficients", "sample"]

_Inputs = Annotated[
    Mapping[str, Any] | None,
    Form.INPUTS,
    "By input, a fixed value or a distribution. The others stay as they were trained.",
]
_Correlations = Annotated[
    Sequence[Sequence[Any]] | None,
    Form.CORRELATIONS,
    'Items such as ["width", "height", 0.6]: the correlation of their normal scores.',
]
_Limits = Annotated[
    Mapping[str, Mapping[str, float]] | None, Form.LIMITS, "By output, its lower and upper limit."
]
_Seed = Annotated[int, WholeRange(0, 2**63 - 1), "Seeds the random choices."]


@dataclass(frozen=True, kw_only=True)
class WithBounds(Question):
    """A question whose answer rests on a choice of bounds."""

    significance: Annotated[float, "The share of misses allowed, strictly between 0 and 1."] = 0.05
    method: Annotated[Method, "Only jackknife+ has a guarantee, and none has no bounds."] = "jackknife+"
    score: Annotated[Score | None, "adaptive for the auto solver, else absolute."] = None
    joint: Annotated[bool, "One band that covers all the outputs at once."] = False
    clip: Annotated[bool, "With too few rows for the significance, give the widest bounds."] = False
    variance: Annotated[Variance, "For the normalized score."] = "coefficients"

    @property
    def bounds(self) -> dict[str, Any]:
        """The choice, as the keyword arguments of `Bounds`."""
        return {field.name: getattr(self, field.name) for field in fields(WithBounds)}


@dataclass(frozen=True, kw_only=True)
class WithGoal(Question):
    """A question that says what counts as the best design."""

    needs_objective: ClassVar[bool] = True

    minimize: Annotated[str | None, Form.OUTPUT, "The output to make least."] = None
    maximize: Annotated[str | None, Form.OUTPUT, "The output to make greatest."] = None
    limits: _Limits = None
    margin: Annotated[float, AtLeast(0), "Moves each limit inwards by this share of its size."] = 0.0


@dataclass(frozen=True, kw_only=True)
class PropagateQuestion(WithBounds):
    """What to estimate as the inputs vary, and which bounds give the ranges."""

    name = "propagate"
    summary = (
        "Estimate each output's quantiles, histogram and chance of failure, as trained or in a scenario."
    )
    example: ClassVar = {"threshold": 0.5, "quantiles": [0.05, 0.5, 0.95]}

    threshold: Annotated[
        float | Mapping[str, float] | None,
        Form.THRESHOLD,
        "Gives the probability of a value above it. One number, or keyed by output.",
    ] = None
    limits: _Limits = None
    inputs: _Inputs = None
    correlations: _Correlations = None
    sensitivity: Annotated[bool, "Also gives Sobol indices, which need independent inputs."] = False
    quantiles: Annotated[
        Sequence[float], Form.PROBABILITIES, "The probabilities whose quantiles are wanted."
    ] = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
    samples: Annotated[int, WholeRange(2), "Points drawn from the input distributions."] = 20_000
    bins: Annotated[int, WholeRange(1, most_served=10_000), "Bins of the histogram."] = 40
    seed: _Seed = 0


@dataclass(frozen=True, kw_only=True)
class OptimizeQuestion(WithGoal, WithBounds):
    """A goal, the ranges to search, and which bounds must keep within the limits."""

    name = "optimize"
    summary = "Search the region of the runs for the best design whose bounds keep within the limits."
    example: ClassVar = {"maximize": "cycle_time", "limits": {"cycle_time": {"upper": 0.5}}}

    inputs: _Inputs = None
    count: Annotated[int, WholeRange(1, 100), "How many different designs to return."] = 1
    seed: _Seed = 0


@dataclass(frozen=True, kw_only=True)
class InferQuestion(WithBounds):
    """Measurements, a scenario as the prior, and which bounds measure the surrogate's error."""

    name = "infer"
    summary = "Find the inputs that explain measurements, as a posterior that includes the surrogate's error."
    example: ClassVar = {"observations": {"cycle_time": {"value": 0.46, "std": 0.01}}}

    observations: Annotated[Mapping[str, Mapping[str, float]], Form.OBSERVATIONS, "By output, a measurement."]
    inputs: _Inputs = None
    correlations: _Correlations = None
    samples: Annotated[int, WholeRange(2, 50_000), "Samples of the posterior, which the JSON reply has."] = (
        2_000
    )
    seed: _Seed = 0


@dataclass(frozen=True, kw_only=True)
class SuggestQuestion(WithGoal):
    """How many runs to choose, and for what: an optimum, the boundary of the limits, or else accuracy."""

    name = "suggest"
    summary = "Choose the next runs, for accuracy or for a goal. `Accept` chooses the reply's type."
    example: ClassVar = {"count": 5}
    needs_objective = False

    inputs: _Inputs = None
    correlations: _Correlations = None
    # Each pick updates every candidate, so the time grows steeply with the size of a batch.
    count: Annotated[int, WholeRange(1, 500), "How many runs to choose."] = 10
    seed: _Seed = 0


QUESTIONS: tuple[type[Question], ...] = (PropagateQuestion, OptimizeQuestion, InferQuestion, SuggestQuestion)
