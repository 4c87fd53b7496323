"""Turns arrays and tables, from a request or from a Python caller, into runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from conformal_pce.common.labels import as_labels
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import GroupsOption, require
from conformal_pce.data.dataset import Dataset, Grouping, Runs, Status
from conformal_pce.data.variables import Input, Output, Variables, name_inputs
from conformal_pce.errors import InputError
from conformal_pce.tables.apart import runs_apart
from conformal_pce.tables.levels import detect
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.pairs import is_file, require_aligned, side_by_side
from conformal_pce.tables.queries import line_up, line_up_values, with_levels
from conformal_pce.tables.roles import group_column, training_runs
from conformal_pce.tables.roles.assignment import run_numbers
from conformal_pce.tables.roles.request import Roles
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.table import Column, Table, about, about_outputs
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values

_MOST_MARKS = 100
_Variable = TypeVar("_Variable", Input, Output)


def as_runs(x: Values, y: Values | None, roles: Roles) -> Runs:
    """Return runs to train on. With no `y`, `x` is a table that holds the results too."""
    if is_file(x) and is_file(y):
        x = side_by_side(x, y)
        y = None
    groups_column = _group_column(x, roles.groups)
    if y is None:
        declared = roles.inputs or ()
        if 0 < len(roles.input_names) < len(declared):
            message = "With a file, give every entry of `inputs` a `name`, or none of them."
            raise InputError("invalid_field", message)
        table = _whole_table(x)
        roles = roles.expanded(table)
        runs = training_runs(table, roles, groups_column)
    else:
        runs = runs_apart(x, y, roles, groups_column)
    declared = _with_headings(name_inputs(roles.inputs or None, len(runs.inputs)), runs.inputs)
    inputs = [
        replace(variable, distribution=variable.distribution or read.distribution)
        for variable, read in zip(declared, runs.inputs, strict=True)
    ]
    outputs = _with_headings(roles.outputs or runs.outputs, runs.outputs)
    runs = replace(runs, inputs=inputs, outputs=outputs, failed_values=_failed_values(roles))
    return _with_groups(runs, roles.groups, groups_column)


def _failed_values(roles: Roles) -> tuple[float, ...]:
    marks = np.atleast_1d(roles.failed_values).tolist()
    are_numbers = (type(mark) in (int, float) and math.isfinite(mark) for mark in marks)
    usable = len(marks) <= _MOST_MARKS and all(are_numbers)
    require(usable, f"`failed_values` must be a list of up to {_MOST_MARKS} finite numbers.")
    return tuple(map(float, marks))


def as_new_runs(
    x: Values, y: Values | None, dataset: Dataset, groups: GroupsOption, to_train: bool = True
) -> Runs:
    """Return runs in the order of a dataset's inputs and outputs. With no `y`, `x` holds both.

    Runs `to_train` on may bring new levels of an input whose levels were not declared.
    """
    variables = dataset.variables
    inputs, outputs = variables.as_declared()
    categories = dict(variables.categories)
    notices: list[Notice] = []
    names = variables.inputs
    units = variables.input_units
    if y is None:
        x = _whole_table(x)
        names += variables.outputs
        units += variables.output_units
        _require_simulated(x, variables)
    x = with_levels(x, bool(categories))
    if to_train and isinstance(x, Table):
        _, columns = line_up(x, names, variables.optional, variables.outputs)
        for n, column in columns.items():
            if n in variables.optional and column.contents.fault:
                categories[n], level_notices = detect(column, names[n], categories[n].values)
                inputs[n] = replace(inputs[n], distribution=categories[n].spec())
                notices += level_notices
    if groups is None:
        groups = _inherited_groups(x, dataset.grouping)
    groups_column = _group_column(x, groups)
    status, status_columns = _status(x, dataset)
    aside = [*status_columns, *filter(None, [groups_column])]
    points = line_up_values(x, "x", names, units, categories, variables.optional, aside, variables.outputs)
    results = points.x[:, len(inputs) :]
    if y is not None:
        if is_file(x) and is_file(y):
            require_aligned(x, y)
        status_of_results, status_columns = _status(y, dataset)
        read = line_up_values(
            y, "y", variables.outputs, variables.output_units, aside=status_columns, outputs=variables.outputs
        )
        results = read.x
        notices += read.warnings
        status = _either(status, status_of_results)
    runs = Runs(
        x=points.x[:, : len(inputs)],
        y=results,
        inputs=inputs,
        outputs=outputs,
        detected=variables.optional,
        omitted=points.omitted,
        failed_values=dataset.failed_values,
        ignored=dataset.ignored,
        status=status,
        labels=points.labels,
        warnings=(*points.warnings, *notices),
    )
    named_tables = [values for values in (x, y) if isinstance(values, Table) and values.named]
    if named_tables:
        table = named_tables[0]
        runs = replace(runs, group_names=run_numbers(table, _known_columns(table, dataset)))
    return _with_groups(runs, groups, groups_column)


def _inherited_groups(x: Values, grouping: Grouping) -> GroupsOption:
    """New runs are grouped as the earlier ones were, if they have the column for it."""
    name = grouping.column
    if name and isinstance(x, Table) and any(match_names([name], x.columns)):
        return name
    return False if grouping.kind == "none" else None


def _require_simulated(table: Table, variables: Variables) -> None:
    """A file of suggested runs or check points is easily sent in place of its results."""
    matches = match_names(variables.inputs + variables.outputs, table.columns)
    input_count = len(variables.inputs)
    if any(matches[:input_count]) and not any(matches[input_count:]):
        raise InputError(
            "missing_column",
            f"These runs have inputs but no results: no column is named {quote_all(variables.outputs)}. "
            f"Simulate them first, and add the results under those names. The columns are "
            f"{describe_columns(table.columns)}.",
            **about_outputs(variables.outputs),
        )


def _known_columns(table: Table, dataset: Dataset) -> list[Column]:
    names = [*dataset.variables.inputs, *dataset.variables.outputs, *dataset.ignored]
    return list(filter(None, match_names(names, table.columns)))


def _status(values: Values, dataset: Dataset) -> tuple[Status | None, list[Column]]:
    if not isinstance(values, Table) or not values.named:
        return None, []
    return find_status(values, {column.position for column in _known_columns(values, dataset)})


def _either(first: Status | None, second: Status | None) -> Status | None:
    """A run failed if the file of its inputs or that of its results says so."""
    if not (first and second) or len(first.failed) != len(second.failed):
        return first or second
    return replace(first if first.failed.any() else second, failed=first.failed | second.failed)


def _group_column(x: Values, groups: GroupsOption) -> Column | None:
    return group_column(x, groups) if isinstance(groups, str) and isinstance(x, Table) else None


def _with_groups(runs: Runs, groups: GroupsOption, column: Column | None) -> Runs:
    if groups is None or groups is True:
        return runs
    if groups is False:
        return replace(runs, grouping=Grouping("none"), group_names=None)
    if column:
        grouping = Grouping("declared", column.heading.name or None)
        return replace(runs, grouping=grouping, group_names=column.as_labels())
    if isinstance(groups, str):
        names = [variable.name for variable in runs.inputs]
        if groups not in names:
            message = f"`groups` names {quote(groups)}, but the inputs are {quote_all(names)}."
            message += " Name one of them, or send a label for each row."
            raise InputError("unknown_column", message, **about([groups]))
        groups = runs.x[:, names.index(groups)].tolist()
    if np.ndim(groups) != 1 or len(groups) != len(runs):  # type: ignore[arg-type]
        message = f"`groups` must be a column's name, false, or one label for each of the {len(runs):,} rows."
        raise InputError("invalid_groups", message)
    return replace(runs, grouping=Grouping("declared"), group_names=as_labels(groups))


def _whole_table(x: Values) -> Table:
    if not isinstance(x, Table):
        raise InputError("missing_field", "`y` is missing. Send the result of each row of x.")
    return x


def _with_headings(declared: Sequence[_Variable], read: Sequence[_Variable]) -> list[_Variable]:
    """Join what the caller declared to the names and units of the columns."""
    joined = []
    for variable, column in zip(declared, read, strict=True):
        if variable.unit and column.unit and not same_unit(variable.unit, column.unit, False):
            names = [str(column.name)]
            subject = about_outputs(names) if isinstance(column, Output) else about(names)
            raise InputError(
                "unit_mismatch",
                f"{type(variable).__name__} {quote(column.name)} is declared in {quote(variable.unit)}, but "
                f"its column is in {quote(column.unit)}. Units are not converted: make the two agree.",
                **subject,
            )
        joined.append(replace(variable, name=column.name, unit=variable.unit or column.unit))
    return joined
