"""The verdict on whether the runs speak for some points, and how warnings word it.

`Domain.assess` gives it. Replies, searches, pages and exports all follow it, and judge no point themselves.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.common.arrays import BoolArray, IntArray
from conformal_pce.common.codes import Severity
from conformal_pce.common.messages import Notice, RowLabels, quote_all


@dataclass(frozen=True)
class Reason:
    """One way in which a point can be unlike the runs.

    The guarantee is an average over random queries, so it allows for whatever they do now and then. A reason
    `voids` it only if they never do it. The `wording` has a place for the `inputs`, and for `where` they are.
    """

    code: str
    wording: str
    voids: bool = False
    severity: Severity = "caution"


_AVERAGE = "Any stated coverage is only an average, so simulate such a point before you trust it."
_VOID = "so no coverage is guaranteed and the bounds can be far too narrow."
_VALIDATE = "Validate on random runs, or train on some."
_OTHER_VALUES = (
    "The runs keep to certain values of {inputs}, and there are others in {where}. No run tests the model "
    "there,"
)

UNSEEN = Reason("extrapolation", "In {where}, no run has that value of {inputs}, " + _VOID, voids=True)
PARTED = Reason(
    "extrapolation",
    "{inputs} moved together in every training run, but not in {where}. The model cannot tell their effects "
    "apart, " + _VOID,
    voids=True,
)
OUTSIDE = Reason(
    "extrapolation",
    "In {where}, {inputs} {are} outside the values that the model was trained for, so the bounds can be too "
    "narrow. " + _AVERAGE,
)
OFF_BAND = Reason(
    "extrapolation",
    "{inputs} moved together in the training runs, and no run combines them as in {where}, so the bounds can "
    "be too narrow. " + _AVERAGE,
)
BETWEEN_LEVELS = Reason("between_levels", f"{_OTHER_VALUES} {_VOID} {_VALIDATE}", voids=True)
BETWEEN_GROUPS = Reason(
    "between_levels", f"{_OTHER_VALUES} {_VOID} Train again with the runs' `groups`.", voids=True
)
UNTESTED_MOVES = Reason(
    "untested_combination",
    "Each run moves a set number of the inputs from their baseline, but another number move in {where}. No "
    f"run shows how they then interact, {_VOID} {_VALIDATE}",
    voids=True,
)
UNTRIED_LEVELS = Reason(
    "untried_levels",
    "In {where}, {inputs} have levels that were never run together, so the bounds can be too narrow. "
    + _AVERAGE,
)
RARE_LEVEL = Reason(
    "rare_level",
    "In {where}, {inputs} has a value that only {runs}, so the bounds can be too narrow. " + _AVERAGE,
)
NO_RESULTS = Reason(
    "no_results_nearby",
    "In {where}, the runs nearby failed or lack this result, so the simulator may give none there and "
    "the bounds can be too narrow. " + _AVERAGE,
)
EDGE = Reason(
    "extrapolation",
    "In {where}, {inputs} {are} beyond the runs, but no further than a random point is now and then. "
    + _AVERAGE,
    severity="note",
)

REASONS = (
    UNSEEN,
    PARTED,
    OUTSIDE,
    OFF_BAND,
    BETWEEN_LEVELS,
    BETWEEN_GROUPS,
    UNTESTED_MOVES,
    UNTRIED_LEVELS,
    RARE_LEVEL,
    NO_RESULTS,
    EDGE,
)
"""All of them, the gravest first."""

OFF_THE_PLAN = (BETWEEN_LEVELS, BETWEEN_GROUPS, UNTESTED_MOVES)
"""Those that hold for almost any point, once the runs follow a plan."""

CODES = frozenset(reason.code for reason in REASONS)
"""The codes of the warnings that are about points."""


@dataclass(frozen=True, eq=False)
class Doubt:
    """The points that a reason holds for, and the inputs that cause it. A rare level has so many `runs`."""

    reason: Reason
    marks: BoolArray
    inputs: tuple[int, ...] = ()
    runs: int = 0


@dataclass(frozen=True)
class Assessment:
    """The `doubts` about `count` points, each of which marks some. `names` are those of the inputs."""

    count: int
    names: Sequence[str]
    doubts: Sequence[Doubt]

    @property
    def keeps_guarantee(self) -> bool:
        """Whether every point could be a random query."""
        return not any(doubt.reason.voids for doubt in self.doubts)

    @property
    def extrapolated(self) -> IntArray:
        """The rows outside the region of the runs, however slightly."""
        return np.flatnonzero(self.marks(lambda reason: reason.code == "extrapolation"))

    @property
    def doubted(self) -> BoolArray:
        """Mark the points that get a caution."""
        return self.marks(lambda reason: reason.severity == "caution")

    def marks(self, counts: Callable[[Reason], bool]) -> BoolArray:
        """Mark the points that have a reason which `counts`."""
        marks = np.zeros(self.count, dtype=bool)
        for doubt in self.doubts:
            if counts(doubt.reason):
                marks |= doubt.marks
        return marks

    def with_copies(self, copies: "Assessment") -> "Assessment":
        """Add the doubts about copies of these points, which follow each other in whole sets."""
        merged = {(doubt.reason, doubt.runs): doubt for doubt in self.doubts}
        for doubt in copies.doubts:
            marks = np.asarray(doubt.marks.reshape(-1, self.count).any(axis=0))
            inputs = doubt.inputs
            key = (doubt.reason, doubt.runs)
            if key in merged:
                marks |= merged[key].marks
                inputs = tuple(sorted({*inputs, *merged[key].inputs}))
            merged[key] = replace(doubt, marks=marks, inputs=inputs)
        return settled(self.count, self.names, list(merged.values()))

    def of_rows(self, labels: RowLabels) -> list[Notice]:
        """Return the warnings for points that the caller sent."""
        notices = []
        for doubt in self.doubts:
            rows = np.flatnonzero(doubt.marks)
            notices.append(self._notice(doubt, labels.name(rows), rows=labels.indices(rows)))
        return notices

    def of_sample(self, noun: str, least_share: float) -> list[Notice]:
        """Return the warnings that hold for over `least_share` of points that the caller has never seen."""
        shares = [float(doubt.marks.mean()) for doubt in self.doubts]
        return [
            self._notice(doubt, f"{share:.0%} of the {noun}")
            for doubt, share in zip(self.doubts, shares, strict=True)
            if share > least_share
        ]

    def _notice(self, doubt: Doubt, where: str, **facts: Any) -> Notice:
        inputs = [self.names[n] for n in doubt.inputs]
        message = doubt.reason.wording.format(
            where=where,
            inputs=quote_all(inputs),
            are="is" if len(inputs) == 1 else "are",
            runs="one run has" if doubt.runs == 1 else f"{doubt.runs} runs have",
        )
        return Notice(doubt.reason.code, message, severity=doubt.reason.severity, inputs=inputs, **facts)


def settled(count: int, names: Sequence[str], doubts: Sequence[Doubt]) -> Assessment:
    """Return the assessment with these doubts, the gravest first. Those that mark no point are dropped."""
    marking = [doubt for doubt in doubts if doubt.marks.any()]
    return Assessment(count, names, sorted(marking, key=lambda doubt: REASONS.index(doubt.reason)))


def doubted_rows(notice: Notice) -> Sequence[int]:
    """The rows that a prediction's warning says the runs do not speak for, if it is such a warning.

    A note counts too. It is too common to be worth a caution, but its point may have been chosen on purpose.
    """
    return (notice.rows or ()) if notice.code in CODES else ()


def doubted_cells(warnings: Iterable[Notice], rows: int, outputs: Sequence[str]) -> BoolArray:
    """Read an assessment back from a prediction's warnings, as marks by row and by each of these outputs."""
    marks = np.zeros((rows, len(outputs)), dtype=bool)
    for notice in warnings:
        concerned = set(notice.outputs or outputs)
        marks[list(doubted_rows(notice))] |= np.array([name in concerned for name in outputs], dtype=bool)
    return marks
