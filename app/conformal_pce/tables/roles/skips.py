"""Decides which columns cannot be inputs or outputs unless the user names them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import is_writable
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.distributions.categorical import MOST_LEVELS
from conformal_pce.tables.levels import find_levels, holds_labels, rows_spelt, spellings
from conformal_pce.tables.names import words
from conformal_pce.tables.roles.status import STATUS
from conformal_pce.tables.table import Column, Table, about
from conformal_pce.tables.text.cells import FAILURES

_THING = (
    "run|case|sample|trial|row|obs|observation|eval|evaluation|experiment|exp|sim|simulation|design|job|test"
    "|point|design ?point|dp|doe|record|realization|realisation|scenario|variant|lauf|versuch|fall|essai"
)
_NUMBER = r"id|no|nr|num|number|nummer|index|idx|#|n°|№"
_IDENTIFIER = re.compile(
    rf"(?:.* )?(?:(?:{_THING}) ?(?:{_NUMBER})|uuid)|run|#|№|unnamed \d+|(?:std|run) ?order|row ?names?"
)
_MAYBE_IDENTIFIER = re.compile(r"(?:.* )?id")
_CODE = re.compile(STATUS + r"|exit ?flag")
_MOST_CODES = 6
_BOOKKEEPING = re.compile(
    r"(?:.* )?(?:user|author|operator|host|file|path|folder|dir|directory|img|image)(?: ?name)?|id"
)
_CLOCK = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d+:\d\d")
_COUNTER = re.compile(rf"{_THING}|{_NUMBER}|name|label|lfd nr|s no|serial|seed|level 0|iter|iteration")
_REMARK = re.compile(
    r"(?:.* )?(?:note|comment|remark|description|label|tag|message|bemerkung|kommentar)(?:s|en|e)?|" + STATUS
)
_DATE = re.compile(r"(?:.* )?(?:date|datum|date ?time|time ?stamp|created(?: at)?)")
# A shorter column may read 1, 2, 3 by design. A higher bound takes a small table's row numbers for an input.
_FEWEST_TO_COUNT = 5


@dataclass(frozen=True)
class Skip:
    """Why a column is left out, and the warning that is due if that may be a mistake.

    A column that `is_category` is left out of the numbers only, and joins them among the default inputs.
    """

    reason: str
    notice: Notice | None = None
    is_category: bool = False

    @property
    def is_doubtful(self) -> bool:
        """Whether the column may well be an input, so that the model would be wrong without it."""
        return self.notice is not None and self.notice.severity == "caution"


def find_skips(table: Table, columns: Iterable[Column]) -> dict[int, Skip]:
    """Return, by position, why any of these columns is left out."""
    skips = {column.position: why_skipped(column, table) for column in columns}
    return {position: skip for position, skip in skips.items() if skip}


def why_skipped(column: Column, table: Table) -> Skip | None:
    """Return None for a column of numbers that is data."""
    if column.is_empty:
        message = f"No values in {column.label}, so it was left out."
        notice = Notice("column_empty", message, **about([column.name]))
        return Skip("empty", notice if column.heading.name and not is_remark(column) else None)
    if column.heading.is_index:
        return Skip("run number")
    if column.heading.name == "interface" and words(table.columns[0].heading.name).endswith("eval id"):
        return Skip("text")
    if column.contents.is_text or (column is not table.columns[-1] and holds_labels(column)):
        return _text(column, table)
    if is_remark(column) and column.contents.fault:
        return Skip("text")
    if _DATE.fullmatch(words(column.heading.name)) and column.heading.unit is None:
        return Skip("date", _left_out(column, "is named like a date"))
    values = column.values[~np.isnan(column.values)]
    if table.named and not column.heading.name and 2 * len(values) < table.height:
        return Skip("no name", _left_out(column, "has no name and few values"))
    if (values == np.floor(values)).all():
        return _run_numbers(column, values, table)
    return None


def is_label(column: Column) -> bool:
    """Whether a column of groups only names them. One with fractions or a unit is a quantity too."""
    return not column.heading.unit and not (column.values % 1 > 0).any()


def is_remark(column: Column) -> bool:
    """Whether the name says that the column is for notes."""
    return _REMARK.fullmatch(words(column.heading.name)) is not None


def looks_like_identifier(column: Column) -> bool:
    """Whether a column has the name of an identifier, and whole numbers that all differ."""
    if column.heading.unit or not _MAYBE_IDENTIFIER.fullmatch(words(column.heading.name)):
        return False
    values = column.values
    return not (values % 1).any() and len(np.unique(values)) == len(values)


def counts_up(values: FloatArray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) >= _FEWEST_TO_COUNT and values[0] in (0, 1) and _steps_by_one(values)


def _steps_by_one(values: FloatArray) -> bool:
    return bool((values[1:] == values[:-1] + 1).all())


def _counts(values: FloatArray) -> bool:
    """Whether whole numbers fill most of their range, as a counter does in any order and with gaps."""
    return bool(len(values) and 2 * len(np.unique(values)) > np.ptp(values))


def _counts_with_gaps(values: FloatArray) -> bool:
    if len(values) < _FEWEST_TO_COUNT or values[0] not in (0, 1):
        return False
    return bool((np.diff(values) > 0).all()) and _counts(values)


def _run_numbers(column: Column, values: FloatArray, table: Table) -> Skip | None:
    """Judge a column of whole numbers."""
    name = words(column.heading.name)
    if column.heading.unit not in (None, "-", "1", "#"):
        return None
    value_count = len(np.unique(values))
    distinct = value_count == len(values)
    first = column.position == 1
    sure = distinct and _counts(values)
    if _IDENTIFIER.fullmatch(name) or (table.named and first and not name):
        return Skip("run number", None if sure else _left_out(column, "is named like an identifier"))
    sure = sure and (values.min() <= 1 or _steps_by_one(values))
    # An ID may also be an inner diameter.
    if _MAYBE_IDENTIFIER.fullmatch(name) and _counts(values) and (distinct or values.min() <= 1):
        notice = _left_out(column, "is named like an identifier", may_matter=True)
        return Skip("run number", None if sure else notice)
    if _COUNTER.fullmatch(name) and (distinct or first):
        # A case whose number recurs may be a load case.
        notice = _left_out(column, "is named like a run number", may_matter=not distinct)
        return Skip("run number", None if sure else notice)
    says_nothing = name == "i" or not re.search(r"\w", name)
    if first and says_nothing and len(table.columns) > 2 and _counts_with_gaps(column.values):
        return Skip("run number", _left_out(column, "counts the rows"))
    if _CODE.fullmatch(name) and value_count <= _MOST_CODES:
        message = (
            f"{_sentence_start(column)} is no input, and no run was left out for it, since tools differ in "
            "which number means success. Empty the results of failed runs. If it is an input, list it in "
            "`inputs`."
        )
        notice = Notice("runs_marked_failed", message, **about([column.name]))
        return Skip("status", notice if value_count > 1 else None)
    return None


def _left_out(column: Column, why: str, may_matter: bool = False) -> Notice:
    return Notice(
        "column_skipped",
        f"{_sentence_start(column)} {why}, so it was left out. If it is an input, list it in `inputs`.",
        severity="caution" if may_matter else "note",
        **about([column.name]),
    )


def category_left_out(column: Column, why: str, reason: str = "text", may_matter: bool = True) -> Skip:
    """Leave out a column of text that recurs. `why` goes on from its name."""
    levels = quote_all(column.contents.texts.distinct if column.contents.texts else ())
    notice = Notice(
        "categorical_column",
        f"{_sentence_start(column)} holds categories ({levels}) but {why}, so it was left out. "
        "If it is an input, list it in `inputs`.",
        severity="caution" if may_matter else "note",
        **about([column.name]),
    )
    return Skip(reason, notice)


def _text(column: Column, table: Table) -> Skip:
    """Judge a column of text. It is a category if a few values recur, unless it only describes the run."""
    name = words(column.heading.name)
    counts = spellings(column)
    texts = column.contents.texts
    failures = [spelling for spelling in counts or () if words(spelling) in FAILURES]
    if failures:
        message = (
            f"{_sentence_start(column)} holds {quote_all(failures)}, but was not taken for the status of the "
            "runs, so no run was left out for it. Empty the results that are not to be trusted. If it is an "
            "input, list it in `inputs`."
        )
        rows = rows_spelt(column, failures)
        return Skip("text", Notice("runs_marked_failed", message, rows=rows, **about([column.name])))
    levels = [str(level) for level in find_levels(counts or {})]
    if counts:
        filled = table.height - counts[""]
        repeats = 1 < len(levels) < filled
    else:
        filled = table.height
        repeats = texts is not None and len(texts.distinct) <= filled / 2
    holds_times = _DATE.fullmatch(name) or (levels and all(map(_CLOCK.match, levels)))
    if not repeats or holds_times:
        message = f"{_sentence_start(column)} is mostly text, so it was left out."
        notice = Notice("column_skipped", message, **about([column.name]))
        return Skip("text", None if np.isnan(column.values).all() else notice)
    if not counts or len(levels) > MOST_LEVELS:
        return category_left_out(column, f"has over {MOST_LEVELS} of them, the most for an input")
    stems = {re.sub(r"\d+$", "#", level) for level in levels}
    numbered = len(levels) > _MOST_CODES and len(stems) == 1
    if _IDENTIFIER.fullmatch(name) or (numbered and name == "name"):
        return category_left_out(column, "is named like an identifier", "run number")
    if is_remark(column) or _BOOKKEEPING.fullmatch(name) or not all(map(is_writable, levels)):
        return category_left_out(column, "reads like a note on the run")
    if len(levels) > filled / 2:
        return category_left_out(column, "has under two runs for each")
    return replace(category_left_out(column, "is not among the `inputs` given"), is_category=True)


def _sentence_start(column: Column) -> str:
    return "C" + column.label[1:]
