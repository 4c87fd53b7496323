"""A fit that has been accepted: screened runs, settled options, and where the result goes."""

from dataclasses import dataclass

import msgspec

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.common.npz import pack, unpack
from conformal_pce.data.screening import Runs
from conformal_pce.data.variables import VariablesSpec
from conformal_pce.models.base import Progress
from conformal_pce.models.solvers import Options
from conformal_pce.server.registry.store import Record
from conformal_pce.server.registry.summary import Origin
from conformal_pce.surrogate import fit_runs


@dataclass(frozen=True)
class _Spec(VariablesSpec):
    """Jobs wait in the database across upgrades, so a field added here needs a default."""

    surrogate_id: str
    name: str | None
    row_noun: str
    notices: tuple[Notice, ...]
    options: Options
    origin: Origin
    exchangeable: bool
    limits: Limits


@dataclass(frozen=True)
class Task:
    """The id is fixed before the fit, so that however often the task runs it makes one surrogate."""

    surrogate_id: str
    name: str | None
    runs: Runs
    options: Options
    origin: Origin
    exchangeable: bool
    limits: Limits

    def run(self, progress: Progress) -> Record:
        """Fit, and encode the result for the registry."""
        surrogate = fit_runs(self.runs, self.options, self.limits, progress, self.exchangeable)
        return Record.encode(self.surrogate_id, self.name, surrogate, self.origin)

    def encode(self) -> tuple[str, bytes]:
        """Return the task as JSON and a blob of numbers."""
        runs = self.runs
        spec = {name: value for name, value in vars(self).items() if name != "runs"}
        spec |= runs.variables.spec() | {"row_noun": runs.labels.noun, "notices": runs.notices}
        numbers = {} if runs.labels.numbers is None else {"row_numbers": runs.labels.numbers}
        return msgspec.json.encode(spec).decode(), pack({"x": runs.x, "y": runs.y, **numbers})

    @classmethod
    def decode(cls, text: str, blob: bytes) -> "Task":
        """Read what `encode` wrote."""
        spec, arrays = msgspec.json.decode(text, type=_Spec), unpack(blob)
        labels = RowLabels(arrays.get("row_numbers"), spec.row_noun)
        runs = Runs(arrays["x"], arrays["y"], spec.build(), labels, spec.notices)
        return cls(
            spec.surrogate_id, spec.name, runs, spec.options, spec.origin, spec.exchangeable, spec.limits
        )
