"""Reads a table that has a column for each run and a line for each variable."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.names import headings_of, split_heading
from conformal_pce.tables.table import Budget, Table, about, no_rows
from conformal_pce.tables.text.cells import is_number, is_word
from conformal_pce.tables.text.column_parser import ColumnParser, Decimal
from conformal_pce.tables.text.header_lines import Shape
from conformal_pce.tables.text.lines import Line

_RUN = re.compile(
    r"(?:(run|case|scenario|design|design point|dp|sample|trial|variant|experiment|exp|simulation|sim|test"
    r"|point|config|configuration|lauf|versuch|fall)[ _#.-]*)?(\d{1,9})",
    re.I,
)
_NAMES = re.compile(r"(?:parameter|variable|quantity|factor|property)s?(?: names?)?", re.I)
_UNITS = re.compile(r"units?|einheit", re.I)
# The labels of the runs are sought in this many lines. More pass a longer title, and slow every read.
_FIRST_LINES = 30


@dataclass(frozen=True)
class RunsAcross:
    """The `line` that labels the runs, and the cells of each later line that hold what."""

    line: Line
    name: int
    unit: int | None
    runs: range


def find_runs_across(head: Sequence[Line]) -> RunsAcross | None:
    """Look for labels such as "Run 1, Run 2" above lines that each start with a name."""
    rows = [line for line in head if line.filled]
    for place, line in enumerate(rows[:_FIRST_LINES]):
        if across := _labels_of_runs(line, rows[place + 1 :]):
            return across
    return None


def _labels_of_runs(line: Line, below: Sequence[Line]) -> RunsAcross | None:
    cells = [cell.strip() for cell in line.cells]
    matches = {index: match for index, match in enumerate(map(_RUN.fullmatch, cells)) if match}
    stems = {match[1] for match in matches.values()}
    if len(stems) != 1 or 0 in matches or not line.may_be_data:
        return None
    runs = range(min(matches), max(matches) + 1)
    if len(runs) != len(matches) or any(cells[runs.stop :]):
        return None
    bare_numbers = stems == {None}
    if bare_numbers and not _count_up([int(match[2]) for match in matches.values()]):
        return None
    rows = [other for other in below if other.may_be_data and any(other.cells[runs.start : runs.stop])]
    if not rows:
        return None
    lead = cells[: runs.start]
    stated = _first_match(_NAMES, lead)
    unit = _first_match(_UNITS, lead)
    filled = (index for index in range(runs.start) if rows[0].cells[index].strip())
    name = next(filled, 0) if stated is None else stated
    names = [other.cells[name].strip() for other in rows]
    if len(set(names)) < len(names) or not all(map(is_word, names)):
        return None
    # Numbered outputs beside labelled runs look the same, so something more must show which it is.
    headed = stated is not None or unit is not None
    wide = len(runs) > len(rows) > 1 and not _share_a_stem(names)
    alone = not any(is_number(cell) for other in rows for cell in other.cells[: runs.start])
    if headed or (wide and alone and not bare_numbers):
        return RunsAcross(line, name, unit, runs)
    return None


def _count_up(numbers: list[int]) -> bool:
    first = numbers[0]
    return first < 2 and numbers == list(range(first, first + len(numbers)))


def _first_match(pattern: re.Pattern[str], cells: Sequence[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if pattern.fullmatch(cell)), None)


def _share_a_stem(labels: Sequence[str]) -> bool:
    return len({re.sub(r"\d+", "", label) for label in labels}) == 1


def read_turned(
    across: RunsAcross,
    lines: Iterable[Line],
    decimal: Decimal,
    budget: Budget,
    source: dict[str, object],
    notices: Sequence[Notice],
) -> Table:
    """`source` is what the caller knows of how the file was read."""
    runs = across.runs
    parsed: list[tuple[ColumnParser, FloatArray]] = []
    names = []
    units = []
    for line in lines:
        budget.check_idle(line.number - len(parsed))
        cells = line.cells + [""] * (runs.stop - len(line.cells))
        has_values = "".join(cells[runs.start :]).strip()
        if line.number <= across.line.number or not has_values or not line.may_be_data:
            continue
        if len(line.cells) < runs.stop or "".join(cells[runs.stop :]).strip():
            raise InputError(
                "ragged_row",
                f"Line {line.number} does not have one cell for each of the {len(runs)} runs that line "
                f"{across.line.number} labels. Leave a cell empty where a value is missing.",
                **about([split_heading(cells[across.name]).name]),
            )
        budget.check(len(runs), len(parsed) + 1)
        names.append(cells[across.name])
        units.append("" if across.unit is None else cells[across.unit])
        parser = ColumnParser(decimal)
        values = parser.read(cells[runs.start : runs.stop], 0)
        parsed.append((parser, values))
    if not parsed:
        raise no_rows("The file has no rows of data.")
    headings = headings_of(names, units)
    columns = [
        parser.column(index + 1, headings[index], values) for index, (parser, values) in enumerate(parsed)
    ]
    return Table(
        tuple(columns),
        RowLabels(np.array(runs, dtype=np.int64) + 1, "column"),
        source | {"header_line": across.line.number},
        (*notices, _turned_notice(across)),
    )


def _turned_notice(across: RunsAcross) -> Notice:
    message = f"Line {across.line.number} labels a run in each column, so each line was read as a variable."
    lead = across.line.cells[: across.runs.start]
    used = (across.name, across.unit)
    left_out = [cell for index, cell in enumerate(lead) if cell.strip() and index not in used]
    if left_out:
        message += f" Left out: {quote_all(left_out)}."
    return Notice("runs_in_columns", message)


def refuse_names_down_the_side(rows: Sequence[Line], shape: Shape) -> None:
    """A few long lines that each start with a name, and have none above them, may be variables or runs."""
    labels = [line.cells[0].strip() for line in rows]
    wide = len(shape.numeric) > 2 * len(rows) > 2
    distinct = len(set(labels)) == len(labels)
    if wide and distinct and all(map(is_word, labels)) and not _share_a_stem(labels):
        raise InputError(
            "unsupported_layout",
            f"The runs seem to be in columns, with a line for each of {quote_all(labels)}. If so, put a line "
            "such as `Parameter,Run 1,Run 2` above them. If each line is a run, set `header` to 0.",
        )
