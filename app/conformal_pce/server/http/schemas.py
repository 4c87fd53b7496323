"""The fields of each request."""

from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, create_model

from conformal_pce.analysis.questions import Method, Score, Variance, WithBounds, WithGoal
from conformal_pce.analysis.questions.declarations import AtLeast, Declaration, Form, Question, WholeRange
from conformal_pce.common.options import LARGEST_SEED
from conformal_pce.data.variables import Input, Output
from conformal_pce.distributions import FAMILIES, Marginal
from conformal_pce.models.options import Options
from conformal_pce.models.solvers import SolverName
from conformal_pce.server.http.fields import AS_LIST, DataFields, Fields, RunsFields, Whole, one_fault
from conformal_pce.tables.roles.request import Roles


def _family_schema(family: type[Marginal]) -> dict[str, Any]:
    number = {"type": "number"}
    item = {"type": ["string", "boolean", "number"]} if family.type == "categorical" else number
    lists = {"values": {"type": "array", "items": item}, "probabilities": {"type": "array", "items": number}}
    return {
        "title": family.type,
        "type": "object",
        "properties": {"type": {"const": family.type}}
        | {field.name: lists.get(field.name, number) for field in fields(family)},
        "required": ["type", *(field.name for field in fields(family) if field.default is MISSING)],
        "additionalProperties": False,
    }


Distribution = Annotated[
    dict[str, Any], WithJsonSchema({"oneOf": [_family_schema(family) for family in FAMILIES]})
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


class OutputFields(Fields):
    """One output. A bare name stands for an output with no range."""

    name: str
    unit: str | None = None
    lower: float | None = Field(None, description="No prediction or bound goes below it.")
    upper: float | None = Field(None, description="No prediction or bound goes above it.")


def _named(item: Any) -> Any:
    return {"name": item} if isinstance(item, str) else item


InputItem = Annotated[InputFields, BeforeValidator(_named, json_schema_input_type=InputFields | str)]
_OutputItem = Annotated[OutputFields, BeforeValidator(_named, json_schema_input_type=OutputFields | str)]


def _number(value: Any) -> Any:
    """A list in a query or a form arrives as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


class TrainRequest(RunsFields):
    """Runs, and how to fit them."""

    name: str | None = Field(None, description="Training under a used name makes its next version.")
    inputs: Annotated[list[InputItem] | None, AS_LIST] = Field(
        None,
        description="With a file, also picks columns: by name, position, range (2-5) or pattern (load_*).",
    )
    outputs: Annotated[list[_OutputItem] | None, AS_LIST] = Field(
        None, description="With a file, the last by default."
    )
    ignore: Annotated[list[str] | None, AS_LIST] = Field(None, description="Files: columns to leave out.")
    failed_values: Annotated[list[Annotated[float, BeforeValidator(_number)]] | None, AS_LIST] = Field(
        None, description="Results that mean a failed run, such as -1."
    )
    solver: SolverName | None = Field(None, description="ols with a degree, else auto.")
    degree: Whole | None = Field(None, ge=0, description="The total degree. For lars, the highest to try.")
    q_norm: float | None = Field(None, gt=0, le=1, description="Below 1, drops high-order interactions.")
    folds: Whole | None = Field(None, ge=2, description="Calibration folds, where the model is refitted.")
    seed: Whole = Field(0, ge=0, description="Seeds the assignment of rows to folds.")
    exchangeable: bool = Field(True, description="False states that the runs were not drawn at random.")

    @property
    def roles(self) -> Roles:
        """What the request says of the columns."""
        inputs = None if self.inputs is None else [item.build() for item in self.inputs]
        outputs = None if self.outputs is None else [Output(**dict(item)) for item in self.outputs]
        return Roles(inputs, outputs, self.ignore or (), self.groups, self.failed_values or ())

    @property
    def options(self) -> Options:
        """How to fit."""
        return Options(**{field.name: getattr(self, field.name) for field in fields(Options)})


def _field(declaration: Declaration) -> Any:
    """The default, the description and the range of a question's field."""
    rules: dict[str, Any] = {}
    match declaration.rule:
        case WholeRange(least, most, most_served):
            rules = {"ge": least, "le": most_served or most}
        case AtLeast(least):
            rules = {"ge": least}
    if not declaration.required:
        default = declaration.default
        rules["default"] = list(default) if isinstance(default, tuple) else default
    return Field(description=declaration.description, **rules)


_BOUNDS = WithBounds.declarations()


class BoundsFields(Fields):
    """Which bounds to compute."""

    significance: float = _field(_BOUNDS["significance"])
    method: Method = _field(_BOUNDS["method"])
    score: Score | None = _field(_BOUNDS["score"])
    joint: bool = _field(_BOUNDS["joint"])
    clip: bool = _field(_BOUNDS["clip"])
    variance: Variance = _field(_BOUNDS["variance"])

    @property
    def bounds(self) -> dict[str, Any]:
        """The choice as the library's keyword arguments."""
        return {name: getattr(self, name) for name in _BOUNDS}


class GradientRequest(DataFields):
    """Points at which to differentiate."""


class ValidateRequest(BoundsFields, RunsFields):
    """New runs, and which bounds to check on them."""

    row_limit = "query_rows"


_Probability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_number)]
_Change = Annotated[Distribution | float | str | bool, one_fault("a number, a level or a distribution")]
_Correlation = Annotated[
    list[Annotated[str | float, one_fault("a name or a number")]], Field(min_length=3, max_length=3)
]


class LimitFields(Fields):
    """The values that one output must keep within. One may be left out."""

    lower: float | None = None
    upper: float | None = None


class ObservationFields(Fields):
    """A measurement of one output."""

    value: float
    std: float = Field(ge=0, description="The standard deviation of its noise.")


_Limit = Annotated[LimitFields, one_fault('one or both ends, as in {"lower": 0.1, "upper": 0.4}')]
_Observation = Annotated[
    ObservationFields, one_fault('a value and a std of 0 or more, as in {"value": 3.2, "std": 0.1}')
]
_BY_FORM: dict[Form, Any] = {
    Form.OUTPUT: str | None,
    Form.INPUTS: dict[str, _Change] | None,
    Form.CORRELATIONS: Annotated[list[_Correlation] | None, AS_LIST],
    Form.LIMITS: dict[str, _Limit] | None,
    Form.OBSERVATIONS: dict[str, _Observation] | None,
    Form.THRESHOLD: Annotated[
        float | dict[str, float] | None, one_fault("a number, or numbers keyed by output")
    ],
    Form.PROBABILITIES: Annotated[list[_Probability], Field(max_length=1000), AS_LIST],
}


def _in_json(declaration: Declaration) -> Any:
    match declaration.rule:
        case Form() as form:
            return _BY_FORM[form]
        case WholeRange():
            return Whole
    return declaration.type


def request_of(question: type[Question], base: type[Fields] = Fields) -> type[Fields]:
    """Return the schema of a question's route. `base` has any fields that only concern the reply."""
    members: dict[str, Any] = {
        name: (_in_json(declaration), _field(declaration))
        for name, declaration in question.declarations().items()
    }
    return create_model(f"{question.name.title()}Request", __base__=base, __doc__=question.__doc__, **members)


class LimitsFields(Fields):
    """What counts as a failure, in a request that is not a question."""

    limits: dict[str, _Limit] | None = _field(WithGoal.declarations()["limits"])

    @property
    def stated_limits(self) -> dict[str, dict[str, float | None]] | None:
        """The limits as the library takes them."""
        return None if self.limits is None else {name: end.model_dump() for name, end in self.limits.items()}


class PredictRequest(LimitsFields, BoundsFields, DataFields):
    """Points, and which bounds to put on their predictions."""

    with_query: bool = Field(False, description="CSV replies: start each row with the query's own columns.")
    details: bool = Field(False, description="CSV replies: end each row with its verdict and its doubts.")


class PointsFields(Fields):
    """How to write points."""

    units: bool = Field(False, description="CSV replies: write each heading with its unit, as in mass [kg].")


class DesignRequest(PointsFields):
    """Inputs with their distributions, and how many points to draw."""

    inputs: Annotated[list[InputItem], AS_LIST] = Field(min_length=1)
    count: Whole = Field(ge=1)
    method: Literal["random", "lhs", "sobol"] = Field(
        "random", description="Only random points keep the proof of coverage."
    )
    seed: Whole | None = Field(None, ge=0, le=LARGEST_SEED, description="A fresh one by default.")


class RunsRequest(RunsFields):
    """Runs to add to a surrogate's own."""

    exchangeable: bool = Field(
        False, description="True states that these runs were drawn at random, as the queries will be."
    )
