"""The messages of UM-Bridge 1.0: its paths, its requests and its error shape."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, field_validator

from conformal_pce.errors import Error, InputError
from conformal_pce.server.http.fields import AS_LIST, Fields, Whole
from conformal_pce.server.http.schemas import BoundsFields

PATHS = frozenset(
    f"/{name}"
    for name in (
        "Info", "ModelInfo", "InputSizes", "OutputSizes", "Evaluate", "Gradient", "ApplyJacobian",
        "ApplyHessian",
    )
)  # fmt: skip
_TYPES = {"surrogate_not_found": "ModelNotFound", "unsupported_feature": "UnsupportedFeature"}

_Vector = Annotated[list[float], AS_LIST]


class Config(BoundsFields):
    """The protocol's `config`. Any field that describes bounds also asks for them."""

    wanted: Literal[True, False, "lower", "upper"] | None = Field(
        None,
        alias="bounds",
        description="true gives the predictions, then the lower, then the upper bounds.",
    )
    version: Whole | None = Field(None, ge=1, description="The newest by default.")
    extrapolate: bool = Field(True, description="False refuses a point outside the region of the runs.")
    guaranteed: bool = Field(False, description="True refuses bounds that have a warning, or no guarantee.")

    @property
    def parts(self) -> tuple[str, ...]:
        """The arrays of a prediction that make up the output vector."""
        if isinstance(self.wanted, str):
            return (self.wanted,)
        with_bounds = self._describes_bounds if self.wanted is None else self.wanted
        return ("prediction", "lower", "upper") if with_bounds else ("prediction",)

    @property
    def _describes_bounds(self) -> bool:
        if self.method == "none":
            return False
        return self.guaranteed or not self.model_fields_set.isdisjoint(BoundsFields.model_fields)


def _empty_as_object(config: object) -> object:
    return {} if config in (None, []) else config


class ModelCall(Fields):
    """Names a model. R writes an empty `config` as a list, and C++ as null."""

    name: str
    config: Annotated[Config, BeforeValidator(_empty_as_object)] = Field(
        default_factory=lambda: Config.read({})
    )

    @property
    def reference(self) -> str:
        """The surrogate that is meant."""
        return self.name if self.config.version is None else f"{self.name}@{self.config.version}"


class EvaluateCall(ModelCall):
    """One point. It has a default only so that an unknown model is reported before a missing point."""

    input: list[_Vector] = Field([], description="One vector, of all the inputs in order.")

    def point(self, size: int) -> list[float]:
        """The point, if it has this many values."""
        if len(self.input) != 1:
            raise InputError("wrong_width", f"`input` must hold one vector, not {len(self.input)}.")
        return sized("input", self.input[0], size)


class _DerivativeCall(EvaluateCall):
    inWrt: Whole = Field(0, ge=0, le=0, description="There is one input vector, and indices count from 0.")
    outWrt: Whole = Field(0, ge=0, le=0, description="There is one output vector.")

    @field_validator("inWrt", "outWrt", mode="before")
    @classmethod
    def _count_from_zero(cls, index: object) -> object:
        if index == 1:
            raise ValueError(
                "indices count from 0. MATLAB's client sends 1 unless you pass 0, 0 after the point"
            )
        return index


class GradientCall(_DerivativeCall):
    """Asks for `sens` times the Jacobian."""

    sens: _Vector = Field([])


class JacobianCall(_DerivativeCall):
    """Asks for the Jacobian times `vec`."""

    vec: _Vector = Field([])


class _Fault(BaseModel):
    type: Literal["InvalidInput", "InvalidOutput", "ModelNotFound", "UnsupportedFeature"]
    message: str


class ErrorReply(BaseModel):
    """UM-Bridge's error."""

    error: _Fault


def sized(field: str, vector: list[float], size: int) -> list[float]:
    """Return a vector, or refuse one of another length."""
    if len(vector) != size:
        raise InputError("wrong_width", f"`{field}` has {len(vector)} values, but this model needs {size}.")
    return vector


def failure(status: int, error: Error, message: str) -> tuple[int, dict[str, Any]]:
    """Return the status and body for an error. The protocol has four types, and 400 for a caller's fault."""
    kind = _TYPES.get(error.code, "InvalidInput" if status < 500 else "InvalidOutput")
    protocols_status = 400 if status in (404, 422) else status
    return protocols_status, {"error": {"type": kind, "message": message}}
