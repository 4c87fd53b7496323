"""Refuses a file that was joined from several whose headers differ."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError
from conformal_pce.tables.names import fold, headings_of
from conformal_pce.tables.table import Heading, about
from conformal_pce.tables.text.header import find_header
from conformal_pce.tables.text.header_lines import numbered_names, resolve_aliases
from conformal_pce.tables.text.layout import TextLayout
from conformal_pce.tables.text.lines import Line
from conformal_pce.tables.units import same_unit

# This many lines are kept between rows of data. More find a header above longer remarks, and take more time.
_MOST_LINES = 50
_RUN_NUMBER = re.compile(r" \(\d+\)")


class Joins:
    """Reads each stretch of lines between rows of data as the top of a file is read."""

    def __init__(self, layout: TextLayout) -> None:
        self._layout = layout
        self._names = {heading.name for heading in layout.headings} - {""}
        self._folded = set(map(fold, self._names))
        self._in_comment = any(line.is_comment and line.number == layout.header_line for line in layout.above)
        self._stretch: deque[Line] = deque(maxlen=_MOST_LINES)
        self._judged: list[list[str]] = []
        self._end = 0
        self._new_block = False
        self.headings = list(layout.headings)

    def add(self, line: Line, new_block: bool) -> None:
        """Take the next line that is no row of data. One that changes a parameter starts a `new_block`."""
        if line.number > self._end + 1:
            self.check(line.number - 1)
            self._new_block = False
        self._new_block |= new_block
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
        cells = [line.cells for line in lines]
        if cells == self._judged:
            return
        self._judged = cells
        if header := find_header(lines, self._layout.shape):
            headings = resolve_aliases(headings_of(header.names, header.units), lines)
            self._compare(headings, header.line)
        elif names := numbered_names(lines, self._layout.shape.width):
            self._compare(headings_of(names), lines[-1])

    def _compare(self, headings: Sequence[Heading], line: Line) -> None:
        shared = sum(fold(heading.name) in self._folded for heading in headings)
        # Where names are not written as comments, a comment with other words is a remark.
        if not self._in_comment and 2 * shared < len(self._folded):
            return
        for position, (old, new) in enumerate(zip(self._layout.headings, headings, strict=False), 1):
            if not old.name or not self._differ(old, new):
                continue
            if self._new_block and not self._differ(_unnumbered(old), _unnumbered(new)):
                self.headings[position - 1] = _unnumbered(old)
            else:
                raise InputError(
                    "header_changed",
                    f"Line {line.number} reads as another header: column {position} is {_shown(new)} there, "
                    f"but {_shown(old)} at the top. Give all the rows the same columns and units, and then "
                    "delete that line. If it is a remark, delete it.",
                    **about([old.name]),
                )

    def _differ(self, old: Heading, new: Heading) -> bool:
        retyped = new.name != old.name
        if retyped and new.written != old.written:
            moved = new.name in self._names
            if moved or fold(new.name) != fold(old.name):
                return True
        return bool(old.unit and new.unit and not same_unit(new.unit, old.unit, retyped))


def _unnumbered(heading: Heading) -> Heading:
    """Each block may put its own number in a name, as in "gain (3)"."""
    name = _RUN_NUMBER.sub("", heading.name)
    written = _RUN_NUMBER.sub("", heading.written)
    return replace(heading, name=name, written=written)


def _shown(heading: Heading) -> str:
    return quote(f"{heading.name} [{heading.unit}]" if heading.unit else heading.name)
