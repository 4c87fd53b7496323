"""Makes columns of the parameters that a file states above each block of rows, as in "# width=2"."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from conformal_pce.common.arrays import IntArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.tables.names import fold, split_heading
from conformal_pce.tables.table import Budget, Column, Table, about
from conformal_pce.tables.text.cells import is_number, split_quantity
from conformal_pce.tables.text.column_parser import ColumnParser, Decimal
from conformal_pce.tables.text.lines import TECPLOT, Line

_WORD = r"[^\W\d][\w.]{0,80}+"
_ASSIGNMENT = re.compile(
    rf"(?<![\w.])(?P<words>(?:{_WORD} ){{0,3}})(?P<name>{_WORD}(?: ?[\[(][^\[\]()=]{{1,20}}[\])])?)"
    r'(?P<sign>\s{0,40}[=:]\s{0,40})(?P<value>"[^"]{0,200}"|(?:[^\s,;{}()="]|,(?=\d)){1,200}+)(?!\s{0,40}=)'
    r"(?P<unit> [^\s,;{}=]{1,20}+(?=\s{0,40}(?:[,;}]|$)))?"
)
# Of Tecplot's keywords these describe a run, and the others the file.
_ZONE_TITLE = re.compile(r'\bT\s{0,9}=\s{0,9}"([^"]{0,200})"', re.I)
_ZONE_VALUE = re.compile(r'\bSOLUTIONTIME ?= ?[^\s,]+|(?<=AUXDATA )\w+ ?= ?"[^"]{0,200}"', re.I)
_ZONE_SIZE = re.compile(r"I=|VARIABLES", re.I)
_BATCH_CELLS = 20_000


class Blocks:
    """A parameter keeps its value until a later line states another."""

    def __init__(self, above: Iterable[Line], decimal: Decimal, budget: Budget) -> None:
        self._decimal = decimal
        self._budget = budget
        self._changes: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
        self._count = 0
        self._titles: list[str] = []
        for line in above:
            self.add(line)

    def add(self, line: Line) -> bool:
        """Take a line that is no row of data, and return whether it changes a parameter."""
        count_before = self._count
        text = line.text.strip().removeprefix('"') or "; ".join(line.filled)
        if TECPLOT.match(text) or _ZONE_SIZE.match(text):
            titles = _ZONE_TITLE.findall(text)
            self._titles = list(dict.fromkeys(self._titles + titles))[:2]
            text = "; ".join([*titles, *_ZONE_VALUE.findall(text)])
        for name, value in _assignments(text):
            changes = self._changes[name]
            if not changes or changes[-1][1] != value:
                changes.append((line.number, value))
                self._count += 1
                self._budget.limits.check("query_rows", self._count, "parameters in comments")
        return self._count > count_before

    def extend(self, table: Table, lines: IntArray) -> Table:
        """Put the parameters that vary before the columns of the table, whose rows are on these `lines`."""
        taken_names = {fold(column.heading.name) for column in table.columns}
        columns: list[Column] = []
        late: list[str] = []
        starts = np.zeros(table.height, dtype=bool)
        for name, changes in self._changes.items():
            change_lines = [number for number, _ in changes]
            among_rows = any(lines[0] < number < lines[-1] for number in change_lines)
            if len(changes) < 2 or not among_rows or fold(split_heading(name).name) in taken_names:
                continue
            if change_lines[0] > lines[0]:
                late.append(name)
                continue
            self._budget.check(table.height, len(table.columns) + len(columns) + 1)
            places = np.searchsorted(change_lines, lines) - 1
            starts[1:] |= np.diff(places) > 0
            texts = [value for _, value in changes]
            columns.append(self._column(len(columns) + 1, name, texts, places))
        notices = (*table.notices, *_notices(columns, late, self._titles))
        if not columns:
            return replace(table, notices=notices)
        moved = [replace(column, position=column.position + len(columns)) for column in table.columns]
        return replace(table, columns=(*columns, *moved), notices=notices, blocks=np.cumsum(starts))

    def _column(self, position: int, name: str, texts: list[str], places: IntArray) -> Column:
        # Parameters may be written with points above rows that have decimal commas.
        pointed = not self._decimal.stated and any("." in text for text in texts)
        parser = ColumnParser(Decimal() if pointed else self._decimal)
        batches = []
        for start in range(0, len(places), _BATCH_CELLS):
            cells = [texts[place] for place in places[start : start + _BATCH_CELLS].tolist()]
            batches.append(parser.read(cells, start))
        heading = replace(split_heading(name), is_parameter=True)
        return parser.column(position, heading, np.concatenate(batches))


def _assignments(text: str) -> Iterator[tuple[str, str]]:
    if "=" not in text and ":" not in text:
        return
    for match in _ASSIGNMENT.finditer(text):
        value = match["value"].strip('"')
        if match["unit"] and split_quantity(value + match["unit"]):
            value += match["unit"]
        # A colon also follows the start of a remark, so it counts only before a number.
        if "=" in match["sign"] or is_number(value) or split_quantity(value):
            name = match["name"] if match["sign"] == "=" else match["words"] + match["name"]
            yield name, value


def _notices(columns: list[Column], late: list[str], titles: list[str]) -> Iterator[Notice]:
    if columns:
        names = [column.name for column in columns]
        message = f"The lines above each block of rows gave the columns {quote_all(names)}."
        yield Notice("block_parameters", message, **about(names))
    elif len(titles) > 1:
        yield Notice(
            "block_parameters_ignored",
            f"The zones were read as one table, without their titles, such as {quote_all(titles)}. If these "
            'stand for an input, state it in each title, as in ZONE T="angle=2".',
        )
    if late:
        yield Notice(
            "block_parameters_ignored",
            f"Comments among the rows change {quote_all(late)}, but none gives a value for the first rows, "
            "so they were left out. If they are inputs, state them above every block.",
            **about(split_heading(name).name for name in late),
        )
