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
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values

_MOST_MARKS = 100
_Variable = TypeVar("_Variable", Input, Output)


def as_runs(x: Values, y: Values | None, roles: Roles) -> Runs:
    """Return runs to train on. With no `y`, `x` is a table that holds the results too."""
    if is_file(x) and is_file(y):
        x, y = side_by_side(x, y), None
    column = _group_column(x, roles.groups)
    if y is None:
        if 0 < len(roles.input_names) < len(roles.inputs or ()):
            message = "With a file, give every entry of `inputs` a `name`, or none of them."
            raise InputError("invalid_field", message)
        table = _whole_table(x)
        roles = roles.expanded(table)
        runs = training_runs(
            table, roles.input_names or None, roles.output_names, roles.ignore, column, roles.inputs or ()
        )
    else:
        runs = runs_apart(x, y, roles, column)
    inputs = _with_headings(name_inputs(roles.inputs or None, len(runs.inputs)), runs.inputs)
    inputs = [
        replace(own, distribution=own.distribution or read.distribution)
        for own, read in zip(inputs, runs.inputs, strict=True)
    ]
    outputs = _with_headings(roles.outputs or runs.outputs, runs.outputs)
    marks = np.atleast_1d(roles.failed_values).tolist()
    usable = len(marks) <= _MOST_MARKS and all(
        type(own) in (int, float) and math.isfinite(own) for own in marks
    )
    require(usable, f"`failed_values` must be a list of up to {_MOST_MARKS} finite numbers.")
    runs = replace(runs, inputs=inputs, outputs=outputs, failed_values=tuple(map(float, marks)))
    return _with_groups(runs, roles.groups, column)


def as_new_runs(
    x: Values, y: Values | None, dataset: Dataset, groups: GroupsOption, to_train: bool = True
) -> Runs:
    """Return runs in the order of a dataset's inputs and outputs. With no `y`, `x` holds both.

    Runs `to_train` on may bring new levels of an input whose levels were not declared.
    """
    variables = dataset.variables
    inputs, outputs = variables.as_declared()
    categories, notices = dict(variables.categories), list[Notice]()
    names, units = variables.inputs, variables.input_units
    if y is None:
        x, names, units = _whole_table(x), names + variables.outputs, units + variables.output_units
        _require_simulated(x, variables)
    x = with_levels(x, bool(categories))
    if to_train and isinstance(x, Table):
        for n, column in line_up(x, names, variables.optional)[1].items():
            if n in variables.optional and column.contents.fault:
                categories[n], merged = detect(column, categories[n].values)
                inputs[n], notices = replace(inputs[n], distribution=categories[n].spec()), notices + merged
    if groups is None and isinstance(x, Table) and (own := dataset.grouping.column):
        groups = own if any(match_names([own], x.columns)) else None
    if groups is None and dataset.grouping.kind == "none":
        groups = False
    grouping, (status, marks) = _group_column(x, groups), _status(x, dataset)
    aside = [*marks, *filter(None, [grouping])]
    points = line_up_values(x, "x", names, units, categories, variables.optional, aside)
    results = points.x[:, len(inputs) :]
    if y is not None:
        if is_file(x) and is_file(y):
            require_aligned(x, y)
        of_results, marks = _status(y, dataset)
        read = line_up_values(y, "y", variables.outputs, variables.output_units, aside=marks)
        results, notices, status = read.x, [*notices, *read.warnings], _either(status, of_results)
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
    if table := next((own for own in (x, y) if isinstance(own, Table) and own.named), None):
        runs = replace(runs, group_names=run_numbers(table, _known_columns(table, dataset)))
    return _with_groups(runs, groups, grouping)


def _require_simulated(table: Table, variables: Variables) -> None:
    """A file of suggested runs or check points is easily sent in place of its results."""
    found, count = match_names(variables.inputs + variables.outputs, table.columns), len(variables.inputs)
    if any(found[:count]) and not any(found[count:]):
        raise InputError(
            "missing_column",
            f"These runs have inputs but no results: no column is named {quote_all(variables.outputs)}. "
            f"Simulate them first, and add the results under those names. The columns are "
            f"{describe_columns(table.columns)}.",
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
