"""What the server replies. Reports stay plain dictionaries, so that a newer server can add to them."""

from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice

Verdict = Literal["pass", "fail", "inconclusive"]


class Remark(TypedDict):
    """A warning."""

    code: str
    message: str


class InputDescription(TypedDict):
    """An input, with the distribution that was declared or inferred."""

    name: str
    unit: str | None
    distribution: dict[str, Any]
    inferred: bool


class Description(TypedDict):
    """A stored surrogate, as GET /surrogates/{id} gives it."""

    id: str
    name: str | None
    version: int
    parent_id: str | None
    created_at: str
    inputs: list[InputDescription]
    outputs: list[str]
    output_units: list[str | None]
    solver: str
    degree: int
    rows: int
    terms: int
    calibration: str
    exchangeable: bool
    min_significance: float
    accuracy: dict[str, dict[str, float | None]]
    warnings: list[Remark]


class JobStatus(TypedDict):
    """A fit in the queue, as GET /jobs/{id} gives it."""

    id: str
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    surrogate_id: str | None
    error: dict[str, str] | None


class OutputValidation(TypedDict):
    """One output on new runs."""

    rmse: float
    q2: float | None
    bias: float
    max_error: float
    training_rmse: float
    coverage: float
    coverage_interval: list[float]
    mean_width: float
    verdict: Verdict


class _Report(TypedDict):
    surrogate_id: str
    warnings: list[Remark]


class Validation(_Report):
    """The reply of /validate."""

    verdict: Verdict
    message: str
    rows: int
    outputs: dict[str, OutputValidation]
    nominal_coverage: float
    least_coverage: float
    joint_coverage: float
    missed: list[int]
    extrapolated: list[int]


class OutputDistribution(TypedDict):
    """One output under the input distributions."""

    mean: dict[str, Any]
    std: float
    quantiles: list[dict[str, Any]]
    histogram: dict[str, Any]
    exceedance: dict[str, Any] | None


class Propagation(_Report):
    """The reply of /propagate."""

    samples: int
    outputs: dict[str, OutputDistribution]
    guaranteed_coverage: float | None
    range_note: str | None
    extrapolated_share: float


class Statistics(_Report):
    """The reply of /statistics."""

    outputs: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Points:
    """Runs to simulate: `x` has a row for each, in the order of `inputs`."""

    inputs: tuple[str, ...]
    x: FloatArray
    seed: int
    warnings: tuple[Notice, ...]

    @classmethod
    def read(cls, reply: dict[str, Any]) -> "Points":
        """Read the reply of /designs or /suggest."""
        x = np.array(reply["x"], dtype=np.float64)
        return cls(tuple(reply["inputs"]), x, reply["seed"], notices(reply["warnings"]))


def notices(warnings: list[Remark]) -> tuple[Notice, ...]:
    """Return a reply's warnings as the library has them."""
    return tuple(Notice(warning["code"], warning["message"]) for warning in warnings)
