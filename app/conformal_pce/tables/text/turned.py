"""Reads a table that has a column for each run and a line for each variable."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.errors import InputError
from conformal_pce.tables.names import headings_of
from conformal_pce.tables.table import Budget, Table, no_rows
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
    matches = {index: match for index, cell in enumerate(cells) if (match := _RUN.fullmatch(cell))}
    stems = {match[1] for match in matches.values()}
    if len(stems) != 1 or 0 in matches or not line.may_be_data:
        return None
    runs = range(min(matches), max(matches) + 1)
    numbers = [int(match[2]) for match in matches.values()]
    counted = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    if len(runs) != len(matches) or (stems == {None} and not counted) or any(cells[runs.stop :]):
        return None
    rows = [other for other in below if other.may_be_data and any(other.cells[runs.start : runs.stop])]
    lead = cells[: runs.start]
    stated = next((index for index, cell in enumerate(lead) if _NAMES.fullmatch(cell)), None)
    unit = next((index for index, cell in enumerate(lead) if _UNITS.fullmatch(cell)), None)
    filled = (index for index in range(runs.start) if rows and rows[0].cells[index].strip())
    name = next(filled, 0) if stated is None else stated
    names = [other.cells[name].strip() for other in rows]
    if not names or len(set(names)) < len(names) or not all(map(is_word, names)):
        return None
    # Numbered outputs beside labelled runs look the same, so something more must show which it is.
    wide = len(runs) > len(rows) > 1 and not _share_a_stem(names)
    alone = not any(is_number(cell) for other in rows for cell in other.cells[: runs.start])
    shown = stated is not None or unit is not None or (wide and alone and stems != {None})
    return RunsAcross(line, name, unit, runs) if shown else None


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
    columns: list[tuple[ColumnParser, FloatArray]] = []
    names, units = [], []
    for line in lines:
        budget.check_idle(line.number - len(columns))
        cells = line.cells + [""] * (runs.stop - len(line.cells))
        if (
            line.number <= across.line.number
            or not "".join(cells[runs.start :]).strip()
            or not line.may_be_data
        ):
            continue
        if len(line.cells) < runs.stop or "".join(cells[runs.stop :]).strip():
            raise InputError(
                "ragged_row",
                f"Line {line.number} does not have one cell for each of the {len(runs)} runs that line "
                f"{across.line.number} labels. Leave a cell empty where a value is missing.",
            )
        budget.check(len(runs), len(columns) + 1)
        names.append(cells[across.name])
        units.append("" if across.unit is None else cells[across.unit])
        parser = ColumnParser(decimal)
        columns.append((parser, parser.read(cells[runs.start : runs.stop], 0)))
    if not columns:
        raise no_rows("The file has no rows of data.")
    message = f"Line {across.line.number} labels a run in each column, so each line was read as a variable."
    lead = enumerate(across.line.cells[: runs.start])
    if others := [cell for index, cell in lead if cell.strip() and index not in (across.name, across.unit)]:
        message += f" Left out: {quote_all(others)}."
    headings = headings_of(names, units)
    return Table(
        tuple(parser.column(n + 1, headings[n], values) for n, (parser, values) in enumerate(columns)),
        RowLabels(np.array(runs, dtype=np.int64) + 1, "column"),
        source | {"header_line": across.line.number},
        (*notices, Notice("runs_in_columns", message)),
    )


def refuse_names_down_the_side(rows: Sequence[Line], shape: Shape) -> None:
    """A few long lines that each start with a name, and have none above them, may be variables or runs."""
    labels = [line.cells[0].strip() for line in rows]
    wide = len(shape.numeric) > 2 * len(rows) > 2
    if wide and all(map(is_word, labels)) and len(set(labels)) == len(labels) and not _share_a_stem(labels):
        raise InputError(
            "unsupported_layout",
            f"The runs seem to be in columns, with a line for each of {quote_all(labels)}. If so, put a line "
            "such as `Parameter,Run 1,Run 2` above them. If each line is a run, set `header` to 0.",
        )
