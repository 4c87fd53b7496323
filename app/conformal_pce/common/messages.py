"""Warnings, and how messages refer to the user's rows and text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from warnings import warn

from conformal_pce.common.arrays import IntArray

_MOST_LISTED = 12
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Notice:
    """A warning: something to know about a result that was still produced. Its `code` is stable."""

    code: str
    message: str

    def about(self, outputs: Iterable[str]) -> "Notice":
        """Return the same warning for some of the outputs only."""
        return Notice(self.code, f"For {quote_all(outputs)}: {self.message}")

    def announce(self) -> None:
        """Raise it as a Python warning, for what cannot wait until there is a result."""
        warn(f"{self.code}: {self.message}", stacklevel=4)


def quote(text: object) -> str:
    """Quote a user's text, cut short so that a message never echoes a large body."""
    shown = str(text)
    return repr(shown if len(shown) <= _LONGEST_QUOTE else shown[:_LONGEST_QUOTE] + "...")


def amount(values: Iterable[float], unit: str | None) -> str:
    """Write a value or the ends of a range, as in "2 N" or "1007 to 2990 N"."""
    shown = " to ".join(dict.fromkeys(f"{value:.7g}" for value in values))
    return f"{shown} {str(unit)[:_LONGEST_QUOTE]}" if unit else shown


def listing(items: Sequence[str], total: int | None = None) -> str:
    """Join the first few items, and count the rest."""
    rest = (len(items) if total is None else total) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def quote_all(texts: Iterable[object]) -> str:
    """List several of a user's texts, each quoted."""
    return listing([quote(text) for text in texts])


@dataclass(frozen=True)
class RowLabels:
    """Names rows as the user knows them: by index from 0, or by the `numbers` of a file's lines."""

    numbers: IntArray | None = None
    noun: str = "row"

    def name(self, rows: Sequence[int] | IntArray) -> str:
        """Return, say, "row 3" or "lines 7, 12" for these indices."""
        shown = [str(row if self.numbers is None else self.numbers[row]) for row in rows[:_MOST_LISTED]]
        return f"{self.noun}{'' if len(rows) == 1 else 's'} {listing(shown, len(rows))}"

    def take(self, rows: IntArray) -> "RowLabels":
        """Return the labels of a subset, whose rows keep their original numbers."""
        return RowLabels(rows if self.numbers is None else self.numbers[rows], self.noun)


BY_INDEX = RowLabels()
"""Rows as JSON and arrays count them."""
