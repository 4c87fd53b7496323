"""The fields of the requests that put a surrogate to work."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WrapValidator
from pydantic_core import PydanticCustomError, ValidationError

from conformal_pce.analysis.propagation import Question
from conformal_pce.analysis.suggestion import MOST_RUNS
from conformal_pce.server.http.fields import AS_LIST, DataFields, Fields, RunsFields, Whole
from conformal_pce.server.http.schemas import BoundsFields, InputItem

_LARGEST_SEED = 2**63 - 1


def _number(value: Any) -> Any:
    """A list in a query or a form arrives as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _one_fault(value: Any, validate: Any) -> Any:
    """A union reports a fault for each of its members, under names that mean nothing to a caller."""
    try:
        return validate(value)
    except ValidationError:
        raise PydanticCustomError("threshold", "it should be a number, or numbers keyed by output") from None


_Probability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]


class GradientRequest(DataFields):
    """Points at which to differentiate."""


class ValidateRequest(BoundsFields, RunsFields):
    """New runs, and which bounds to check on them."""

    row_limit = "query_rows"


class PropagateRequest(BoundsFields):
    """What to estimate under the input distributions, and which bounds give the ranges."""

    samples: Whole = Field(20_000, ge=2, description="Points drawn from the input distributions.")
    seed: Whole = Field(0, ge=0, le=_LARGEST_SEED)
    quantiles: Annotated[list[_Probability], AS_LIST] = Field(
        [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99], max_length=1000
    )
    bins: Whole = Field(40, ge=1, le=10_000, description="Bins of the histogram.")
    threshold: Annotated[float | dict[str, float] | None, WrapValidator(_one_fault)] = Field(
        None, description="Gives the probability of a value above it. One number, or keyed by output."
    )

    @property
    def question(self) -> Question:
        """What to estimate, as the service takes it."""
        return Question(self.samples, self.quantiles, self.bins, self.threshold)


class DesignRequest(Fields):
    """Inputs with their distributions, and how many points to draw."""

    inputs: Annotated[list[InputItem], AS_LIST] = Field(min_length=1)
    count: Whole = Field(ge=1)
    method: Literal["random", "lhs", "sobol"] = Field(
        "random", description="Only random points keep the proof of coverage."
    )
    seed: Whole | None = Field(None, ge=0, le=_LARGEST_SEED, description="A fresh one by default.")


class SuggestRequest(Fields):
    """How many runs to choose."""

    count: Whole = Field(10, ge=1, le=MOST_RUNS)
    seed: Whole = Field(0, ge=0, le=_LARGEST_SEED)


class RunsRequest(RunsFields):
    """Runs to add to a surrogate's own."""

    exchangeable: bool = Field(
        False, description="True states that these runs were drawn at random, as the queries will be."
    )
