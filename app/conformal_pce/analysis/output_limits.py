"""The values that outputs must keep within, and whether a prediction's bounds do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from conformal_pce.analysis.questions.checks import checked_limits
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import quote
from conformal_pce.common.options import LimitsOption, places
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError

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


def read_limits(variables: Variables, limits: LimitsOption | None) -> OutputLimits:
    """Check `limits` that are no part of a question, and find their outputs."""
    return locate_limits(variables, None if limits is None else checked_limits("limits", limits))


def locate_limits(
    variables: Variables, limits: Mapping[str, Mapping[str, float]] | None, margin: float = 0.0
) -> OutputLimits:
    """Find the outputs of a question's `limits`, and move each limit inwards by the `margin`."""
    rows = []
    for output, stated in places("limits", limits, variables.outputs, "output").items():
        ends = {end: _moved_in(value, _SIGNS[end], margin) for end, value in stated.items()}
        if ends.get("lower", -np.inf) >= ends.get("upper", np.inf):
            name = variables.outputs[output]
            message = (
                f"The limit on {quote(name)} leaves no room between its ends with this `margin`. Lower it."
            )
            raise InputError("invalid_option", message, outputs=[name])
        rows += [(output, _SIGNS[end], value) for end, value in ends.items()]
    outputs, signs, values = np.array(sorted(rows)).reshape(-1, 3).T
    return OutputLimits(outputs.astype(np.int64), signs, values.clip(-_OPEN_END, _OPEN_END))


def _moved_in(value: float, sign: float, margin: float) -> float:
    return value - sign * margin * abs(value) if abs(value) < _OPEN_END else value
