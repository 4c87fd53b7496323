"""Turns the data of a request, whether arrays or a file, into columns in a known order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import BY_INDEX, Notice, RowLabels, quote
from conformal_pce.data.screening import Runs, screen
from conformal_pce.data.variables import Input, Variables, name_inputs, name_outputs
from conformal_pce.errors import InputError
from conformal_pce.tables import QueryColumns, Table, query_columns, training_columns
from conformal_pce.tables.frames import as_rows
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.roles.skips import screen as screen_column
from conformal_pce.tables.units import same_unit

Values = FloatArray | Table
"""Numbers in order, or keyed by name."""


@dataclass(frozen=True)
class Data:
    """What a request carried: one table in `x` and no `y`, or the two apart."""

    x: Values
    y: Values | None = None


@dataclass(frozen=True)
class Results:
    """Runs of an existing surrogate's inputs and outputs. Failed results are still there, as NaN."""

    x: FloatArray
    y: FloatArray
    rows: RowLabels
    notices: tuple[Notice, ...]


def points(values: Values, variables: Variables) -> QueryColumns:
    """Return query rows in the order of a surrogate's inputs."""
    return _columns(values, "x", variables.inputs, variables.input_units)


def results(data: Data, variables: Variables) -> Results:
    """Return new runs in the order of a surrogate's inputs and outputs."""
    if data.y is None:
        names, units = variables.inputs + variables.outputs, variables.input_units + variables.output_units
        both, split = query_columns(_whole_table(data), names, units), len(variables.inputs)
        return Results(both.x[:, :split], both.x[:, split:], both.rows, both.notices)
    x, y = points(data.x, variables), _columns(data.y, "y", variables.outputs, variables.output_units)
    if len(x.x) != len(y.x):
        message = f"x has {len(x.x)} rows and y has {len(y.x)}. Send one result for each row of x."
        raise InputError("length_mismatch", message)
    return Results(x.x, y.x, x.rows, x.notices + y.notices)


def training_runs(
    data: Data,
    inputs: Sequence[Input] | None,
    outputs: Sequence[str] | None,
    ignore: Sequence[str],
    limits: Limits,
) -> tuple[Runs, dict[str, Any] | None]:
    """Return screened runs and, if they came as one table, how it was read."""
    output_units: Sequence[str | None]
    names = [i.name for i in inputs if i.name is not None] if inputs else None
    if data.y is None:
        if inputs and names and len(names) < len(inputs):
            raise InputError(
                "invalid_field", "With a file, give every entry of `inputs` a `name`, or none of them."
            )
        read = training_columns(_whole_table(data), names or None, outputs, ignore)
        x, y, rows, notices, report = read.x, read.y, read.rows, read.notices, read.report
        inputs = _with_headings(inputs, read.input_names, read.input_units)
        outputs, output_units = read.output_names, read.output_units
    else:
        if ignore:
            raise InputError(
                "invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out."
            )
        x, headings, x_notices = _training_array(data.x, "x", names)
        inputs = _with_headings(inputs, *headings) if headings else name_inputs(inputs, x.shape[1])
        y, headings, y_notices = _training_array(data.y, "y", outputs)
        outputs, output_units = headings or (name_outputs(outputs, y.shape[1]), (None,) * y.shape[1])
        rows, notices, report = BY_INDEX, x_notices + y_notices, None
    limits.check("inputs", x.shape[1], "inputs")
    limits.check("outputs", y.shape[1], "outputs")
    limits.check("table_cells", x.size + y.size, "numbers")
    runs = screen(x, y, inputs, outputs, output_units, rows)
    return replace(runs, notices=notices + runs.notices), report


def _whole_table(data: Data) -> Table:
    if not isinstance(data.x, Table):
        raise InputError("missing_field", "`y` is missing. Send the result of each row of x.")
    return data.x


def _columns(values: Values, field: str, names: Sequence[str], units: Sequence[str | None]) -> QueryColumns:
    if isinstance(values, Table):
        return query_columns(values, names, units)
    return QueryColumns(as_rows(values, field, len(names)), BY_INDEX, ())


_Headings = tuple[Sequence[str], Sequence[str | None]]


def _training_array(
    values: Values, field: str, names: Sequence[str] | None
) -> tuple[FloatArray, _Headings | None, tuple[Notice, ...]]:
    """Values keyed by name bring their own headings, unless `names` chooses among them."""
    if not isinstance(values, Table):
        return as_rows(values, field), None, ()
    if names:
        read = query_columns(values, names, [None] * len(names))
        units = [column.heading.unit if column else None for column in match_names(names, values.columns)]
        return np.ascontiguousarray(read.x), (names, units), read.notices
    labels = [column for column in values.columns if field == "x" and screen_column(column, values)]
    kept = [column for column in values.columns if column.position not in {c.position for c in labels}]
    if not kept:
        raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
    message = f"Not taken as inputs: {describe_columns(labels)}. To use one, list it in `inputs`."
    headings = [c.heading.name for c in kept], [c.heading.unit for c in kept]
    return values.numbers(kept), headings, (Notice("columns_ignored", message),) if labels else ()


def _with_headings(
    inputs: Sequence[Input] | None, names: Sequence[str], units: Sequence[str | None]
) -> list[Input]:
    given = name_inputs(inputs or None, len(names))
    for i, name, unit in zip(given, names, units, strict=True):
        if i.unit and unit and not same_unit(i.unit, unit, False):
            raise InputError(
                "unit_mismatch",
                f"Input {quote(name)} is declared in {quote(i.unit)}, but its column is in {quote(unit)}. "
                "Units are not converted: make the two agree.",
            )
    return [
        Input(name, i.distribution, i.unit or unit) for i, name, unit in zip(given, names, units, strict=True)
    ]
