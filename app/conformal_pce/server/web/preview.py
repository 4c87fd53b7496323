"""How a file would be trained on, with nothing fitted or stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.analysis.estimates import spread
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.screening import screen
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError
from conformal_pce.tables.datasets import Roles, as_runs
from conformal_pce.tables.roles.selection import reference
from conformal_pce.tables.roles.skips import why_skipped
from conformal_pce.tables.table import Table
from conformal_pce.tables.values import Values


@dataclass(frozen=True)
class Column:
    """`reference` picks the column in a training request. `values` summarises its numbers, if it has any."""

    name: str
    unit: str | None
    reference: str
    role: str
    reason: str | None
    values: dict[str, float] | None
    distribution: dict[str, Any] | None = None


@dataclass(frozen=True)
class Refusal:
    """Why training would be refused. `column` is the index of the column at fault, if there is one."""

    code: str
    detail: str
    column: int | None


@dataclass(frozen=True)
class Preview:
    """`source` says how a table was read. It is None for a whole training request, whose roles are fixed."""

    source: dict[str, object] | None
    rows: int
    usable_rows: int | None
    columns: list[Column]
    warnings: tuple[Notice, ...]
    refusal: Refusal | None


def preview(x: Values, y: Values | None, roles: Roles, limits: Limits) -> Preview:
    """A table that cannot be trained on as chosen is still shown, so that the choice can be mended."""
    table = x if isinstance(x, Table) and y is None else None
    try:
        dataset = screen(as_runs(x, y, roles), limits)
    except InputError as error:
        if table is None:
            raise
        columns = _table_columns(table)
        refusal = Refusal(error.code, error.message, _blamed(error.message, columns))
        return Preview(table.source, table.height, None, columns, table.notices, refusal)
    if table is None or dataset.source is None:
        return Preview(
            None, len(dataset.x), len(dataset.x), _request_columns(dataset), dataset.warnings, None
        )
    marginals = dict(
        zip(
            dataset.variables.inputs,
            (marginal.spec() for marginal in dataset.variables.marginals),
            strict=True,
        )
    )
    columns = [
        replace(column, **read, distribution=marginals[read["name"]] if read["role"] == "input" else None)
        for column, read in zip(_table_columns(table), dataset.source["columns"], strict=True)
    ]
    return Preview(table.source, table.height, len(dataset.x), columns, dataset.warnings, None)


def _table_columns(table: Table) -> list[Column]:
    """The columns in their default roles."""
    skips = [why_skipped(column, table) for column in table.columns]
    last = max((index for index, skip in enumerate(skips) if skip is None), default=None)
    columns = []
    for index, (column, skip) in enumerate(zip(table.columns, skips, strict=True)):
        heading, place = column.heading, f"column {column.position}"
        role = "skipped" if skip and not skip.is_category else "output" if index == last else "input"
        reason = skip.reason if skip and role == "skipped" else None
        columns.append(
            Column(
                heading.name or place,
                heading.unit,
                reference(column, table),
                role,
                reason,
                _summary(column.values),
            )
        )
    return columns


def _request_columns(dataset: Dataset) -> list[Column]:
    variables = dataset.variables
    inputs = zip(variables.inputs, variables.input_units, dataset.x.T, variables.marginals, strict=True)
    outputs = zip(variables.outputs, variables.output_units, dataset.y.T, strict=True)
    return [
        *(
            Column(name, unit, name, "input", None, _summary(x), marginal.spec())
            for name, unit, x, marginal in inputs
        ),
        *(Column(name, unit, name, "output", None, _summary(y)) for name, unit, y in outputs),
    ]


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


def _blamed(message: str, columns: Sequence[Column]) -> int | None:
    """Messages quote the column that they are about. One that quotes several blames none."""
    quoted = [index for index, column in enumerate(columns) if quote(column.name) in message]
    return quoted[0] if len(quoted) == 1 else None
