"""Finds the rows above and below the runs that sum them up."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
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
    if labels and _are_levels(labels, find_labelled(rows).values()):
        return 0
    if len(labels) == len(rows) or all(label.endswith("%") for label in labels):
        return 0
    return len(labels)


def count_footer(rows: Sequence[Line], shape: Shape, earlier: Iterable[str]) -> int:
    """Count the last rows that are remarks, or statistics of the rows above. Some had `earlier` labels."""
    seen = [*earlier, *find_labelled(rows).values()]
    footer = 0
    pending = 0
    for line in reversed(rows):
        label = _label(line)
        among_numbers = line.cells.index(line.filled[0]) in shape.numeric
        if not among_numbers and _are_levels([label], seen):
            break
        if _STATISTIC.fullmatch(label) or (among_numbers and _is_remark(line, label, shape)):
            footer += pending + 1
            pending = 0
        elif _EXTREME.fullmatch(label):
            pending += 1
        else:
            break
    return footer + pending if footer else 0


def _is_remark(line: Line, label: str, shape: Shape) -> bool:
    """Whether a line whose `label` stands in a column of numbers is no run."""
    if not is_word(label) or label[:1].isdigit():
        return False
    if _EXTREME.fullmatch(label):
        return True
    return 2 * shape.count_numbers(line.cells) < len(shape.numeric)


def find_labelled(rows: Sequence[Line]) -> dict[int, str]:
    """The labels that are like Min or Mean, by the numbers of their lines."""
    labels = ((line.number, _label(line)) for line in rows if not line.cells[0][-1:].isdigit())
    return {number: label for number, label in labels if _is_summary(label) and not label.endswith("%")}


def _are_levels(labels: Iterable[str], seen: Iterable[str]) -> bool:
    """A statistic stands at most above and below the runs, so a more frequent label is a level."""
    counts = Counter(seen)
    return any(counts[label] > 2 for label in labels)


def _is_summary(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label) or _EXTREME.fullmatch(label))


def _label(line: Line) -> str:
    return line.cells[0].strip() or line.filled[0].strip()
