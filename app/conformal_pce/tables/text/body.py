"""Collects the rows of a file or sheet into columns of numbers, a batch at a time."""

from collections.abc import Iterable, Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, listing, quote
from conformal_pce.errors import InputError
from conformal_pce.tables.table import Budget, Column, Table, no_rows
from conformal_pce.tables.text.blocks import Blocks
from conformal_pce.tables.text.cells import is_number, is_word
from conformal_pce.tables.text.column_parser import ColumnParser, Decimal
from conformal_pce.tables.text.joins import Joins
from conformal_pce.tables.text.layout import TextLayout
from conformal_pce.tables.text.lines import COMMENT_MARKS, Line
from conformal_pce.tables.text.summaries import count_footer, count_leading, find_labelled

# This many last lines wait in case they are a footer. More find a longer one, but are handled one by one.
_FOOTER_LINES = 30
_MOST_REPORTED = 100


class Body:
    """Takes the lines below the heading in order, and gives a `Table`."""

    def __init__(self, layout: TextLayout, decimal: Decimal, budget: Budget) -> None:
        self.width = len(layout.headings)
        self._layout = layout
        self._budget = budget
        self._parsers = [ColumnParser(decimal) for _ in layout.headings]
        self._repeats = {_signature(line) for line in layout.above}
        self._joins = Joins(layout)
        self._blocks = Blocks(layout.above, decimal, budget)
        # These grow in place, whereas joining a list of batches would hold the table twice.
        self._values = bytearray()
        self._numbers = bytearray()
        self._height = 0
        self._held: list[Line] = []
        self._short: list[int] = []
        self._skipped: list[int] = []
        self._labelled: dict[int, str] = {}
        self._invalidated: list[int] = []
        self._gaps: list[int] = []
        self._passed_over = 0

    def add_numbers(self, values: FloatArray, first_line: int) -> None:
        """Add consecutive lines that hold nothing but numbers."""
        self._convert(self._held)
        self._held = []
        self._store(values, np.arange(first_line, first_line + len(values), dtype=np.int64))
        for parser in self._parsers:
            parser.filled = True

    def add_lines(self, lines: Iterable[Line]) -> None:
        """Add lines of any kind. The last few wait, since they may be a footer."""
        rows = self._held + [line for line in lines if self._is_plain(line) or self._is_row(line)]
        if self._budget.for_training and not self._height:
            leading = count_leading(rows)
            self._skipped += [line.number for line in rows[:leading]]
            rows = rows[leading:]
        self._convert(rows[:-_FOOTER_LINES])
        self._held = rows[-_FOOTER_LINES:]

    def finish(self, source: dict[str, object], notices: Sequence[Notice] = ()) -> Table:
        """`source` is what the caller knows of how the file was read."""
        kept = len(self._held)
        if self._budget.for_training:
            below_first_row = self._held if self._height else self._held[1:]
            kept -= count_footer(below_first_row, self._layout.shape, self._labelled.values())
        self._skipped += [line.number for line in self._held[kept:]]
        self._convert(self._held[:kept])
        if not self._height:
            raise no_rows("The file has no rows of data.")
        layout = self._layout
        numbers = np.frombuffer(self._numbers, np.int64)
        self._joins.check(int(numbers[-1]))
        heading_lines = (layout.header_line, layout.unit_line)
        skipped = [line.number for line in layout.above if line.number not in heading_lines]
        skipped += sorted(self._skipped)
        source = source | {
            "header_line": layout.header_line,
            "unit_line": layout.unit_line,
            "skipped_lines": skipped[:_MOST_REPORTED],
        }
        table = Table(
            self._columns(),
            RowLabels(numbers, "line"),
            source,
            (*notices, *layout.notices, *self._line_notices(numbers)),
            np.array(self._short, dtype=np.int64),
            self._find_gaps(numbers),
        )
        return self._blocks.extend(table, numbers)

    def _is_plain(self, line: Line) -> bool:
        """A quick test that passes nearly every row of data, and no other line."""
        cells = line.cells
        if len(cells) < self.width or not self._layout.shape.numeric:
            return False
        probe = cells[self._layout.shape.numeric[0]]
        return (
            probe[-1:].isdigit()
            and probe[0] in "0123456789-+. "
            and not cells[0].lstrip().startswith(COMMENT_MARKS)
        )

    def _is_row(self, line: Line) -> bool:
        if not line.filled:
            # Bare separators, or an empty line of a single column, are how tools write missing values.
            if self.width == 1 or (len(line.cells) == self.width and line.text.strip()):
                self._gaps.append(line.number)
        elif line.is_comment:
            if "invalidated" in line.text:
                self._invalidated.append(line.number)
            if len(line.cells) == self.width and self._layout.shape.count_numbers(line.cells):
                self._skipped.append(line.number)
        elif _signature(line) in self._repeats or line.is_decoration:
            if len(line.cells) >= self.width > 1:
                self._skipped.append(line.number)
        elif len(line.cells) < self.width and all(map(is_word, line.filled)):
            self._skipped.append(line.number)
            self._gaps.append(line.number)
        else:
            return True
        self._joins.add(line, self._blocks.add(line))
        self._passed_over += 1
        self._budget.check_idle(self._passed_over)
        return False

    def _find_gaps(self, numbers: IntArray) -> tuple[int, ...]:
        # Python's csv module on Windows often leaves an empty line after every row.
        if self.width == 1 and len(numbers) > 1 and (np.diff(numbers) == 2).all():
            return ()
        return tuple(number for number in self._gaps if number < numbers[-1])

    def _convert(self, rows: Sequence[Line]) -> None:
        if not rows:
            return
        self._budget.check(self._height + len(rows), self.width)
        if self._budget.for_training:
            self._labelled |= find_labelled(rows)
        cells = [
            line.cells if len(line.cells) == self.width else self._even(line, row)
            for row, line in enumerate(rows, self._height)
        ]
        columns = zip(self._parsers, zip(*cells, strict=True), strict=True)
        parsed = [parser.read(column, self._height) for parser, column in columns]
        numbers = np.array([line.number for line in rows], dtype=np.int64)
        self._store(np.stack(parsed, axis=1), numbers)

    def _even(self, line: Line, row: int) -> list[str]:
        surplus = Line(0, line.cells[self.width :]).filled
        if surplus:
            advice = "A comma inside a number needs quotes" if is_number(surplus[0]) else "Text needs quotes"
            raise InputError(
                "ragged_row",
                f"Line {line.number} has {len(line.cells)} cells, but the table has {self.width} columns: "
                f"{quote(surplus[0])} is left over. {advice} if it would split the cell.",
                rows=[row],
            )
        if len(line.cells) < self._layout.shape.needed:
            self._short.append(row)
        return line.cells[: self.width] + [""] * (self.width - len(line.cells))

    def _store(self, values: FloatArray, numbers: IntArray) -> None:
        self._height += len(values)
        self._budget.check(self._height, self.width)
        self._values += values.tobytes()
        self._numbers += numbers.tobytes()

    def _columns(self) -> tuple[Column, ...]:
        """The columns, without the margins that spreadsheets and trailing delimiters leave."""
        headings = self._joins.headings
        used = [index for index, parser in enumerate(self._parsers) if parser.filled or headings[index].name]
        values = np.frombuffer(self._values, np.float64).reshape(self._height, self.width)
        return tuple(
            self._parsers[index].column(position, headings[index], values[:, index])
            for position, index in enumerate(range(used[0], used[-1] + 1), 1)
        )

    def _line_notices(self, row_lines: IntArray) -> list[Notice]:
        notices = []
        if self._skipped:
            message = f"Lines left out as comments, headings or totals: {_list_lines(self._skipped)}."
            notices.append(Notice("lines_skipped", message))
        if self._labelled:
            lines = sorted(self._labelled)
            message = (
                f"Lines labelled like statistics were kept as runs: {_list_lines(lines)}. "
                "Delete any that are not runs."
            )
            rows = np.searchsorted(row_lines, lines).tolist()
            notices.append(Notice("summary_rows_kept", message, rows=rows))
        if self._invalidated:
            message = (
                f"Line {self._invalidated[-1]} says that results were invalidated, but all rows were read."
            )
            notices.append(Notice("results_invalidated", f"{message} Delete any that are out of date."))
        return notices


def _list_lines(numbers: list[int]) -> str:
    return listing([str(number) for number in sorted(numbers)[:_MOST_REPORTED]], len(numbers))


def _signature(line: Line) -> tuple[str, ...]:
    return tuple(cell.strip(" \ufeff").casefold() for cell in line.filled)
