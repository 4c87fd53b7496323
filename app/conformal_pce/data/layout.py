"""How the runs were laid out, and which queries that layout can speak for.

Runs made by a plan, such as a grid, a composite design or one input at a time, predict each other far better
than they predict a point off the plan. Bounds there can be too narrow by any factor, so they get no
guarantee. Each test here nearly always passes a query that is exchangeable with the runs.
"""

from collections.abc import Iterator

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.data import plans, support
from conformal_pce.data.assessment import BETWEEN_GROUPS, BETWEEN_LEVELS, UNTESTED_MOVES, Doubt
from conformal_pce.data.crowding import inherits_values, is_crowded, is_sequential, keeps_near_values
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
        variables = dataset.variables
        self._marginals = variables.marginals
        rows = slice(None) if dataset.groups is None else np.sort(dataset.groups.representatives)
        x = dataset.x[rows]
        varying = np.ptp(dataset.x, axis=0) > 0
        free = varying & ~variables.declared_discrete
        self._linked = linked_inputs(x, free)
        self._is_grouped = dataset.groups is not None
        self.levels: dict[int, FloatArray] = {}
        baseline = {}
        skips_steps = False
        for n in np.flatnonzero(varying).tolist():
            values, counts = np.unique(dataset.draws(n), return_counts=True)
            if n in self._linked:
                self.levels[n] = values
            elif free[n] and (levels := plans.find_levels(values, counts, dataset.x)) is not None:
                self.levels[n] = levels
                skips_steps |= len(levels) > len(values)
            if (rest := plans.find_baseline(values, counts)) is not None:
                baseline[n] = rest
        self.anchored = list(baseline)
        self.baseline = np.array(list(baseline.values()))
        moved = self._moved(x)
        all_anchored = len(baseline) == varying.sum()
        self.moves = plans.find_moves(moved, all_anchored)
        self.restricts_moves = not self.moves.all()
        on_levels = bool(self.levels) and len(self.levels) == free.sum() and not skips_steps
        self.is_plan = bool(on_levels or (self.restricts_moves and all_anchored))
        points = len(np.unique(row_keys(x))) if on_levels else 0
        # If one input alone tells the points apart, they form no grid.
        self._points = points if points in map(len, self.levels.values()) else 0
        # A fraction can also be the corners of a composite design, or the designs that are swept.
        parts = [dataset.x[:, varying]]
        if self.restricts_moves:
            parts.append(x[moved.all(axis=1)][:, varying])
        if dataset.groups is not None:
            parts.append(x[:, dataset.groups.shared(dataset.x)])
        self.is_fraction = any(map(plans.is_fraction, parts))
        spread = [n for n in np.flatnonzero(free).tolist() if n not in self.levels and n not in baseline]
        # Runs that are close in those inputs may still differ in the others.
        spaces = [spread] if len(spread) == varying.sum() else [spread, np.flatnonzero(varying).tolist()]
        distribution = variables.distribution
        self.is_crowded = keeps_near_values(x, distribution, spread) or all(
            is_crowded(x, distribution, columns) for columns in spaces
        )
        self.is_sequential = not self.is_crowded and (
            inherits_values(x[:, free]) or is_sequential(x, dataset.y[rows], distribution, spread)
        )

    @property
    def unproven(self) -> list[Notice]:
        """The reasons, if there are any, why no query at all has a guarantee."""
        findings = {CROWDED: self.is_crowded, SEQUENTIAL: self.is_sequential, FRACTION: self.is_fraction}
        return [notice for notice, holds in findings.items() if holds]

    @property
    def has_linked_inputs(self) -> bool:
        """Whether the runs show groups that the calibration does not leave out."""
        return bool(self._linked)

    def doubts(self, x: FloatArray) -> Iterator[Doubt]:
        """Yield the ways in which points may leave the plan."""
        off_levels = {n: support.off_levels(levels, x[:, n]) for n, levels in self.levels.items()}
        inputs = tuple(n for n, marks in off_levels.items() if marks.any())
        if inputs:
            lacks_groups = not self._is_grouped and set(inputs) & set(self._linked)
            reason = BETWEEN_GROUPS if lacks_groups else BETWEEN_LEVELS
            yield Doubt(reason, np.any([off_levels[n] for n in inputs], axis=0), inputs)
        yield from self.untested_moves(x)

    def untested_moves(self, x: FloatArray) -> Iterator[Doubt]:
        """Yield the doubt about points that move a number of inputs which no run moved, if there is any."""
        if self.restricts_moves:
            moved = self._moved(x)
            marks = ~self.moves[moved.sum(axis=1)]
            inputs = np.array(self.anchored)[moved[marks].any(axis=0)]
            yield Doubt(UNTESTED_MOVES, marks, tuple(inputs.tolist()))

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

    def _moved(self, x: FloatArray) -> BoolArray:
        return np.asarray(np.abs(x[:, self.anchored] - self.baseline) > 1e-7 * np.abs(self.baseline))
