"""Turns arrays and tables, from a request or from a Python caller, into runs and queries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TypeGuard, TypeVar

import numpy as np

from conformal_pce.common.labels import as_labels
from conformal_pce.common.messages import BY_INDEX, Notice, quote, quote_all
from conformal_pce.common.options import GroupsOption, require
from conformal_pce.data.dataset import Dataset, Grouping, Query, Runs, Status
from conformal_pce.data.variables import (
    Input,
    Output,
    Variables,
    declared_marginal,
    name_inputs,
    name_outputs,
)
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.errors import InputError
from conformal_pce.tables.levels import detect
from conformal_pce.tables.matching import describe_columns, match_names
from conformal_pce.tables.pairs import require_aligned, side_by_side
from conformal_pce.tables.queries import line_up, query_columns
from conformal_pce.tables.roles import group_column, is_label, run_numbers, training_runs
from conformal_pce.tables.roles.categories import unsuitable
from conformal_pce.tables.roles.inputs import ReadInputs, read_inputs
from conformal_pce.tables.roles.selection import expand, find, reference
from conformal_pce.tables.roles.skips import Skip, why_skipped
from conformal_pce.tables.roles.status import find_status
from conformal_pce.tables.roles.warnings import Chosen
from conformal_pce.tables.table import Column, Heading, Table
from conformal_pce.tables.units import same_unit
from conformal_pce.tables.values import Values, as_rows

_MOST_MARKS = 100
_Variable = TypeVar("_Variable", Input, Output)


def as_query(values: Values, variables: Variables) -> Query:
    """Return points in the order of a surrogate's inputs. An optional one with an empty cell is omitted."""
    values, names, units = (
        _with_text(values, bool(variables.categories)),
        variables.inputs,
        variables.input_units,
    )
    query = _columns(values, "x", names, units, variables.categories, variables.optional)
    if blank := [n for n in variables.optional if np.isnan(query.x[:, n]).any()]:
        query.x[:, blank] = 0.0
        query = replace(query, omitted=tuple(sorted([*query.omitted, *blank])))
    return query


@dataclass(frozen=True)
class Roles:
    """What a caller says of the columns. The fields are those of the HTTP API."""

    inputs: Sequence[Input] | None = None
    outputs: Sequence[Output] | None = None
    ignore: Sequence[str] = ()
    groups: GroupsOption = None
    failed_values: Sequence[float] = ()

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
    if is_file(x) and is_file(y):
        x, y = side_by_side(x, y), None
    column = _group_column(x, roles.groups)
    if y is None:
        if 0 < len(roles.input_names) < len(roles.inputs or ()):
            message = "With a file, give every entry of `inputs` a `name`, or none of them."
            raise InputError("invalid_field", message)
        table = _whole_table(x)
        roles = _expanded(roles, table)
        runs = training_runs(
            table, roles.input_names or None, roles.output_names, roles.ignore, column, roles.inputs or ()
        )
    else:
        runs = _apart(x, y, roles, column)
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
    (inputs, outputs), categories, notices = (
        variables.as_declared(),
        dict(variables.categories),
        list[Notice](),
    )
    names, units = variables.inputs, variables.input_units
    if y is None:
        x, names, units = _whole_table(x), names + variables.outputs, units + variables.output_units
    x = _with_text(x, bool(categories))
    if to_train and isinstance(x, Table):
        for n, column in line_up(x, names, variables.optional)[1].items():
            if n in variables.optional and column.contents.fault:
                categories[n], merged = detect(column, categories[n].values)
                inputs[n], notices = replace(inputs[n], distribution=categories[n].spec()), notices + merged
    points = _columns(x, "x", names, units, categories, variables.optional)
    results = points.x[:, len(inputs) :]
    if y is not None:
        if is_file(x) and is_file(y):
            require_aligned(x, y)
        read = _columns(y, "y", variables.outputs, variables.output_units)
        results, notices = read.x, [*notices, *read.warnings]
    runs = Runs(
        x=points.x[:, : len(inputs)],
        y=results,
        inputs=inputs,
        outputs=outputs,
        detected=variables.optional,
        omitted=points.omitted,
        failed_values=dataset.failed_values,
        ignored=dataset.ignored,
        labels=points.labels,
        warnings=(*points.warnings, *notices),
    )
    for table in (own for own in (y, x) if isinstance(own, Table) and own.named and own.height == len(runs)):
        used = list(
            filter(
                None, match_names([*variables.inputs, *variables.outputs, *dataset.ignored], table.columns)
            )
        )
        status = find_status(table, {column.position for column in used})[0] or runs.status
        runs = replace(runs, group_names=run_numbers(table, used), status=status)
        if (
            groups is None
            and table is x
            and (own := dataset.grouping.column)
            and any(match_names([own], table.columns))
        ):
            groups = own
    if groups is None and dataset.grouping.kind == "none":
        groups = False
    return _with_groups(runs, groups, _group_column(x, groups))


def is_file(values: Values | None) -> TypeGuard[Table]:
    """Whether these values came as a file, as opposed to a request's own `x` or `y`."""
    return isinstance(values, Table) and values.source.get("format") not in ("json", "rows")


def _expanded(roles: Roles, table: Table) -> Roles:
    """Put columns in place of ranges and patterns, which pass over the columns that have a role already."""
    names = [*roles.input_names, *(roles.output_names or ()), *roles.ignore]
    taken = {column.position for column in find(table, names, []) if column}

    def references(name: str, option: str) -> list[str]:
        found = expand(table, name, taken, option)
        taken.update(column.position for column in found or ())
        return [reference(column, table) for column in found] if found else [name]

    ignore = [own for name in roles.ignore for own in references(name, "ignore")]
    outputs = [replace(o, name=own) for o in roles.outputs or () for own in references(o.name, "outputs")]
    named = roles.inputs if roles.input_names else None
    inputs = [replace(i, name=own) for i in named or () for own in references(str(i.name), "inputs")]
    return replace(roles, inputs=inputs or roles.inputs, outputs=outputs or roles.outputs, ignore=ignore)


def _apart(x: Values, y: Values, roles: Roles, groups: Column | None) -> Runs:
    if roles.ignore:
        raise InputError("invalid_field", "`ignore` applies to a file's columns. With x and y, leave it out.")
    declared = roles.inputs or ()
    x = _with_text(x, any(isinstance(declared_marginal(own), Categorical) for own in declared))
    if isinstance(x, Table):
        chosen, warnings, status = _training_columns(x, roles, groups)
        points = read_inputs(x, chosen, declared)
        numbers = run_numbers(x, [column for _, column in chosen]) if x.named else None
    else:
        # A copy, so that the caller's later edits cannot reach the model.
        rows, warnings, status, numbers = as_rows(x, "x").copy(), [], None, None
        points = ReadInputs(rows, name_inputs(roles.inputs, rows.shape[1]), (), [])
    results, outputs = _training_results(y, roles.output_names)
    return Runs(
        x=points.x,
        y=results.x,
        inputs=points.inputs,
        outputs=outputs,
        detected=points.detected,
        status=status,
        warnings=(*warnings, *points.notices, *results.warnings),
        group_names=numbers,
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


def _with_text(values: Values, has_categories: bool) -> Values:
    """Numbers that may be the names of levels are read as a table's cells are."""
    if isinstance(values, Table) or not has_categories:
        return values
    columns = (Column(n, Heading(), own) for n, own in enumerate(as_rows(values, "x").T, 1))
    return Table(tuple(columns), BY_INDEX, {"format": "rows"}, flat=values.ndim < 2)


def _columns(
    values: Values,
    field: str,
    names: Sequence[str],
    units: Sequence[str | None],
    categories: Mapping[int, Categorical] = MappingProxyType({}),
    optional: Sequence[int] = (),
) -> Query:
    if isinstance(values, Table):
        return query_columns(values, names, units, categories, optional)
    return Query(x=as_rows(values, field, len(names)))


def _training_columns(
    x: Table, roles: Roles, groups: Column | None
) -> tuple[Chosen, list[Notice], Status | None]:
    """Values keyed by name bring their own names and units, unless `roles` chooses among them."""
    if x.source.get("format") == "rows":
        return (
            list(
                zip((str(i.name) for i in name_inputs(roles.inputs, len(x.columns))), x.columns, strict=True)
            ),
            [],
            None,
        )
    if names := roles.input_names:
        found, notices = line_up(x, names, ())[1], list(x.notices)
        kept, chosen = list(found.values()), [(names[n], column) for n, column in found.items()]
        status = find_status(x, {column.position for column in kept})[0]
        message = "Columns that were not used: {}."
    else:
        (status, marks), notices = find_status(x, ()), []
        skips = {
            c.position: Skip("groups") if c is groups and is_label(c) else why_skipped(c, x)
            for c in x.columns
        }
        skips |= {column.position: Skip("status") for column in marks}
        kept = [c for c in x.columns if not skips[c.position]]
        if not 0 < len(roles.inputs or ()) == len(kept):
            kept = [c for c in x.columns if not (skip := skips[c.position]) or skip.is_category]
            sound = [column for column in kept if skips[column.position] or not column.contents.fault]
            odd = unsuitable(sound, (), status.failed if status else np.zeros(x.height, dtype=bool))
            kept = [column for column in kept if column.position not in odd] or kept
        if not kept:
            raise InputError("no_inputs", "No column of x can be an input. Choose them with `inputs`.")
        chosen = [(c.heading.name or f"x{n}", c) for n, c in enumerate(kept, 1)]
        message = "Not taken as inputs: {}. To use one, list it in `inputs`."
    used = {column.position for column in kept}
    if unused := [column for column in x.columns if column.position not in used]:
        notices.append(Notice("columns_ignored", message.format(describe_columns(unused))))
    return chosen, notices, status


def _training_results(y: Values, names: Sequence[str] | None) -> tuple[Query, list[Output]]:
    if not isinstance(y, Table):
        results = Query(x=as_rows(y, "y").copy())
    elif names:
        units = [column.heading.unit if column else None for column in match_names(names, y.columns)]
        return query_columns(y, names, units), list(map(Output, names, units))
    else:
        results = Query(x=np.stack(list(map(y.numbers, y.columns)), axis=1))
        if y.named:
            return results, [Output(column.heading.name, column.heading.unit) for column in y.columns]
    return results, list(map(Output, name_outputs(names, results.x.shape[1])))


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
