"""How a file would be trained on, with nothing fitted or stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from conformal_pce.common.codes import Kind, registry
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.screening import screen
from conformal_pce.errors import InputError
from conformal_pce.server.web.columns import ColumnPreview, request_columns, table_columns
from conformal_pce.tables.datasets import as_runs
from conformal_pce.tables.pairs import is_file, side_by_side
from conformal_pce.tables.roles.assignment import Assignment, assign
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.table import Table
from conformal_pce.tables.values import Values


@dataclass(frozen=True)
class Refusal:
    """Why training would be refused. `columns` are the indices of those at fault, and `fields` bear on it."""

    code: str
    detail: str
    columns: list[int]
    fields: Sequence[str]
    remedy: dict[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class Preview:
    """`source` says how a table was read. It is None for a whole training request, whose roles are fixed.

    `fields` has the request fields that bear on each code among the `warnings`.
    """

    source: dict[str, object] | None
    rows: int
    usable_rows: int | None
    columns: list[ColumnPreview]
    warnings: tuple[Notice, ...]
    fields: dict[str, Sequence[str]]
    refusal: Refusal | None = None
    suggested_outputs: list[str] | None = None


def preview(x: Values, y: Values | None, roles: Roles, limits: Limits) -> Preview:
    """A table that cannot be trained on as chosen is still shown, so that the choice can be mended."""
    if is_file(x) and is_file(y):
        x = side_by_side(x, y)
        y = None
    table = x if isinstance(x, Table) and y is None else None
    try:
        dataset = screen(as_runs(x, y, roles), limits)
    except InputError as error:
        if table is None:
            raise
        return _refused(table, roles, error)
    accepted = Preview(
        source=None,
        rows=len(dataset.x),
        usable_rows=len(dataset.x),
        columns=[],
        warnings=dataset.warnings,
        fields=_warning_fields(dataset.warnings),
    )
    if table is None or dataset.source is None:
        return replace(accepted, columns=request_columns(dataset))
    return replace(
        accepted,
        source=table.source,
        rows=table.height,
        columns=_trained_columns(table, dataset, dataset.source),
        suggested_outputs=dataset.source["suggested_outputs"],
    )


def _trained_columns(table: Table, dataset: Dataset, source: dict[str, Any]) -> list[ColumnPreview]:
    variables = dataset.variables
    marginals = dict(zip(variables.inputs, variables.marginals, strict=True))
    assigned = [(read["name"], read["role"], read["reason"]) for read in source["columns"]]
    return [
        replace(column, distribution=marginals[column.name].spec()) if column.role == "input" else column
        for column in table_columns(table, assigned)
    ]


def _refused(table: Table, roles: Roles, error: InputError) -> Preview:
    columns = table_columns(table, _assignment(table, roles).roles())
    at_fault = {*(error.inputs or ()), *(error.outputs or ())}
    refusal = Refusal(
        code=error.code,
        detail=error.message,
        columns=[index for index, column in enumerate(columns) if column.name in at_fault],
        fields=_fields("errors", error.code),
        remedy=error.remedy,
    )
    return Preview(
        source=table.source,
        rows=table.height,
        usable_rows=None,
        columns=columns,
        warnings=table.notices,
        fields=_warning_fields(table.notices),
        refusal=refusal,
    )


def _assignment(table: Table, roles: Roles) -> Assignment:
    """The roles that were asked for, if they can be given. In a file with no names, they decide the names."""
    try:
        chosen = roles.expanded(table)
        return assign(table, chosen.input_names or None, chosen.output_names, chosen.ignore)
    except InputError:
        return assign(table)


def _warning_fields(warnings: Sequence[Notice]) -> dict[str, Sequence[str]]:
    return {notice.code: _fields("warnings", notice.code) for notice in warnings}


def _fields(kind: Kind, code: str) -> Sequence[str]:
    entry = registry(kind).get(code)
    return entry.fields if entry else ()
