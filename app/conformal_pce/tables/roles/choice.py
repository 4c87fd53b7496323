"""Picks the inputs and outputs from what the caller listed, what the file marks, and the defaults."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from conformal_pce.common.messages import quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.levels import holds_labels
from conformal_pce.tables.matching import describe_columns, duplicate_error
from conformal_pce.tables.roles.marks import marked_columns
from conformal_pce.tables.roles.selection import find, select
from conformal_pce.tables.roles.skips import Skip
from conformal_pce.tables.roles.warnings import Chosen
from conformal_pce.tables.table import Column, Table, about


def choose(
    table: Table,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    skips: Mapping[int, Skip],
    count: int,
) -> tuple[Chosen, Chosen, bool]:
    """Return the inputs, the outputs, and whether those were a guess. `count` inputs were listed."""
    marked_inputs, marked_results = marked_columns(table)
    offered = marked_inputs if marked_inputs and not inputs else table.columns
    offer = _Offer.of(table, offered, marked_results, skips, count)
    pick = _choose_by_name if table.named else _choose_by_position
    xs, ys = pick(table, inputs or None, outputs or None, offer)
    assumed = not (outputs or offer.results)
    return xs, ys, assumed


def choose_inputs(table: Table, skips: Mapping[int, Skip], count: int) -> Chosen:
    """Return the default inputs of a table whose results come apart from it."""
    offer = _Offer.of(table, table.columns, (), skips, count)
    return _named(offer.inputs(()))


def without(columns: Sequence[Column], others: Sequence[Column]) -> list[Column]:
    """Return the columns that are not among the others."""
    taken = {column.position for column in others}
    return [column for column in columns if column.position not in taken]


@dataclass(frozen=True)
class _Offer:
    """The `usable` columns of numbers, those marked as `results`, and the two kinds of default inputs."""

    usable: list[Column]
    results: list[Column]
    numbers: list[Column]
    categories: list[Column]
    count: int

    @classmethod
    def of(
        cls,
        table: Table,
        offered: Sequence[Column],
        marked: Sequence[Column],
        skips: Mapping[int, Skip],
        count: int,
    ) -> "_Offer":
        """Inputs are sought among the `offered` columns. The file has `marked` some as results."""
        usable = [column for column in table.columns if column.position not in skips]
        results = [column for column in marked if column.position not in skips]
        numbers = [column for column in offered if column.position not in skips]
        skipped = [column for column in offered if column.position in skips]
        categories = [column for column in skipped if skips[column.position].is_category]
        return cls(usable, results, without(numbers, marked), without(categories, marked), count)

    def inputs(self, ys: Sequence[Column]) -> list[Column]:
        """A list of `count` inputs that fits the numbers alone was written with no thought of categories."""
        numbers = without(self.numbers, ys)
        categories = [] if self.count == len(numbers) > 0 else without(self.categories, ys)
        return sorted([*numbers, *categories], key=lambda column: column.position)


def _choose_by_name(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, offer: _Offer
) -> tuple[Chosen, Chosen]:
    xs = select(table, inputs or (), offer.usable, "inputs")
    if outputs:
        ys = select(table, outputs, offer.usable, "outputs")
    else:
        ys = without(offer.results, xs) or without(offer.usable, xs)[-1:]
    return _named(xs or offer.inputs(ys)), _named(ys)


def _named(columns: Sequence[Column]) -> Chosen:
    return [(column.name, column) for column in columns]


def _choose_by_position(
    table: Table, inputs: Sequence[str] | None, outputs: Sequence[str] | None, offer: _Offer
) -> tuple[Chosen, Chosen]:
    """Names that refer to no column label the columns in order: inputs first, outputs last."""
    usable = offer.usable
    matches = find(table, inputs or (), usable)
    xs = [column for column in matches if column] if all(matches) else []
    if outputs and all(find(table, outputs, usable)):
        ys = select(table, outputs, usable, "outputs")
    else:
        output_count = len(outputs) if outputs else 1
        ys = offer.results or without(usable, xs)[-output_count:]
    rest = offer.inputs(ys)
    new_names = inputs if inputs and not xs else ()
    if len(rest) < len(new_names) == len(table.columns) - len(ys):
        rest = without(table.columns, ys)  # What looked like a run number or a label has been given a name.
    inputs_fit = not new_names or len(new_names) == len(rest)
    outputs_fit = not outputs or len(outputs) == len(ys)
    if not (inputs_fit and outputs_fit):
        names = [*(inputs or ()), *(outputs or ())]
        raise InputError(
            "unknown_column",
            f"The file has no names and {len(rest) + len(ys)} columns of data, which does not fit "
            f"{quote_all(names)}. Name every column in order, or choose columns by position, counted from 1.",
        )
    return _label(xs or rest, inputs, "x"), _label(ys, outputs, "y")


def _label(columns: Sequence[Column], names: Sequence[str] | None, letter: str) -> Chosen:
    """Only the numbers are counted, so that a column of text does not change their names."""
    position = r"\s*\d+\s*" if letter == "x" else r"\s*x?\d+\s*"
    if names and not all(re.fullmatch(position, name) for name in names):
        return list(zip(names, columns, strict=True))
    if letter == "y" and len(columns) == 1:
        return [("y", columns[0])]
    default_names = (f"{letter}{index}" for index in range(1, len(columns) + 1))
    chosen = []
    for column in columns:
        name = column.name if holds_labels(column) else next(default_names)
        chosen.append((name, column))
    return chosen


def check_choice(xs: Chosen, ys: Chosen) -> None:
    """Refuse a choice that lacks inputs or outputs, or uses a column or a name twice."""
    if not xs or not ys:
        usable = describe_columns([column for _, column in xs + ys]) or "none"
        raise InputError(
            "too_few_columns",
            f"Training needs an input and an output, and the usable columns of numbers are: {usable}. "
            "Choose columns with `inputs` and `outputs`, or set `delimiter` if they were not told apart.",
        )
    by_name: defaultdict[str, list[Column]] = defaultdict(list)
    seen: set[int] = set()
    for name, column in xs + ys:
        if column.position in seen:
            message = f"The {column.label} is chosen twice. Give it one role."
            raise InputError("duplicate_column", message, **about([column.name]))
        seen.add(column.position)
        by_name[name].append(column)
    for name, columns in by_name.items():
        if len(columns) > 1:
            raise duplicate_error(name, columns)
