"""The runs of a study: as they were sent, and as they are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.labels import Labels
from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels
from conformal_pce.data.groups import Groups
from conformal_pce.data.variables import Input, Output, Variables
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Query:
    """(n, N) points in the order of a surrogate's inputs. `labels` names the rows as the user sent them."""

    x: FloatArray
    labels: RowLabels = BY_INDEX
    warnings: tuple[Notice, ...] = ()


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
    """

    y: FloatArray
    source: dict[str, Any] | None = None
    grouping: Grouping = field(default_factory=Grouping)
    group_names: Labels | None = None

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


@dataclass(frozen=True, kw_only=True)
class Runs(_Rows):
    """Runs as they were sent: every column has its role and name, and nothing else has been checked."""

    inputs: Sequence[Input]
    outputs: Sequence[Output]


@dataclass(frozen=True, kw_only=True)
class Dataset(_Rows):
    """Runs that can be fitted, as `screening.screen` makes them. Everything below the library takes one.

    The numbers are finite, and every input has a distribution. Unless `exchangeable`, the runs were not
    drawn at random.
    """

    variables: Variables
    exchangeable: bool = True
    groups: Groups | None = None

    def draws(self, n: int) -> FloatArray:
        """Return the values of input n, with those that a group repeats counted once."""
        return self.x[:, n] if self.groups is None else self.groups.draws(self.x[:, n])

    def subset(self, rows: IntArray) -> "Dataset":
        """Return these rows as if the others had never been run: what was inferred is inferred again."""
        own = self.take(rows)
        if self.groups is not None:
            own = replace(own, groups=Groups.of(self.groups.labels[rows], self.groups.detected))
        declared = enumerate(self.variables.declared)
        marginals = tuple(given or infer_marginal(own.draws(n)) for n, given in declared)
        distribution = JointDistribution(self.variables.inputs, marginals)
        return replace(own, variables=replace(self.variables, distribution=distribution))
