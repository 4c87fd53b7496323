"""Turns arrays and tables, from a request or from a Python caller, into runs and queries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from conformal_pce.common.labels import as_labels
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import GroupsOption
from conformal_pce.data.dataset import Dataset, Grouping, Query, Runs
from conformal_pce.data.variables import Input, Output, Variables, name_inputs, name_outputs
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.queries import query_columns
from conformal_pce.tables.roles import group_column, is_label, run_numbers, training_runs
from conformal_pce.tables.roles.skips import why_skipped
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values, as_rows

_Variable = TypeVar("_Variable", Input, Output)


def as_query(values: Values, variables: Variables) -> Query:
    """Return points in the order of a surrogate's inputs."""
    return _columns(values, "x", variables.inputs, variables.input_units)


@dataclass(frozen=True)
class Roles:
    """What a caller says of the columns. The fields are those of the HTTP API."""

    inputs: Sequence[Input] | None = None
    outputs: Sequence[Output] | None = None
    ignore: Sequence[str] = ()
    groups: GroupsOption = None

    @property
    def input_names(self) -> list[str]:
        """The names that were given."""
        return [i.name for i in self.inputs or () if i.name is not None]

    @property
    def output_names(self) -> list[str] | None:
        """The names that were given."""
        return None if self.outputs is None else [o.name for o in self.outputs]


def as_runs(x: Values, y: Values | None, roles: Roles) -> Runs:
    """Return runs to train on. With no `y`, `x` is a table that holds the results too."""
    column = _group_column(x, roles.groups)
    if y is None:
        if 0 < len(roles.input_names) < len(roles.inputs or ()):
            message = "With a file, give every entry of `inputs` a `name`, or none of them."
            raise InputError("invalid_field", message)
        runs = training_runs(
            _whole_table(x), roles.input_names or None, roles.output_names, roles.ignore, column
        )
    else:
        runs = _apart(x, y, roles, column)
    inputs = _with_headings(name_inputs(roles.inputs or None, len(runs.inputs)), runs.inputs)
    outputs = _with_headings(roles.outputs or runs.outputs, runs.outputs)
    return _with_groups(replace(runs, inputs=inputs, outputs=outputs), roles.groups, column)


def as_new_runs(x: Values, y: Values | None, dataset: Dataset, groups: GroupsOption) -> Runs:
    """Return runs in the order of a dataset's inputs and outputs. With no `y`, `x` holds both."""
    variables = dataset.variables
    inputs, outputs = variables.as_declared()
    if y is None:
        names, units = variables.inputs + variables.outputs, variables.input_units + variables.output_units
        points = query_columns(_whole_table(x), names, units)
        results, warnings = points.x[:, len(inputs) :], points.warnings
    else:
        points, read = as_query(x, variables), _columns(y, "y", variables.outputs, variables.output_units)
        results, warnings = read.x, points.warnings + read.warnings
    runs = Runs(
        x=points.x[:, : len(inputs)],
        y=results,
        inputs=inputs,
        outputs=outputs,
        labels=points.labels,
        warnings=warnings,
    )
    if isinstance(x, Table) and x.named:
        used = match_names([*variables.inputs, *variables.outputs], x.columns)
        runs = replace(runs, group_names=run_numbers(x, list(filter(None, used))))
        if groups is None and (own := dataset.grouping.column) and any(match_names([own], x.columns)):
            groups = own
    if groups is None and dataset.grouping.kind == "none":
        groups = False
    return _with_groups(runs, groups, _group_column(x, groups))


def _apart(x: Values, y: Values, roles: Roles, groups: Column | None) -> Runs:
    if roles.ignore:
        raise InputError("invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out.")
    points, headings = _training_array(x, "x", roles.input_names, groups)
    inputs = [Input(name, unit=unit) for name, unit in headings] or name_inputs(
        roles.inputs, points.x.shape[1]
    )
    results, headings = _training_array(y, "y", roles.output_names, None)
    headings = headings or [(name, None) for name in name_outputs(roles.output_names, results.x.shape[1])]
    outputs, warnings = [Output(*heading) for heading in headings], points.warnings + results.warnings
    used = match_names([str(i.name) for i in inputs], x.columns) if isinstance(x, Table) else []
    numbers = run_numbers(x, list(filter(None, used))) if isinstance(x, Table) and x.named else None
    return Runs(
        x=points.x, y=results.x, inputs=inputs, outputs=outputs, warnings=warnings, group_names=numbers
    )


def _group_column(x: Values, groups: GroupsOption) -> Column | None:
    return group_column(x, groups) if isinstance(groups, str) and isinstance(x, Table) else None


def _with_groups(runs: Runs, groups: GroupsOption, column: Column | None) -> Runs:
    if groups is None or groups is True:
        return runs
    if groups is False:
        return replace(runs, grouping=Grouping("none"), group_names=None)
    if column:
        return replace(
            runs, grouping=Grouping("declared", column.heading.name or None), group_names=column.as_labels()
        )
    if isinstance(groups, str):
        if groups not in (names := [i.name for i in runs.inputs]):
            message = f"`groups` names {quote(groups)}, but the inputs are {quote_all(names)}."
            raise InputError("unknown_column", f"{message} Name one of them, or send a label for each row.")
        groups = runs.x[:, names.index(groups)].tolist()
    if np.ndim(groups) != 1 or len(groups) != len(runs):  # type: ignore[arg-type]
        message = f"`groups` must be a column's name, false, or one label for each of the {len(runs):,} rows."
        raise InputError("invalid_groups", message)
    return replace(runs, grouping=Grouping("declared"), group_names=as_labels(groups))


def _whole_table(x: Values) -> Table:
    if not isinstance(x, Table):
        raise InputError("missing_field", "`y` is missing. Send the result of each row of x.")
    return x


def _columns(values: Values, field: str, names: Sequence[str], units: Sequence[str | None]) -> Query:
    if isinstance(values, Table):
        return query_columns(values, names, units)
    return Query(x=as_rows(values, field, len(names)))


def _training_array(
    values: Values, field: str, names: Sequence[str] | None, groups: Column | None
) -> tuple[Query, list[tuple[str, str | None]]]:
    """Values keyed by name bring their own names and units, unless `names` chooses among them."""
    if not isinstance(values, Table):
        # A copy, so that the caller's later edits cannot reach the model.
        return Query(x=as_rows(values, field).copy()), []
    if names:
        units = [column.heading.unit if column else None for column in match_names(names, values.columns)]
        return query_columns(values, names, [None] * len(names)), list(zip(names, units, strict=True))
    labels = [
        column
        for column in values.columns
        if field == "x" and (why_skipped(column, values) or (column is groups and is_label(column)))
    ]
    kept = [column for column in values.columns if column.position not in {c.position for c in labels}]
    if not kept:
        raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
    message = f"Not taken as inputs: {describe_columns(labels)}. To use one, list it in `inputs`."
    warnings = (Notice("columns_ignored", message),) if labels else ()
    headings = [(c.heading.name, c.heading.unit) for c in kept if values.named]
    return Query(x=values.numbers(kept), warnings=warnings), headings


def _with_headings(declared: Sequence[_Variable], found: Sequence[_Variable]) -> list[_Variable]:
    """Join what the caller declared to the names and units of the columns."""
    pairs = list(zip(declared, found, strict=True))
    for given, column in pairs:
        if given.unit and column.unit and not same_unit(given.unit, column.unit, False):
            raise InputError(
                "unit_mismatch",
                f"{type(given).__name__} {quote(column.name)} is declared in {quote(given.unit)}, but its "
                f"column is in {quote(column.unit)}. Units are not converted: make the two agree.",
            )
    return [replace(given, name=column.name, unit=given.unit or column.unit) for given, column in pairs]
