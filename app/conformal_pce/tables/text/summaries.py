"""Finds the rows above and below the runs that sum them up."""

import re
from collections.abc import Sequence
from itertools import takewhile

from conformal_pce.tables.text.cells import is_word
from conformal_pce.tables.text.header_lines import Shape
from conformal_pce.tables.text.lines import Line

_STATISTIC = re.compile(
    r"(?:grand )?(?:totals?|sum|mean|average|avg|median|std|st(?:d|andard)?[ ._]*dev(?:iation)?|sd|variance"
    r"|count|summe|gesamt|mittelwert|moyenne|somme)[.:]?",
    re.I,
)
# These also label real runs, at the corners of a design.
_EXTREME = re.compile(r"(?:min|max)(?:imum)?[.:]?|\d\d%", re.I)


def count_leading(rows: Sequence[Line]) -> int:
    """Count the first rows that are labelled as statistics, if any other rows follow."""
    labels = list(takewhile(_is_summary, map(_label, rows)))
    return 0 if len(labels) == len(rows) or all(label.endswith("%") for label in labels) else len(labels)


def count_footer(rows: Sequence[Line], shape: Shape) -> int:
    """Count the last rows that are remarks, or statistics of the rows above them."""
    footer, pending = 0, 0
    for line in reversed(rows):
        label = _label(line)
        among_numbers = line.cells.index(line.filled[0]) in shape.numeric
        remark = among_numbers and is_word(label) and not any(map(str.isdigit, label[:1]))
        if _STATISTIC.fullmatch(label) or (
            remark and (_EXTREME.fullmatch(label) or 2 * shape.count_numbers(line.cells) < len(shape.numeric))
        ):
            footer, pending = footer + pending + 1, 0
        elif _EXTREME.fullmatch(label):
            pending += 1
        else:
            break
    return footer + pending if footer else 0


def find_labelled(rows: Sequence[Line]) -> list[int]:
    """The numbers of the lines that are labelled Min, Mean or the like."""
    labels = ((line.number, _label(line)) for line in rows if not line.cells[0][-1:].isdigit())
    return [number for number, label in labels if _is_summary(label) and not label.endswith("%")]


def _is_summary(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label) or _EXTREME.fullmatch(label))


def _label(line: Line) -> str:
    return line.cells[0].strip() or line.filled[0].strip()
