"""The runs of a study: as they were sent, and as they are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.labels import Labels
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels
from conformal_pce.data.gathering import Gathering, find_gatherings
from conformal_pce.data.groups import Groups
from conformal_pce.data.history import History
from conformal_pce.data.variables import Input, Output, Variables
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Query:
    """(n, N) points in the order of a surrogate's inputs. `labels` names the rows as the user sent them.

    The columns of the categorical inputs that were `omitted` hold 0.
    """

    x: FloatArray
    labels: RowLabels = BY_INDEX
    warnings: tuple[Notice, ...] = ()
    omitted: tuple[int, ...] = ()


@dataclass(frozen=True)
class Grouping:
    """What a caller said of groups: to `detect` them, that there are `none`, or that they are `declared`.

    `column` is the name of the column that declared them, which later files are expected to have too.
    """

    kind: Literal["detect", "declared", "none"] = "detect"
    column: str | None = None


@dataclass(frozen=True, kw_only=True)
class _Rows(Query):
    """Points with their (M, Q) results. `source` says how their file was read, as plain JSON.

    `group_names` has each row's declared group or, where groups are detected, a run number that repeats.
    A result among the `failed_values` is missing, and an `ignored` column is no status, here and in later
    runs.
    """

    y: FloatArray
    source: dict[str, Any] | None = None
    grouping: Grouping = field(default_factory=Grouping)
    group_names: Labels | None = None
    failed_values: tuple[float, ...] = ()
    ignored: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.x) != len(self.y):
            message = f"x has {len(self.x)} rows and y has {len(self.y)}. Send one result for each row of x."
            raise InputError("length_mismatch", message)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: IntArray) -> Self:
        """Return these rows, which keep the numbers that messages know them by."""
        names = None if self.group_names is None else self.group_names[rows]
        return replace(self, x=self.x[rows], y=self.y[rows], labels=self.labels.take(rows), group_names=names)

    def warned(self, *notices: Notice) -> Self:
        """Return the same rows with further warnings."""
        return replace(self, warnings=(*self.warnings, *notices))


@dataclass(frozen=True)
class Status:
    """Which runs a file's `column` marks as failed."""

    column: str
    failed: BoolArray


@dataclass(frozen=True, kw_only=True)
class Runs(_Rows):
    """Runs as they were sent: every column has its role and name, and nothing else has been checked.

    The `detected` inputs are categories whose levels came from the table, and not from the caller.
    `failures.find_outcomes` uses up the `status`, and goes before any other choice of rows.
    """

    inputs: Sequence[Input]
    outputs: Sequence[Output]
    detected: tuple[int, ...] = ()
    status: Status | None = None


_NOT_GIVEN = History.of(np.empty((0, 0)), calibrates=True)


@dataclass(frozen=True, kw_only=True)
class Dataset(_Rows):
    """The runs of a study, as `screening.screen` makes them. Everything below the library takes one.

    `x` and `y` are the runs that can be fitted. Their numbers are finite, but for missing results, which are
    NaN. Every input has a distribution. The `history` has every run that was attempted. By default those are
    the rows, drawn at random.
    """

    variables: Variables
    groups: Groups | None = None
    history: History = _NOT_GIVEN

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.history is _NOT_GIVEN:
            object.__setattr__(self, "history", History.of(self.x, calibrates=True))

    @cached_property
    def exchangeable(self) -> bool:
        """Whether every row was drawn at random, and so calibrates."""
        return bool(self.history.calibrates[self.history.finished].all())

    @cached_property
    def gatherings(self) -> tuple[Gathering, ...]:
        """The regions in which runs failed, or lack a result, beyond chance. There is at most one of each."""
        history = self.history
        lacking = np.isnan(self.y)
        if not (history.failed.any() or lacking.any()):
            return ()
        missing = np.ones((len(history), self.y.shape[1]), dtype=bool)
        missing[history.finished] = lacking
        variables = self.variables
        categories = {**variables.categories, **history.levels}
        points = history.points(self.x)
        return find_gatherings(points, missing, variables.declared_inputs, variables.outputs, categories)

    @property
    def designs(self) -> FloatArray:
        """The points that are independent of each other: one of each group, or else all."""
        return self.x if self.groups is None else self.x[self.groups.representatives]

    @cached_property
    def output_sets(self) -> list[IntArray]:
        """The outputs, in sets that have results in the same rows."""
        return output_sets(self.y)

    @property
    def parts(self) -> list["Dataset"]:
        """A dataset with no missing result for each of the `output_sets`."""
        return [self] if len(self.output_sets) == 1 else list(map(self._part, self.output_sets))

    def draws(self, n: int) -> FloatArray:
        """Return the values of input n, with those that a group repeats counted once."""
        return self.x[:, n] if self.groups is None else self.groups.draws(self.x[:, n])

    def take(self, rows: IntArray) -> Self:
        """Return these rows with their part of the history, which has no failed run."""
        history = self.history.take(self.history.finished[rows])
        return replace(super().take(rows), history=history)

    def subset(self, rows: IntArray) -> "Dataset":
        """Return these rows as if the others had never been run: what was inferred is inferred again."""
        chosen = self.take(rows)
        if self.groups is not None:
            chosen = replace(chosen, groups=self.groups.take(rows))
        declared = enumerate(self.variables.declared)
        marginals = tuple(marginal or infer_marginal(chosen.draws(n)) for n, marginal in declared)
        distribution = JointDistribution(self.variables.inputs, marginals)
        return replace(chosen, variables=replace(self.variables, distribution=distribution))

    def _part(self, outputs: IntArray) -> "Dataset":
        """For these outputs, a run that lacks their results has failed."""
        rows = np.flatnonzero(~np.isnan(self.y[:, outputs[0]]))
        chosen = self.take(rows)
        groups = self.groups.take(rows) if self.groups else None
        lacks_results = np.ones(len(self.history), dtype=bool)
        lacks_results[self.history.finished[rows]] = False
        return replace(
            chosen,
            history=self.history.with_failures(lacks_results, self.history.points(self.x)),
            y=np.ascontiguousarray(chosen.y[:, outputs]),
            variables=self.variables.with_outputs(outputs.tolist()),
            groups=groups if groups and len(groups) < len(rows) else None,
            warnings=(),
        )


def output_sets(y: FloatArray) -> list[IntArray]:
    """Return the outputs in sets that are missing in the same rows, in the order of their first."""
    missing = np.isnan(y)
    if not missing.any():
        return [np.arange(y.shape[1])]
    sets: dict[bytes, list[int]] = {}
    for q, pattern in enumerate(np.packbits(missing.T, axis=1)):
        sets.setdefault(pattern.tobytes(), []).append(q)
    return list(map(np.array, sets.values()))
