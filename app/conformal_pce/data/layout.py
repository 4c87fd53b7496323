"""Runs laid out by a plan rather than drawn at random: grids, sweeps, and one input at a time.

Such runs predict each other far better than they predict a point off the plan, so bounds there can be
too narrow by any factor. Each test here passes a query that is exchangeable with the runs nearly always.
"""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data import support
from conformal_pce.distributions import ContinuousMarginal, Discrete, Marginal

_MOST_LEVELS = 32
_MOST_SEEN_ONCE = 0.1
_LEAST_AT_BASELINE = 0.3
_MOST_MOVED = 2
_FEWEST_ROWS = 6


class Layout:
    """`levels` has the inputs that take a few values, among the `free` ones, which declare no levels."""

    def __init__(self, names: Sequence[str], x: FloatArray, free: Sequence[int]) -> None:
        self._names = names
        self.levels: dict[int, Discrete] = {}
        baseline = {}
        for n in free:
            values, counts = np.unique(x[:, n], return_counts=True)
            if len(values) <= _MOST_LEVELS and np.count_nonzero(counts == 1) <= _MOST_SEEN_ONCE * len(x):
                self.levels[n] = Discrete(values.tolist())
            if len(x) >= _FEWEST_ROWS and counts.max() >= _LEAST_AT_BASELINE * len(x):
                baseline[n] = values[counts.argmax()]
        self._anchored, self._baseline = list(baseline), np.array(list(baseline.values()))
        self._most_moved = int(self._moved(x).max())
        self.one_at_a_time = self._most_moved <= _MOST_MOVED and self._most_moved < len(baseline)

    def notices(self, x: FloatArray, labels: RowLabels) -> list[Notice]:
        """Warn of queries that leave the plan."""
        notices = []
        if between := [
            n for n, marginal in self.levels.items() if support.impossible(marginal, x[:, n]).any()
        ]:
            message = (
                f"The runs have only a few values of {quote_all(self._names[n] for n in between)}, and some "
                "queries use others. No run tests the model there, so the guarantee does not hold and the "
                "bounds can be far too narrow. Validate on random runs."
            )
            notices.append(Notice("between_levels", message))
        if self.one_at_a_time and len(rows := np.flatnonzero(self._moved(x) > self._most_moved)):
            message = (
                f"No run moves more than {self._most_moved} of the inputs from their baseline, but more move "
                f"in {labels.name(rows)}. The runs cannot show how they interact, so the guarantee does not "
                "hold and the bounds can be far too narrow."
            )
            notices.append(Notice("untested_combination", message))
        return notices

    def caveats(self, marginals: Sequence[Marginal]) -> list[Notice]:
        """Warn if the distributions range over points that the plan leaves out."""
        if not self.one_at_a_time and not any(
            isinstance(marginals[n], ContinuousMarginal) for n in self.levels
        ):
            return []
        message = (
            "The runs lie on a grid or along a few lines, and the distributions cover the space between. No "
            "run tests the model there, so it can be far less accurate than it seems. Validate the model."
        )
        return [Notice("planned_runs", message)]

    def _moved(self, x: FloatArray) -> IntArray:
        distances = np.abs(x[:, self._anchored] - self._baseline)
        return np.asarray(np.count_nonzero(distances > 1e-7 * np.abs(self._baseline), axis=1))
