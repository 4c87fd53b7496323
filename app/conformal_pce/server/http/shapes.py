"""The shapes of replies, for the OpenAPI document. Replies are written from arrays, not through these."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from conformal_pce.common.messages import Notice
from conformal_pce.results import Accuracy, OutputStatistics
from conformal_pce.server.http.schemas import Distribution

Column = list[float] | list[list[float]]
"""Flat for one output, and rows for several."""


class Problem(BaseModel):
    """An RFC 9457 error. `code` is stable, and `detail` says what to do."""

    type: str
    title: str
    status: int
    code: str
    detail: str


class InputReply(BaseModel):
    """An input, with the distribution that was declared or inferred."""

    name: str
    unit: str | None
    distribution: Distribution
    inferred: bool


class SurrogateReply(BaseModel):
    """A stored surrogate. It never changes."""

    id: str
    name: str | None
    version: int
    created_at: str
    inputs: list[InputReply]
    outputs: list[str]
    output_units: list[str | None]
    solver: str
    degree: int
    q_norm: float | None
    seed: int
    rows: int
    terms: int
    calibration: str
    exchangeable: bool = Field(description="False if runs were chosen adaptively, which voids the guarantee.")
    min_significance: float
    accuracy: dict[str, Accuracy]
    chosen: dict[str, dict[str, Any]] = Field(description="For each output, what the solver chose.")
    warnings: list[Notice]
    file: dict[str, Any] | None = Field(description="How the file was read.")
    parent_id: str | None


class PageReply(BaseModel):
    """Surrogates, newest first."""

    items: list[SurrogateReply]
    next_cursor: str | None


class DataReply(BaseModel):
    """The rows that were fitted."""

    x: list[list[float]]
    y: Column


class PredictionReply(BaseModel):
    """Predictions with bounds, in the order of the request's rows."""

    surrogate_id: str
    outputs: list[str]
    prediction: Column
    lower: Column | None
    upper: Column | None
    significance: float
    method: str
    score: str
    joint: bool
    calibration: str
    guaranteed_coverage: float | None
    score_scale: list[float] | None = Field(description="What normalized scores were divided by.")
    extrapolated: list[int] = Field(description="Rows outside the region of the runs, from 0.")
    warnings: list[Notice]


class StatisticsReply(BaseModel):
    """Moments and Sobol indices under the input distributions."""

    surrogate_id: str
    outputs: dict[str, OutputStatistics]
    warnings: list[Notice]


class JobError(BaseModel):
    """Why a job failed."""

    code: str
    detail: str


class JobReply(BaseModel):
    """A fit in the queue."""

    id: str
    name: str | None
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float = Field(description="From 0 to 1.")
    created_at: str
    surrogate_id: str | None
    error: JobError | None
