"""How the runs were laid out, and which queries that layout can speak for.

Runs made by a plan, such as a grid, a composite design or one input at a time, predict each other far better
than they predict a point off the plan. Bounds there can be too narrow by any factor, so they get no
guarantee. Each test here nearly always passes a query that is exchangeable with the runs.
"""

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import Notice, RowLabels, listing, quote_all
from conformal_pce.data import plans, support
from conformal_pce.data.crowding import is_crowded, is_sequential, keeps_near_values
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.detection import linked_inputs
from conformal_pce.data.duplicates import row_keys
from conformal_pce.distributions.marginal import ContinuousMarginal

_ADVICE = "Validate on random runs, or train on some."
CROWDED = Notice(
    "crowded_runs",
    "Many runs crowd around a few points or values, as an optimiser or measured settings leave them. They "
    "predict each other, which flatters Q² and narrows the bounds, so no coverage is guaranteed. Train on "
    "the runs that were drawn at random, send settings as they were set, or put each crowd in one of the "
    "`groups`. If queries will crowd in the same way, declare the distributions.",
)
SEQUENTIAL = Notice(
    "sequential_runs",
    "Each run depends on those before it, as in a trajectory, a Markov chain or an optimiser's history. Such "
    "runs predict each other, which flatters Q² and narrows the bounds, so no coverage is guaranteed. Train "
    "on runs that were drawn at random, or put each sequence in one of the `groups`.",
)
FRACTION = Notice(
    "partial_grid",
    "The runs are a balanced part of a grid, such as a fractional factorial or a Taguchi array. It hides "
    "some interactions from every run, so at other combinations of the levels the bounds can be far too "
    f"narrow, and no coverage is guaranteed. {_ADVICE}",
)


class Layout:
    """The plan that the runs follow, if any.

    `levels` has the only values that were tested, for the inputs that do not declare their own. The
    `anchored` inputs often rest at their `baseline`, and `moves[k]` says whether a run moved k of them.
    """

    def __init__(self, dataset: Dataset) -> None:
        variables, groups = dataset.variables, dataset.groups
        self._names, self._marginals = variables.inputs, variables.marginals
        rows = slice(None) if groups is None else np.sort(groups.representatives)
        x, y = dataset.x[rows], dataset.y[rows]
        varying = np.ptp(dataset.x, axis=0) > 0
        free = varying & ~variables.declared_discrete
        self._linked = linked_inputs(x, free)
        self.levels: dict[int, FloatArray] = {}
        baseline, counted = {}, False
        for n in np.flatnonzero(varying).tolist():
            values, counts = np.unique(dataset.draws(n), return_counts=True)
            if n in self._linked:
                self.levels[n] = values
            elif free[n] and (levels := plans.find_levels(values, counts, dataset.x)) is not None:
                self.levels[n], counted = levels, counted or len(levels) > len(values)
            if (rest := plans.find_baseline(values, counts)) is not None:
                baseline[n] = rest
        self.anchored, self.baseline = list(baseline), np.array(list(baseline.values()))
        moved, all_anchored = self._moved(x), len(baseline) == varying.sum()
        self.moves = plans.find_moves(moved, all_anchored)
        self.restricts_moves = not self.moves.all()
        on_levels = bool(self.levels) and len(self.levels) == free.sum() and not counted
        self.is_plan = bool(on_levels or (self.restricts_moves and all_anchored))
        points = len(np.unique(row_keys(x))) if on_levels else 0
        # If one input alone tells the points apart, they form no grid.
        self._points = points if points in map(len, self.levels.values()) else 0
        # A fraction can also be the corners of a composite design, or the designs that are swept.
        parts = [dataset.x[:, varying]]
        if self.restricts_moves:
            parts.append(x[moved.all(axis=1)][:, varying])
        if groups is not None:
            parts.append(x[:, groups.shared(dataset.x)])
        self.is_fraction = any(map(plans.is_fraction, parts))
        spread = [n for n in np.flatnonzero(free).tolist() if n not in self.levels and n not in baseline]
        # Runs that are close in those inputs may still differ in the others.
        spaces = [spread] if len(spread) == varying.sum() else [spread, np.flatnonzero(varying).tolist()]
        self.is_crowded = keeps_near_values(x, variables.distribution, spread) or all(
            is_crowded(x, variables.distribution, columns) for columns in spaces
        )
        self.is_sequential = not self.is_crowded and is_sequential(x, y, variables.distribution, spread)

    @property
    def unproven(self) -> list[Notice]:
        """The reasons, if there are any, why no query at all has a guarantee."""
        found = (CROWDED, self.is_crowded), (SEQUENTIAL, self.is_sequential), (FRACTION, self.is_fraction)
        return [notice for notice, holds in found if holds]

    @property
    def has_linked_inputs(self) -> bool:
        """Whether the runs show groups that the calibration does not leave out."""
        return bool(self._linked)

    def off_plan(self, x: FloatArray) -> BoolArray:
        """Mark the rows that `check` warns of."""
        return np.asarray(np.any([self._untested_moves(x), *self._off_levels(x).values()], axis=0))

    def check(self, x: FloatArray, labels: RowLabels) -> list[Notice]:
        """Warn of queries that leave the plan. With any such warning, the bounds have no guarantee."""
        notices = []
        if off := self._off_levels(x):
            rows = labels.name(np.flatnonzero(np.any(list(off.values()), axis=0)))
            advice = "Train again with the runs' `groups`." if set(off) & set(self._linked) else _ADVICE
            message = (
                f"The runs keep to certain values of {quote_all(self._names[n] for n in off)}, and there are "
                f"others in {rows}. No run tests the model there, so no coverage is guaranteed and the "
                f"bounds can be far too narrow. {advice}"
            )
            notices.append(Notice("between_levels", message))
        if self.restricts_moves and len(odd := np.flatnonzero(self._untested_moves(x))):
            message = (
                f"Each run moves {listing(list(map(str, np.flatnonzero(self.moves))))} of the inputs from "
                f"their baseline, but another number move in {labels.name(odd)}. No run shows how they then "
                f"interact, so no coverage is guaranteed and the bounds can be far too narrow. {_ADVICE}"
            )
            notices.append(Notice("untested_combination", message))
        return notices

    def warnings(self, over_distributions: bool) -> list[Notice]:
        """What to say at training or, if `over_distributions`, of results that range over the inputs."""
        notices = self.unproven
        between = any(isinstance(self._marginals[n], ContinuousMarginal) for n in self.levels)
        if self.is_plan or (over_distributions and (between or self.restricts_moves)):
            shape = (
                f"repeat only {self._points:,} points"
                if self._points
                else "lie on a grid or along a few lines"
            )
            message = (
                f"The runs {shape}. They predict each other, which flatters Q²: between them the model can "
                f"be far less accurate, and no coverage is guaranteed. {_ADVICE}"
            )
            notices.append(Notice("planned_runs", message))
        return notices

    def _off_levels(self, x: FloatArray) -> dict[int, BoolArray]:
        return {n: away for n, own in self.levels.items() if (away := support.off_levels(own, x[:, n])).any()}

    def _untested_moves(self, x: FloatArray) -> BoolArray:
        return np.asarray(~self.moves[self._moved(x).sum(axis=1)])

    def _moved(self, x: FloatArray) -> BoolArray:
        return np.asarray(np.abs(x[:, self.anchored] - self.baseline) > 1e-7 * np.abs(self.baseline))
