"""Whether an output's error on new runs is far above the one found in training.

Coverage counts the misses, and is blind to their size. But a sound model's errors have a heavy tail: one run
in a corner can make its RMSE several times that of training. So the ratio alone proves little. The errors
must also be larger throughout, or cost much of the variance, or be larger than such a tail gives.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, quote, quote_all
from conformal_pce.data.groups import Groups
from conformal_pce.models.accuracy import LEAST_Q2

# Ratios of RMSEs. Lower ones call more sound models poor, and higher ones pass more poor models.
_FAR_ABOVE = 3.0
_BEYOND_A_HEAVY_TAIL = 30.0
# The chance that a sound model's errors seem larger throughout, shared among the outputs.
_FALSE_ALARMS = 1e-3
# Errors below this share of the largest result are those of an exact fit, or of the digits in a file.
_ROUNDING = 1e-6
_WORST_ROWS = 5


@dataclass(frozen=True)
class Errors:
    """One output's results less its predictions. Each of the `groups` counts once."""

    values: FloatArray
    groups: Groups | None

    def squares(self, unit: float) -> FloatArray:
        """Return the square of each run's error in this `unit`, or else each group's mean square."""
        squares = (self.values / unit) ** 2
        if self.groups is None:
            return squares
        return np.bincount(self.groups.labels, squares * self.groups.weights).astype(float)


@dataclass(frozen=True)
class Growth:
    """The new RMSE and that of training, and the rows with the largest errors, the worst first."""

    rmse: float
    training_rmse: float
    rows: IntArray


def has_grown(new: Errors, old: Errors, results: FloatArray, tests: int) -> bool:
    """Compare the `new` errors with the `old` held-out ones, which the training `results` had."""
    unit = float(max(np.abs(part).max() for part in (new.values, old.values, results))) or 1.0
    new_squares = new.squares(unit)
    old_squares = old.squares(unit)
    mean_square = new_squares.mean()
    if mean_square <= (_ROUNDING * np.abs(results).max() / unit) ** 2:
        return False
    # A few new runs may well include one as bad as the worst in training.
    by_chance = max(old_squares.mean(), old_squares.max() / len(new_squares))
    if mean_square <= _FAR_ABOVE**2 * by_chance:
        return False
    if mean_square > _BEYOND_A_HEAVY_TAIL**2 * by_chance:
        return True
    if mean_square - old_squares.mean() > (1 - LEAST_Q2) * np.var(results / unit):
        return True
    ranks = stats.mannwhitneyu(new_squares, old_squares, alternative="greater", method="asymptotic")
    return bool(ranks.pvalue < _FALSE_ALARMS / tests)


def worst_rows(new: Errors, old: Errors) -> IntArray:
    """Return the few new runs with the largest errors, of those that pass every one in training."""
    sizes = np.abs(new.values)
    rows = np.argsort(-sizes)[:_WORST_ROWS]
    least = min(np.abs(old.values).max(), sizes.max())
    return np.asarray(rows[sizes[rows] >= least])


def growth_notice(grown: Mapping[str, Growth], labels: RowLabels) -> tuple[str, Notice]:
    """Return a sentence for the verdict's message, and the warning. Both put the worst output first."""
    names = sorted(grown, key=lambda name: grown[name].training_rmse / grown[name].rmse)
    worst = grown[names[0]]
    rows = list(dict.fromkeys(row for name in names for row in grown[name].rows.tolist()))
    of_worst = f" for {quote(names[0])}" if len(names) > 1 else ""
    finding = (
        f"error of {quote_all(names)} on these runs is far above that in training: the RMSE{of_worst} is "
        f"{worst.rmse:.3g}, against {worst.training_rmse:.3g}."
    )
    message = (
        f"The {finding} It is worst in {labels.name(rows)}. Coverage counts the misses and not their size, "
        "so do not rely on the stated accuracy or on statistics. Check those results. If they are right, add "
        "these runs, and more near the worst."
    )
    return f"the {finding}", Notice("error_above_training", message, rows=labels.indices(rows), outputs=names)
