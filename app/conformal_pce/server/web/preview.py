"""How a file would be trained on, with nothing fitted or stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote
from conformal_pce.data.outliers import piled_ends
from conformal_pce.data.screening import screen
from conformal_pce.errors import InputError
from conformal_pce.server.web.columns import Column, request_columns, table_columns
from conformal_pce.tables.datasets import as_runs
from conformal_pce.tables.pairs import is_file, side_by_side
from conformal_pce.tables.roles.assignment import assign
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.table import Table
from conformal_pce.tables.values import Values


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
    suggested_outputs: list[str] | None = None


def preview(x: Values, y: Values | None, roles: Roles, limits: Limits) -> Preview:
    """A table that cannot be trained on as chosen is still shown, so that the choice can be mended."""
    if is_file(x) and is_file(y):
        x, y = side_by_side(x, y), None
    table = x if isinstance(x, Table) and y is None else None
    try:
        dataset = screen(as_runs(x, y, roles), limits)
    except InputError as error:
        if table is None:
            raise
        columns = table_columns(table, assign(table).roles())
        refusal = Refusal(error.code, error.message, _blamed(error.message, columns))
        return Preview(table.source, table.height, None, columns, table.notices, refusal)
    if table is None or dataset.source is None:
        return Preview(None, len(dataset.x), len(dataset.x), request_columns(dataset), dataset.warnings, None)
    marginals = dict(
        zip(
            dataset.variables.inputs,
            (marginal.spec() for marginal in dataset.variables.marginals),
            strict=True,
        )
    )
    assigned = [(read["name"], read["role"], read["reason"]) for read in dataset.source["columns"]]
    ranges = {
        output.name: ends
        for part in dataset.parts
        for output, y in zip(part.variables.as_declared()[1], part.y.T, strict=True)
        if (ends := piled_ends(y, output))
    }
    columns = [
        replace(
            column,
            distribution=marginals[column.name] if column.role == "input" else None,
            suggested_range=ranges.get(column.name) if column.role == "output" else None,
        )
        for column in table_columns(table, assigned)
    ]
    suggested = dataset.source["suggested_outputs"]
    return Preview(table.source, table.height, len(dataset.x), columns, dataset.warnings, None, suggested)


def _blamed(message: str, columns: Sequence[Column]) -> int | None:
    """Messages quote the column that they are about. One that quotes several blames none."""
    quoted = [index for index, column in enumerate(columns) if quote(column.name) in message]
    return quoted[0] if len(quoted) == 1 else None
