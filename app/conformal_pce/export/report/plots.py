"""The numbers in a report's plots. None of them grows with the number of runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis.curves import Curve
from conformal_pce.analysis.parity import Parity, parity
from conformal_pce.analysis.sensitivity import along, as_trained
from conformal_pce.common.arrays import FloatArray
from conformal_pce.export.report.charts import Axis, Chart
from conformal_pce.export.report.outputs import Assessed
from conformal_pce.models.trained import Trained
from conformal_pce.results import Interval

# The style sheet has this many kinds of line.
_MOST_LINES = 5


@dataclass(frozen=True)
class Index:
    """The Sobol indices of the input at this `position`, with the range of the total."""

    position: int
    first: float | None
    total: float
    range: Interval | None


def parity_plot(output: Assessed) -> tuple[Parity, Chart]:
    """Return the runs to draw, and axes with one scale."""
    runs = parity(output.fit, output.column, output.significance)
    axis = Axis.around(runs.actual, runs.predicted, runs.lower, runs.upper)
    return runs, Chart(axis, axis)


def sobol_indices(trained: Trained, outputs: Sequence[Assessed]) -> list[list[Index]]:
    """Return the indices of each output, the largest first. A model with no variance has none."""
    by_output = []
    for statistics in as_trained(trained, [output.index for output in outputs]):
        indices = [
            Index(position, statistics.sobol_first[name], total, statistics.sobol_total_range[name])
            for position, (name, total) in enumerate(statistics.sobol_total.items())
            if total is not None
        ]
        by_output.append(sorted(indices, key=lambda index: -index.total))
    return by_output


class CurvePlots:
    """Values along a curve's coordinate. One that does not exist is NaN."""

    def __init__(self, trained: Trained, curve: Curve, outputs: Sequence[Assessed]) -> None:
        self._trained = trained
        self.curve = curve
        self.outputs = [outputs[q] for q in curve.outputs]
        self.q2 = np.array([output.accuracy.q2 for output in self.outputs], dtype=np.float64)
        self.rmse = [output.accuracy.rmse for output in self.outputs]
        self.widths = [output.width for output in self.outputs]

    def chart(self, *values: FloatArray | Sequence[float]) -> Chart:
        """Return axes that hold these values."""
        return Chart(Axis.around(self.curve.coordinates, log=self.curve.log), Axis.around(*values))

    def typical_run(self) -> FloatArray:
        """Of the most complete runs, take that with the median error: actual, predicted, lower and upper."""
        squares = np.zeros(len(self._trained.dataset))
        present = np.zeros_like(squares)
        scale = max(self.rmse) or 1.0
        for output in self.outputs:
            squares[output.rows] += ((output.actual - output.predicted) / scale) ** 2
            present[output.rows] += 1
        fullest = np.flatnonzero(present == present.max())
        by_error = np.argsort(squares[fullest], kind="stable")
        row = fullest[by_error[len(fullest) // 2]]
        series = np.full((4, len(self.outputs)), np.nan)
        for q, output in enumerate(self.outputs):
            for m in np.flatnonzero(output.rows == row):
                series[:, q] = output.actual[m], output.predicted[m], output.lower[m], output.upper[m]
        return series

    def sobol_lines(self) -> list[tuple[int, FloatArray]]:
        """Return the positions and total indices of the inputs that reach the highest."""
        return along(self._trained, self.curve.outputs, "total", _MOST_LINES)
