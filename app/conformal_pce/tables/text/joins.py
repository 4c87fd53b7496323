"""Refuses a file that was joined from several whose headers differ."""

from collections import deque
from collections.abc import Sequence

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.names import fold, headings_of
from conformal_pce.tables.table import Heading
from conformal_pce.tables.text.header import find_header
from conformal_pce.tables.text.header_lines import numbered_names, resolve_aliases
from conformal_pce.tables.text.layout import Layout
from conformal_pce.tables.text.lines import Line
from conformal_pce.tables.units import same_unit

# This many lines are kept between rows of data. More find a header above longer remarks, and take more time.
_MOST_LINES = 50


class Joins:
    """Reads each stretch of lines between rows of data as the top of a file is read."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._names = {heading.name for heading in layout.headings} - {""}
        self._folded = set(map(fold, self._names))
        self._in_comment = any(line.is_comment and line.number == layout.header_line for line in layout.above)
        self._stretch: deque[Line] = deque(maxlen=_MOST_LINES)
        self._judged: list[list[str]] = []
        self._end = 0

    def add(self, line: Line) -> None:
        """Take the next line that is no row of data."""
        if line.number > self._end + 1:
            self.check(line.number - 1)
        self._end = line.number
        if self._names and line.filled:
            self._stretch.append(line)

    def check(self, last_row: int) -> None:
        """Judge the latest stretch, if the line `last_row` shows that data follow it."""
        if not self._stretch or last_row < self._end:
            return
        lines = list(self._stretch)
        self._stretch.clear()
        # Some solvers repeat their header above every row.
        previous, self._judged = self._judged, [line.cells for line in lines]
        if previous == self._judged:
            return
        if found := find_header(lines, self._layout.shape):
            self._compare(resolve_aliases(headings_of(found.names, found.units), lines), found.line)
        elif names := numbered_names(lines, self._layout.shape.width):
            self._compare(headings_of(names), lines[-1])

    def _compare(self, headings: Sequence[Heading], line: Line) -> None:
        shared = sum(fold(heading.name) in self._folded for heading in headings)
        # Where names are not written as comments, a comment with other words is a remark.
        if not self._in_comment and 2 * shared < len(self._folded):
            return
        for position, (old, new) in enumerate(zip(self._layout.headings, headings, strict=False), 1):
            if old.name and self._differ(old, new):
                raise InputError(
                    "header_changed",
                    f"Line {line.number} reads as another header: column {position} is {_shown(new)} there, "
                    f"but {_shown(old)} at the top. Give all the rows the same columns and units, and then "
                    "delete that line. If it is a remark, delete it.",
                )

    def _differ(self, old: Heading, new: Heading) -> bool:
        retyped = new.name != old.name
        if (
            retyped
            and new.written != old.written
            and (new.name in self._names or fold(new.name) != fold(old.name))
        ):
            return True
        return bool(old.unit and new.unit and not same_unit(new.unit, old.unit, retyped))


def _shown(heading: Heading) -> str:
    return quote(f"{heading.name} [{heading.unit}]" if heading.unit else heading.name)
