"""Warnings, and how messages refer to the user's rows and text."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, cast
from warnings import warn

import numpy as np

from conformal_pce.common.arrays import IntArray
from conformal_pce.common.codes import Severity, severity_of
from conformal_pce.errors import FACTS, facts_of

_MOST_LISTED = 12
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Notice:
    """A warning: something to know about a result that was still produced. Its `code` is stable.

    `severity` is "caution" if the answer may be wrong, and else "note". Where they apply, `rows` count from
    0, `inputs` and `outputs` are names, and `remedy` has request fields that can be sent as they are.
    """

    code: str
    message: str
    _: KW_ONLY
    # Left empty, it is filled in from the registry.
    severity: Severity = field(default_factory=lambda: cast(Severity, ""))
    rows: Sequence[int] | None = field(default=None, hash=False)
    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    remedy: dict[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        # Replies are written from an instance's dictionary, so a fact that does not apply is left out of it.
        # It still reads as None, which is the class's default.
        attributes = vars(self)
        attributes["severity"] = self.severity or severity_of(self.code)
        for name in FACTS:
            fact = attributes.pop(name, None)
            if fact:
                attributes[name] = fact if name == "remedy" else tuple(fact)

    @property
    def facts(self) -> dict[str, Any]:
        """Those of `rows`, `inputs`, `outputs` and `remedy` that apply."""
        return facts_of(self)

    def about(self, outputs: Sequence[str]) -> "Notice":
        """Return the same warning for some of the outputs only."""
        return replace(self, message=f"For {quote_all(outputs)}: {self.message}", outputs=outputs)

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
    """Names rows as the user knows them: by index from 0, or by the `numbers` of a file's lines.

    If the rows are a subset of those that were sent, `positions` has the index of each among them. It is
    below 0 for a row that was not sent with this request.
    """

    numbers: IntArray | None = None
    noun: str = "row"
    positions: IntArray | None = None

    def name(self, rows: Sequence[int] | IntArray) -> str:
        """Return, say, "row 3" or "lines 7, 12" for these indices."""
        shown = [str(row if self.numbers is None else self.numbers[row]) for row in rows[:_MOST_LISTED]]
        return f"{self.noun}{'' if len(rows) == 1 else 's'} {listing(shown, len(rows))}"

    def indices(self, rows: Sequence[int] | IntArray) -> tuple[int, ...]:
        """Return the indices that these rows have among those that were sent, in order and each once."""
        indices = np.asarray(rows, dtype=np.int64)
        if self.positions is not None:
            indices = self.positions[indices]
        return tuple(np.unique(indices[indices >= 0]).tolist())

    def take(self, rows: IntArray) -> "RowLabels":
        """Return the labels of a subset, whose rows keep their original numbers."""
        numbers = rows if self.numbers is None else self.numbers[rows]
        positions = rows if self.positions is None else self.positions[rows]
        return RowLabels(numbers, self.noun, positions)


BY_INDEX = RowLabels()
"""Rows as JSON and arrays count them."""
