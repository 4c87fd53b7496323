"""Turns arrays and tables, from a request or from a Python caller, into runs and queries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from conformal_pce.common.messages import Notice, quote
from conformal_pce.data.dataset import Query, Runs
from conformal_pce.data.variables import Input, Output, Variables, name_inputs, name_outputs
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.queries import query_columns
from conformal_pce.tables.roles import training_runs
from conformal_pce.tables.roles.skips import why_skipped
from conformal_pce.tables.table import Table
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values, as_rows


def as_query(values: Values, variables: Variables) -> Query:
    """Return points in the order of a surrogate's inputs."""
    return _columns(values, "x", variables.inputs, variables.input_units)


def as_new_runs(x: Values, y: Values | None, variables: Variables) -> Runs:
    """Return runs in the order of a surrogate's inputs and outputs. With no `y`, `x` holds both."""
    inputs, outputs = variables.as_declared()
    if y is None:
        names, units = variables.inputs + variables.outputs, variables.input_units + variables.output_units
        points = query_columns(_whole_table(x), names, units)
        results, warnings = points.x[:, len(inputs) :], points.warnings
    else:
        points, read = as_query(x, variables), _columns(y, "y", variables.outputs, variables.output_units)
        results, warnings = read.x, points.warnings + read.warnings
    x = points.x[:, : len(inputs)]
    return Runs(x=x, y=results, inputs=inputs, outputs=outputs, labels=points.labels, warnings=warnings)


@dataclass(frozen=True)
class Roles:
    """What a caller says of the columns. The fields are those of the HTTP API."""

    inputs: Sequence[Input] | None = None
    outputs: Sequence[str] | None = None
    ignore: Sequence[str] = ()

    @property
    def input_names(self) -> list[str]:
        """The names that were given."""
        return [i.name for i in self.inputs or () if i.name is not None]


def as_runs(x: Values, y: Values | None, roles: Roles) -> Runs:
    """Return runs to train on. With no `y`, `x` is a table that holds the results too."""
    if y is None:
        if 0 < len(roles.input_names) < len(roles.inputs or ()):
            message = "With a file, give every entry of `inputs` a `name`, or none of them."
            raise InputError("invalid_field", message)
        runs = training_runs(_whole_table(x), roles.input_names or None, roles.outputs, roles.ignore)
        return replace(runs, inputs=_with_headings(roles.inputs, runs.inputs))
    if roles.ignore:
        raise InputError("invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out.")
    points, headings = _training_array(x, "x", roles.input_names)
    if headings:
        inputs = _with_headings(roles.inputs, [Input(name, unit=unit) for name, unit in headings])
    else:
        inputs = name_inputs(roles.inputs, points.x.shape[1])
    results, headings = _training_array(y, "y", roles.outputs)
    headings = headings or [(name, None) for name in name_outputs(roles.outputs, results.x.shape[1])]
    outputs, warnings = [Output(*heading) for heading in headings], points.warnings + results.warnings
    return Runs(x=points.x, y=results.x, inputs=inputs, outputs=outputs, warnings=warnings)


def _whole_table(x: Values) -> Table:
    if not isinstance(x, Table):
        raise InputError("missing_field", "`y` is missing. Send the result of each row of x.")
    return x


def _columns(values: Values, field: str, names: Sequence[str], units: Sequence[str | None]) -> Query:
    if isinstance(values, Table):
        return query_columns(values, names, units)
    return Query(x=as_rows(values, field, len(names)))


def _training_array(
    values: Values, field: str, names: Sequence[str] | None
) -> tuple[Query, list[tuple[str, str | None]]]:
    """Values keyed by name bring their own names and units, unless `names` chooses among them."""
    if not isinstance(values, Table):
        # A copy, so that the caller's later edits cannot reach the model.
        return Query(x=as_rows(values, field).copy()), []
    if names:
        units = [column.heading.unit if column else None for column in match_names(names, values.columns)]
        return query_columns(values, names, [None] * len(names)), list(zip(names, units, strict=True))
    labels = [column for column in values.columns if field == "x" and why_skipped(column, values)]
    kept = [column for column in values.columns if column.position not in {c.position for c in labels}]
    if not kept:
        raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
    message = f"Not taken as inputs: {describe_columns(labels)}. To use one, list it in `inputs`."
    warnings = (Notice("columns_ignored", message),) if labels else ()
    headings = [(c.heading.name, c.heading.unit) for c in kept if values.named]
    return Query(x=values.numbers(kept), warnings=warnings), headings


def _with_headings(declared: Sequence[Input] | None, found: Sequence[Input]) -> list[Input]:
    """Join what the caller declared to the names and units of the columns."""
    pairs = list(zip(name_inputs(declared or None, len(found)), found, strict=True))
    for given, column in pairs:
        if given.unit and column.unit and not same_unit(given.unit, column.unit, False):
            raise InputError(
                "unit_mismatch",
                f"Input {quote(column.name)} is declared in {quote(given.unit)}, but its column is in "
                f"{quote(column.unit)}. Units are not converted: make the two agree.",
            )
    return [Input(column.name, given.distribution, given.unit or column.unit) for given, column in pairs]
