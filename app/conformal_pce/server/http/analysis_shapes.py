"""The shapes of the analysis and design replies, for the OpenAPI document."""

from pydantic import BaseModel, Field

from conformal_pce.analysis.estimates import Exceedance, Mean, Quantile
from conformal_pce.analysis.validation import OutputValidation, Verdict
from conformal_pce.common.messages import Notice
from conformal_pce.server.http.shapes import Column


class _Answer(BaseModel):
    surrogate_id: str
    warnings: list[Notice]


class _BoundedAnswer(_Answer):
    significance: float
    method: str
    score: str
    guaranteed_coverage: float | None


class GradientReply(_Answer):
    """Derivatives in the order of the request's rows."""

    inputs: list[str]
    outputs: list[str]
    prediction: Column
    gradient: list[list[float]] | list[list[list[float]]] = Field(
        description="By row and input for one output. By row, output and input for several."
    )
    extrapolated: list[int]


class ValidationReply(_BoundedAnswer):
    """How the surrogate did on new runs."""

    verdict: Verdict
    message: str
    rows: int = Field(description="The runs that counted.")
    outputs: dict[str, OutputValidation]
    nominal_coverage: float
    least_coverage: float = Field(description="A coverage below this fails.")
    joint: bool
    joint_coverage: float = Field(description="The share of runs with every output inside its bounds.")
    missed: list[int] = Field(description="Rows with a result outside its bounds, from 0.")
    extrapolated: list[int]


class HistogramReply(BaseModel):
    """Equal bins. There is one more edge than there are bins."""

    edges: list[float]
    counts: list[int]
    probabilities: list[float]
    standard_errors: list[float]
    lower: list[float] | None = Field(description="The share of bounds wholly within each bin.")
    upper: list[float] | None = Field(description="The share of bounds that touch each bin.")


class OutputLawReply(BaseModel):
    """One output under the input distributions."""

    mean: Mean
    std: float
    quantiles: list[Quantile]
    histogram: HistogramReply
    exceedance: Exceedance | None


class PropagationReply(_BoundedAnswer):
    """Estimates keyed by output."""

    seed: int
    samples: int
    outputs: dict[str, OutputLawReply]
    range_note: str | None = Field(description="What the ranges do and do not guarantee.")
    extrapolated_share: float


class DesignReply(BaseModel):
    """Runs to simulate, as rows in the order of `inputs`."""

    inputs: list[str]
    x: list[list[float]]
    seed: int
    warnings: list[Notice]


class SuggestionReply(DesignReply):
    """Runs to simulate next, the most informative first."""

    surrogate_id: str
