"""The runs of a study: as they were sent, and as they are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels
from conformal_pce.data.variables import Input, Output, Variables
from conformal_pce.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Query:
    """(n, N) points in the order of a surrogate's inputs. `labels` names the rows as the user sent them."""

    x: FloatArray
    labels: RowLabels = BY_INDEX
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _Rows(Query):
    """Points with their (M, Q) results. `source` says how their file was read, as plain JSON."""

    y: FloatArray
    source: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if len(self.x) != len(self.y):
            message = f"x has {len(self.x)} rows and y has {len(self.y)}. Send one result for each row of x."
            raise InputError("length_mismatch", message)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: IntArray) -> Self:
        """Return these rows, which keep the numbers that messages know them by."""
        return replace(self, x=self.x[rows], y=self.y[rows], labels=self.labels.take(rows))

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
