"""A line of a file or a sheet, and the kinds of line that hold no data."""

import re
from typing import NamedTuple

from conformal_pce.tables.text.cells import is_word

COMMENT_MARKS = ("#", "%", "!", "//")
_RULE = re.compile(r"[-=_+:|~ ]*(?:---|===|___|:-|-:)[-=_+:|~ ]*|```\w*|~~~|\)")
TECPLOT = re.compile(
    r"(?:TITLE|DT|DATAPACKING|STRANDID|SOLUTIONTIME)\s*=|ZONE\b.*=|(?:I|N|Nodes)=.*ZONETYPE"
    r"|(?:DATASET)?AUXDATA .*=",
    re.I,
)
"""The start of a line of Tecplot's keywords."""


class Line(NamedTuple):
    """`number` counts from 1. `text` is the line as written, and is empty for a row of a sheet."""

    number: int
    cells: list[str]
    text: str = ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip(" \t\0\x1a\xa0\ufeff")]

    @property
    def is_comment(self) -> bool:
        """A line that starts with #N/A, or with a run number such as #7, is data."""
        first = self.cells[0].strip() if self.cells else ""
        if not (self.text.lstrip() or first).startswith(COMMENT_MARKS):
            return False
        if re.fullmatch(r"#\d+", first) and len(self.cells) > 1:
            return False
        if is_word(first):
            return True
        if first.strip("#"):
            return False
        # A spreadsheet fills a cell that is too narrow with ###.
        rest = self.cells[1:]
        return not rest or any(map(is_word, rest))

    @property
    def is_decoration(self) -> bool:
        """A ruled line, a code fence, or a keyword line of Tecplot or LTspice."""
        if ("," in self.text or ";" in self.text) and not any(map(is_word, self.cells)):
            return False  # In CSV, ---,--- is a row of missing values.
        text = " ".join(self.filled)[:2000].strip()
        return bool(
            _RULE.fullmatch(text) or TECPLOT.match(text) or text.lower().startswith("step information:")
        )

    @property
    def may_be_data(self) -> bool:
        return not self.is_comment and not self.is_decoration
