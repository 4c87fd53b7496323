"""Finds the columns that a list of names refers to."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from conformal_pce.common.messages import listing, quote
from conformal_pce.errors import InputError
from conformal_pce.tables.names import clean, fold, split_heading
from conformal_pce.tables.table import Column, about

# From strict to forgiving. The third and fourth let "width [mm]" find a column "width", and the last lets
# "T" find a column that kept its brackets only because of its neighbours.
_FORMS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (clean, clean),
    (fold, fold),
    (lambda name: split_heading(name).name, clean),
    (lambda name: fold(split_heading(name).name), fold),
    (clean, lambda name: split_heading(name).name),
)


def match_names(names: Sequence[str], columns: Sequence[Column]) -> list[Column | None]:
    """Give each name its column, or None. No column serves two names, and exact matches go first."""
    matches: list[Column | None] = [None] * len(names)
    for name_form, column_form in _FORMS:
        taken = {column.position for column in matches if column}
        offers: defaultdict[str, list[Column]] = defaultdict(list)
        for column in columns:
            if column.heading.name and column.position not in taken:
                for key in {column_form(column.heading.name), column_form(column.heading.written)}:
                    offers[key].append(column)
        wanted: defaultdict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            if matches[index] is None:
                wanted[name_form(name)].append(index)
        for key, (index, *rivals) in wanted.items():
            offered = offers[key]
            if len(offered) > 1:
                raise duplicate_error(names[index], offered)
            if offered and not rivals and offered[0].position not in taken:
                matches[index] = offered[0]
                taken.add(offered[0].position)
        if all(matches):
            break
    return matches


def duplicate_error(name: str, columns: Sequence[Column]) -> InputError:
    positions = listing([str(column.position) for column in columns])
    return InputError(
        "duplicate_column",
        f"Columns {positions} all go by the name {quote(name)}. Give each its own name.",
        **about(column.heading.name or name for column in columns),
    )


def describe_columns(columns: Sequence[Column]) -> str:
    """List what a table has, for a message about what it lacks."""
    return listing([column.label.removeprefix("column ") for column in columns])
