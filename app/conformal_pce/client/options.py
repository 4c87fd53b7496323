"""The keyword arguments of the client's calls. They are the fields of the HTTP API."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from conformal_pce.common.options import FileOptions, GroupsOption
from conformal_pce.models.solvers import SolverName

if TYPE_CHECKING:
    from conformal_pce.data.variables import Input, Output

Inputs: TypeAlias = Sequence["str | Mapping[str, Any] | Input"]
"""Names, objects as in the HTTP API, or `conformal_pce.Input`s."""


class TrainOptions(FileOptions, total=False):
    """How to name and fit runs."""

    name: str | None
    inputs: Inputs | None
    outputs: Sequence["str | Mapping[str, Any] | Output"] | None
    groups: GroupsOption
    exchangeable: bool | None
    failed_values: Sequence[float] | None
    ignore: Sequence[str] | None
    solver: SolverName | None
    degree: int | None
    q_norm: float | None
    folds: int | None
    seed: int | None
