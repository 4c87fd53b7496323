"""The fields of the requests that train and predict."""

from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from conformal_pce.data.variables import Input
from conformal_pce.distributions import FAMILIES, Marginal
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.solvers import Options
from conformal_pce.server.http.fields import AS_LIST, DataFields, Fields, RunsFields, Whole


def _family_schema(marginal: type[Marginal]) -> dict[str, Any]:
    number = {"type": "number"}
    parameter = {"type": "array", "items": number} if marginal.type == "discrete" else number
    return {
        "title": marginal.type,
        "type": "object",
        "properties": {"type": {"const": marginal.type}}
        | {field.name: parameter for field in fields(marginal)},
        "required": ["type", *(field.name for field in fields(marginal) if field.default is MISSING)],
        "additionalProperties": False,
    }


Distribution = Annotated[
    dict[str, Any], WithJsonSchema({"oneOf": [_family_schema(marginal) for marginal in FAMILIES]})
]


class InputFields(Fields):
    """One input. A bare name stands for an input with no distribution."""

    name: str | None = None
    unit: str | None = None
    distribution: Distribution | None = None
    inferred: bool = Field(False, description="Ignored, so that a reply's inputs can be sent back.")

    def build(self) -> Input:
        """The input as the library takes it."""
        return Input(self.name, self.distribution, self.unit)


InputItem = Annotated[
    InputFields, BeforeValidator(lambda item: {"name": item} if isinstance(item, str) else item)
]


class TrainRequest(RunsFields):
    """Runs, and how to fit them."""

    name: str | None = Field(None, description="Training under a used name makes its next version.")
    inputs: Annotated[list[InputItem] | None, AS_LIST] = Field(
        None, description="With a file, also picks columns."
    )
    outputs: Annotated[list[str] | None, AS_LIST] = Field(
        None, description="With a file, the last by default."
    )
    ignore: Annotated[list[str] | None, AS_LIST] = Field(None, description="Files: columns to leave out.")
    solver: Literal["ols", "lars", "auto"] | None = Field(None, description="ols with a degree, else auto.")
    degree: Whole | None = Field(None, ge=0, description="The total degree. For lars, the highest to try.")
    q_norm: float | None = Field(None, gt=0, le=1, description="Below 1, drops high-order interactions.")
    folds: Whole | None = Field(None, ge=2, description="Calibration folds, where the model is refitted.")
    seed: Whole = Field(0, ge=0, description="Seeds the assignment of rows to folds.")

    @property
    def built_inputs(self) -> list[Input] | None:
        """The inputs as the library takes them."""
        return None if self.inputs is None else [item.build() for item in self.inputs]

    @property
    def options(self) -> Options:
        """How to fit."""
        return Options(self.solver, self.degree, self.q_norm, self.folds, self.seed)


class BoundsFields(Fields):
    """Which bounds to compute."""

    significance: float = Field(0.05, description="The share of misses allowed, strictly between 0 and 1.")
    method: Literal["jackknife+", "jackknife", "none"] = "jackknife+"
    score: Literal["absolute", "normalized", "adaptive"] | None = Field(
        None, description="adaptive for the auto solver, else absolute."
    )
    joint: bool = Field(False, description="One band that covers all the outputs at once.")
    clip: bool = Field(False, description="With too few rows for the significance, give the widest bounds.")
    variance: Literal["coefficients", "sample"] = Field(
        "coefficients", description="For the normalized score."
    )

    @property
    def bounds(self) -> Bounds:
        """The choice as the service takes it."""
        return Bounds(self.significance, self.method, self.score, self.joint, self.clip, self.variance)


class PredictRequest(BoundsFields, DataFields):
    """Points, and which bounds to put on their predictions."""
