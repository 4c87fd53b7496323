"""What the training page shows of each column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conformal_pce.analysis.estimates import spread
from conformal_pce.common.arrays import FloatArray
from conformal_pce.data.dataset import Dataset
from conformal_pce.distributions.categorical import MOST_LEVELS, Level
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.tables.levels import find_levels, holds_labels, spellings
from conformal_pce.tables.roles.selection import reference
from conformal_pce.tables.table import Column, Table


@dataclass(frozen=True, kw_only=True)
class ColumnPreview:
    """`reference` picks the column in a training request. `values` summarises its numbers, if it has any.

    `levels` are those that it would have as a category, be it `text` or a few numbers that recur.
    """

    name: str
    unit: str | None
    reference: str
    role: str
    reason: str | None = None
    values: dict[str, float] | None
    text: bool = False
    levels: list[Level] | None = None
    distribution: dict[str, Any] | None = None


def table_columns(table: Table, roles: Sequence[tuple[str, str, str | None]]) -> list[ColumnPreview]:
    """`roles` has each column's name, its role, and the reason if it is skipped."""
    columns = []
    for column, (name, role, reason) in zip(table.columns, roles, strict=True):
        text = holds_labels(column)
        columns.append(
            ColumnPreview(
                name=name,
                unit=column.heading.unit,
                reference=reference(column, table),
                role=role,
                reason=reason,
                values=None if text else _summary(column.values),
                text=text,
                levels=_levels(column),
            )
        )
    return columns


def request_columns(dataset: Dataset) -> list[ColumnPreview]:
    """Return the inputs and outputs of a request that has no table to choose from."""
    variables = dataset.variables
    columns = []
    for n, (name, unit) in enumerate(zip(variables.inputs, variables.input_units, strict=True)):
        category = variables.categories.get(n)
        columns.append(
            ColumnPreview(
                name=name,
                unit=unit,
                reference=name,
                role="input",
                values=None if category else _summary(dataset.x[:, n]),
                text=category is not None,
                levels=list(category.values) if category else None,
                distribution=variables.marginals[n].spec(),
            )
        )
    return columns + [
        ColumnPreview(name=name, unit=unit, reference=name, role="output", values=_summary(y))
        for name, unit, y in zip(variables.outputs, variables.output_units, dataset.y.T, strict=True)
    ]


def _levels(column: Column) -> list[Level] | None:
    if column.contents.fault:
        levels = list(find_levels(spellings(column) or {}))
        return levels if 0 < len(levels) <= MOST_LEVELS else None
    numbers = column.values[np.abs(column.values) <= LARGEST]
    distinct = np.unique(numbers)
    recur = len(distinct) < len(numbers)
    return distinct.tolist() if recur and len(distinct) <= MOST_LEVELS else None


def _summary(values: FloatArray) -> dict[str, float] | None:
    finite = values[np.abs(values) <= LARGEST]
    if not len(finite):
        return None
    return {
        "lower": float(finite.min()),
        "upper": float(finite.max()),
        "mean": float(finite.mean()),
        "std": spread(finite) if len(finite) > 1 else 0.0,
        "missing": len(values) - len(finite),
    }
