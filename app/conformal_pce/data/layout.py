"""How the runs were laid out, and which queries that layout can speak for.

Runs made by a plan, such as a grid, a composite design or one input at a time, predict each other far better
than they predict a point off the plan. Bounds there can be too narrow by any factor, so they get no
guarantee. Each test here nearly always passes a query that is exchangeable with the runs.
"""

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, listing, quote_all
from conformal_pce.data import support
from conformal_pce.data.crowding import is_crowded
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.detection import is_full_grid, is_rounded, linked_inputs
from conformal_pce.distributions.marginal import ContinuousMarginal

_MOST_LEVELS = 32
# The share of values seen once estimates how often an exchangeable query has a new one (Good and Turing).
_MOST_SEEN_ONCE = 0.1
_LEVELS_OF_A_COMPOSITE = 5
_LEAST_AT_BASELINE = 0.3
_FEWEST_ROWS = 6
# Independent inputs miss moves that were expected of this many runs about once in a thousand designs.
_MOST_MISSING_RUNS = 7
_ADVICE = "Validate on random runs, or train on some."
CROWDED = Notice(
    "crowded_runs",
    "Many runs crowd around a few points, as an optimiser leaves them. They predict each other, which "
    "flatters Q² and narrows the bounds, so no coverage is guaranteed. Train on the runs that were drawn "
    "at random, or put each crowd in one of the `groups`. If queries will crowd in the same way, declare "
    "the distributions.",
)


class Layout:
    """The plan that the runs follow, if any.

    `levels` has the only values that were tested, for the inputs that do not declare their own. The
    `anchored` inputs often rest at their `baseline`, and `moves[k]` says whether a run moved k of them.
    """

    def __init__(self, dataset: Dataset) -> None:
        variables, groups = dataset.variables, dataset.groups
        self._names, self._marginals = variables.inputs, variables.marginals
        x = dataset.x if groups is None else dataset.x[groups.representatives]
        varying = np.ptp(dataset.x, axis=0) > 0
        free = varying & ~variables.declared_discrete
        self._linked = linked_inputs(x, free)
        self.levels: dict[int, FloatArray] = {}
        baseline, counted = {}, False
        for n in np.flatnonzero(varying).tolist():
            values, counts = np.unique(dataset.draws(n), return_counts=True)
            if free[n] and (n in self._linked or _has_levels(values, counts, dataset.x)):
                self.levels[n] = _with_whole_numbers(values, counts)
                counted = counted or len(self.levels[n]) > len(values)
            if (rest := _baseline(values, counts)) is not None:
                baseline[n] = rest
        self.anchored, self.baseline = list(baseline), np.array(list(baseline.values()))
        self.moves = _tested_moves(self._moved(x))
        self.restricts_moves = not self.moves.all()
        on_levels = bool(self.levels) and len(self.levels) == free.sum() and not counted
        self.is_plan = bool(on_levels or (self.restricts_moves and len(baseline) == varying.sum()))
        spread = [n for n in np.flatnonzero(free).tolist() if n not in self.levels and n not in baseline]
        # Runs that are close in those inputs may still differ in the others.
        spaces = [spread] if len(spread) == varying.sum() else [spread, np.flatnonzero(varying).tolist()]
        self.is_crowded = all(is_crowded(x, variables.distribution, columns) for columns in spaces)

    @property
    def unproven(self) -> list[Notice]:
        """The reasons, if there are any, why no query at all has a guarantee."""
        return [CROWDED] if self.is_crowded else []

    @property
    def has_linked_inputs(self) -> bool:
        """Whether the runs show groups that the calibration does not leave out."""
        return bool(self._linked)

    def check(self, x: FloatArray, labels: RowLabels) -> list[Notice]:
        """Warn of queries that leave the plan. With any such warning, the bounds have no guarantee."""
        notices = []
        off = {n: away for n, own in self.levels.items() if (away := support.off_levels(own, x[:, n])).any()}
        if off:
            rows = labels.name(np.flatnonzero(np.any(list(off.values()), axis=0)))
            advice = "Train again with the runs' `groups`." if set(off) & set(self._linked) else _ADVICE
            message = (
                f"The runs keep to certain values of {quote_all(self._names[n] for n in off)}, and there are "
                f"others in {rows}. No run tests the model there, so no coverage is guaranteed and the "
                f"bounds can be far too narrow. {advice}"
            )
            notices.append(Notice("between_levels", message))
        if self.restricts_moves and len(odd := np.flatnonzero(~self.moves[self._moved(x).sum(axis=1)])):
            message = (
                f"Each run moves {listing(list(map(str, np.flatnonzero(self.moves))))} of the inputs from "
                f"their baseline, but another number move in {labels.name(odd)}. No run shows how they then "
                f"interact, so no coverage is guaranteed and the bounds can be far too narrow. {_ADVICE}"
            )
            notices.append(Notice("untested_combination", message))
        return notices

    def warnings(self, over_distributions: bool) -> list[Notice]:
        """What to say at training or, if `over_distributions`, of results that range over the inputs."""
        notices = [CROWDED] if self.is_crowded else []
        between = any(isinstance(self._marginals[n], ContinuousMarginal) for n in self.levels)
        if self.is_plan or (over_distributions and (between or self.restricts_moves)):
            message = (
                "The runs lie on a grid or along a few lines. They predict each other, which flatters Q²: "
                f"between them the model can be far less accurate, and no coverage is guaranteed. {_ADVICE}"
            )
            notices.append(Notice("planned_runs", message))
        return notices

    def _moved(self, x: FloatArray) -> BoolArray:
        return np.asarray(np.abs(x[:, self.anchored] - self.baseline) > 1e-7 * np.abs(self.baseline))


def _has_levels(values: FloatArray, counts: IntArray, x: FloatArray) -> bool:
    draws, singles = counts.sum(), np.count_nonzero(counts == 1)
    # A small composite design has each of its two outermost levels only once.
    if len(values) <= min(_LEVELS_OF_A_COMPOSITE, 0.6 * draws) and singles <= 2:
        return True
    if singles > _MOST_SEEN_ONCE * draws:
        return False
    return len(values) <= _MOST_LEVELS or not is_rounded(np.repeat(values, counts)) or is_full_grid(x)


def _with_whole_numbers(values: FloatArray, counts: IntArray) -> FloatArray:
    """A count that was drawn at random may skip a whole number, which a query is then free to use."""
    span = values[-1] - values[0]
    whole = not (values % 1).any() and np.diff(values).min() == 1 and span < 2 * len(values)
    if whole and len(values) > _LEVELS_OF_A_COMPOSITE and counts.min() < counts.max():
        return np.arange(values[0] - span, values[-1] + span + 1)
    return values


def _baseline(values: FloatArray, counts: IntArray) -> float | None:
    """The centre of a design with a few levels, or else a value that many runs share."""
    if len(values) in (3, _LEVELS_OF_A_COMPOSITE) and counts.max() < counts.sum() / 2:
        return float(values[len(values) // 2]) if counts.sum() > len(values) else None
    return (
        float(values[counts.argmax()]) if counts.max() >= max(2, _LEAST_AT_BASELINE * counts.sum()) else None
    )


def _tested_moves(moved: BoolArray) -> BoolArray:
    """Say for each number of moved inputs whether it was run, or else is missing by mere chance."""
    rows, inputs = moved.shape
    seen, expected = np.bincount(moved.sum(axis=1), minlength=inputs + 1) > 0, np.array([float(rows)])
    for rate in moved.mean(axis=0):
        expected = np.convolve(expected, [1 - rate, rate])
    most = np.flatnonzero(seen).max()
    one_at_a_time = rows >= _FEWEST_ROWS and most <= 2 and most < inputs
    if not one_at_a_time and expected[~seen].sum() <= _MOST_MISSING_RUNS:
        return np.ones(inputs + 1, dtype=bool)
    # The baseline itself lies on every line of the plan.
    return np.asarray(seen | (np.arange(inputs + 1) <= (most if one_at_a_time else 0)))
