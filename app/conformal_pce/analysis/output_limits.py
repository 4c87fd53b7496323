"""The values that outputs must keep within."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import quote
from conformal_pce.common.options import LimitsOption, number, places, require
from conformal_pce.data.variables import Variables

_SIGNS = {"lower": -1.0, "upper": 1.0}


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


def read_limits(variables: Variables, given: LimitsOption | None) -> OutputLimits:
    """Check a question's `limits` against a surrogate's outputs."""
    found = []
    for q, ends in places("limits", given, variables.outputs, "output").items():
        subject = f"The limit on {quote(variables.outputs[q])}"
        shape = f'{subject} needs a lower end, an upper end or both, as in {{"upper": 200}}.'
        require(isinstance(ends, Mapping) and ends.keys() <= _SIGNS.keys(), shape)
        values = {end: number(subject, value) for end, value in ends.items() if value is not None}
        require(bool(values), shape)
        ordered = values.get("lower", -np.inf) < values.get("upper", np.inf)
        require(ordered, f"{subject} needs its lower end below its upper end.")
        found += [(q, _SIGNS[end], values[end]) for end in sorted(values)]
    outputs, signs, levels = np.array(sorted(found)).reshape(-1, 3).T
    # The largest double is often written for an open end, and would overflow once it is scaled.
    return OutputLimits(outputs.astype(np.int64), signs, levels.clip(-1e200, 1e200))
