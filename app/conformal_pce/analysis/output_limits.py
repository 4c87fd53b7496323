"""The values that outputs must keep within, and whether a prediction's bounds do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import quote
from conformal_pce.common.options import LimitsOption, number, places, require
from conformal_pce.data.variables import Variables

_SIGNS = {"lower": -1.0, "upper": 1.0}
# The largest double is often written for an open end, and would overflow once it is scaled.
_OPEN_END = 1e200


class LimitVerdict(IntEnum):
    """What bounds say of a limit. A greater value is worse, so several limits together get their maximum."""

    MET = 0
    UNDECIDED = 1
    BROKEN = 2


@dataclass(frozen=True)
class OutputLimits:
    """S one-sided limits. Each has an output's index, a value, and the sign +1 if it is an upper one."""

    outputs: IntArray
    signs: FloatArray
    values: FloatArray

    def __len__(self) -> int:
        return len(self.outputs)

    def excess(self, y: FloatArray) -> FloatArray:
        """Return how far (n, S) values of the limits' `outputs` pass them. Above 0, a limit is broken."""
        return np.asarray(self.signs * (y - self.values))

    def excess_range(self, bounded: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest `excess` of (3, n, S) predictions and their bounds."""
        excess = self.excess(bounded)
        return excess.min(axis=0), excess.max(axis=0)

    def verdicts(self, bounded: FloatArray) -> IntArray:
        """Return the (n, S) `LimitVerdict`s on (3, n, S) predictions and bounds of the limits' `outputs`.

        A limit is met if all three keep within it, and broken if all three lie past it.
        """
        least, most = self.excess_range(bounded)
        verdicts = np.full(least.shape, LimitVerdict.UNDECIDED, dtype=np.int64)
        verdicts[most <= 0] = LimitVerdict.MET
        verdicts[least > 0] = LimitVerdict.BROKEN
        return verdicts

    def by_name(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """Return the limits as a request has them. `names` are those of all the outputs."""
        named: dict[str, dict[str, float]] = {}
        for output, sign, value in zip(self.outputs, self.signs, self.values.tolist(), strict=True):
            end = "upper" if sign > 0 else "lower"
            named.setdefault(names[output], {})[end] = value
        return named


def read_limits(variables: Variables, limits: LimitsOption | None, margin: float = 0.0) -> OutputLimits:
    """Check a question's `limits` against a surrogate's outputs, and move each in by the `margin`."""
    rows = []
    for output, stated in places("limits", limits, variables.outputs, "output").items():
        ends = _read_ends(variables.outputs[output], stated, margin)
        rows += [(output, _SIGNS[end], value) for end, value in ends.items()]
    outputs, signs, values = np.array(sorted(rows)).reshape(-1, 3).T
    return OutputLimits(outputs.astype(np.int64), signs, values.clip(-_OPEN_END, _OPEN_END))


def _read_ends(name: str, stated: Mapping[str, float | None], margin: float) -> dict[str, float]:
    subject = f"The limit on {quote(name)}"
    shape = f'{subject} needs a lower end, an upper end or both, as in {{"upper": 200}}.'
    require(isinstance(stated, Mapping) and stated.keys() <= _SIGNS.keys(), shape)
    ends = {end: number(subject, value) for end, value in stated.items() if value is not None}
    require(bool(ends), shape)
    require(_leaves_room(ends), f"{subject} needs its lower end below its upper end.")
    for end, value in ends.items():
        if abs(value) < _OPEN_END:
            ends[end] = value - _SIGNS[end] * margin * abs(value)
    require(_leaves_room(ends), f"{subject} leaves no room between its ends with this `margin`. Lower it.")
    return ends


def _leaves_room(ends: Mapping[str, float]) -> bool:
    return ends.get("lower", -np.inf) < ends.get("upper", np.inf)
