"""The keyword arguments of the client's calls. They are the fields of the HTTP API."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    from conformal_pce.data.variables import Input

Inputs: TypeAlias = Sequence["str | Mapping[str, Any] | Input"]
"""Names, objects as in the HTTP API, or `conformal_pce.Input`s."""


class FileOptions(TypedDict, total=False):
    """How to read a file that is ambiguous."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    header: int | None


class BoundsOptions(TypedDict, total=False):
    """Which bounds to compute, beside their significance."""

    method: Literal["jackknife+", "jackknife", "none"]
    score: Literal["absolute", "normalized", "adaptive"] | None
    joint: bool
    clip: bool
    variance: Literal["coefficients", "sample"]


class QueryOptions(BoundsOptions, FileOptions, total=False):
    """For a call that takes rows and computes bounds."""


class TrainOptions(FileOptions, total=False):
    """How to name and fit runs."""

    name: str | None
    inputs: Inputs | None
    outputs: Sequence[str] | None
    ignore: Sequence[str] | None
    solver: Literal["ols", "lars", "auto"] | None
    degree: int | None
    q_norm: float | None
    folds: int | None
    seed: int | None
