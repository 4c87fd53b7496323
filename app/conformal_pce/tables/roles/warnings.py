"""What the user must hear about the roles that training gave to a table's columns."""

from collections.abc import Sequence

from conformal_pce.common.codes import Severity
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.matching import describe_columns
from conformal_pce.tables.roles.selection import reference
from conformal_pce.tables.roles.skips import Skip, counts_up, is_remark, looks_like_identifier
from conformal_pce.tables.table import Column, Table, about, about_outputs

_MOST_SPELT_OUT = 20

Chosen = list[tuple[str, Column]]


def assume_output(table: Table, xs: Chosen, output: tuple[str, Column], skips: dict[int, Skip]) -> Notice:
    """Announce the output, and the skipped columns after it, of which one may be the real one."""
    name, chosen = output
    inputs = {column.position for _, column in xs}
    later = table.columns[chosen.position :]
    skipped = [column for column in later if column.position in skips and column.position not in inputs]
    for column in skipped:
        meant_as_data = (column.heading.name or not table.named) and not is_remark(column)
        if meant_as_data and skips[column.position].reason == "empty":
            raise InputError(
                "empty_output",
                f"The {column.label} stands where the results should be, and has no values. Fill it in "
                "(save a workbook from a spreadsheet, so that its formulas have values), or set `outputs` "
                "to the column of the results.",
                **about_outputs([column.name]),
            )
    after = f" Columns after it that were skipped: {describe_columns(skipped)}." if skipped else ""
    return Notice(
        "output_assumed",
        f"The last column of numbers, {quote(name)}, was taken as the output.{after} "
        "Set `outputs` to choose.",
        **about_outputs([name]),
    )


def unused_columns(usable: Sequence[Column], chosen: Chosen, severity: Severity) -> list[Notice]:
    """Name the columns of numbers that the user's own list of inputs, or the file's marks, leave out."""
    used = {column.position for _, column in chosen}
    unused = [column for column in usable if column.position not in used]
    if not unused:
        return []
    message = (
        f"Columns of numbers that were not used: {describe_columns(unused)}. Add any that affect the result "
        "to `inputs`, and the others to `ignore`."
    )
    subject = about(column.name for column in unused)
    return [Notice("columns_ignored", message, severity=severity, **subject)]


def input_warnings(
    table: Table, xs: Chosen, ys: Chosen, skips: dict[int, Skip], ignored: Sequence[Column] | None
) -> list[Notice]:
    """Say where the inputs that were taken by default may be too few or too many.

    A remedy adds a column to those that are `ignored` already. None means that no more can be left out.
    """
    used = {column.position for _, column in xs + ys}
    notices = [skip.notice for position, skip in skips.items() if skip.notice and position not in used]
    has_others = len(xs) > 1

    def leave_out(column: Column) -> dict[str, list[str]] | None:
        if ignored is None or not has_others:
            return None
        return {"ignore": [reference(left_out, table) for left_out in (*ignored, column)]}

    for name, column in xs:
        if looks_like_identifier(column):
            message = (
                f"{quote(name)} is named like an identifier but does not count, so it was kept as an input. "
                "If it is one, put it in `ignore`."
            )
            notices.append(Notice("input_named_like_id", message, remedy=leave_out(column), **about([name])))
        elif has_others and counts_up(column.values):
            message = (
                f"{quote(name)} counts the rows, and was kept as an input. If it is a run number, put its "
                "name in `ignore`."
            )
            notices.append(Notice("input_counts_rows", message, remedy=leave_out(column), **about([name])))
    return notices + _inputs_among_results(xs, ys)


def status_warnings(chosen: Chosen, skips: dict[int, Skip]) -> list[Notice]:
    """Of what is said about skipped columns, this matters even to a user who listed the inputs."""
    used = {column.position for _, column in chosen}
    notices = (skip.notice for position, skip in skips.items() if position not in used)
    return [notice for notice in notices if notice and notice.code == "runs_marked_failed"]


def result_warnings(table: Table, likely: Chosen, ys: Chosen) -> list[Notice]:
    """Name the inputs that look like results, and give the `outputs` that would make them so."""
    if not likely:
        return []
    columns = [column for _, column in likely + ys]
    listed = [reference(column, table) for column in columns]
    numbers = {column.position: number for number, column in enumerate(table.counted, 1)}
    first = numbers.get(columns[0].position, 0)
    last = numbers.get(columns[-1].position, 0)
    if len(columns) > _MOST_SPELT_OUT and first and last - first == len(columns) - 1:
        listed = [f"{first}-{last}"]
    names = [name for name, _ in likely]
    message = (
        f"{quote_all(names)} can be predicted from the columns before, as results can. A result that is "
        "taken as an input makes the model look better than it is, so list every result in `outputs`."
    )
    return [Notice("input_looks_like_result", message, remedy={"outputs": listed}, **about(names))]


def _inputs_among_results(xs: Chosen, ys: Chosen) -> list[Notice]:
    """Inputs stand together, before or after the results. One that an output cuts off may be a result."""
    first = min(column.position for _, column in xs)
    cuts = [column.position for _, column in ys if column.position > first]
    if not cuts:
        return []
    cut = min(cuts)
    late = [name for name, column in xs if column.position > cut and not column.contents.is_text]
    if not late:
        return []
    message = (
        f"Columns to the right of an output were taken as inputs: {quote_all(late)}. Put any that are "
        "results in `outputs` or `ignore`, or else list all the `inputs`."
    )
    return [Notice("input_after_output", message, **about(late))]
