"""Decides which columns cannot be inputs or outputs unless the user names them."""

import re
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.labels import factorise, is_writable
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.distributions.categorical import MOST_LEVELS
from conformal_pce.tables.levels import find_levels, holds_labels, spellings
from conformal_pce.tables.matching import describe_columns
from conformal_pce.tables.names import words
from conformal_pce.tables.table import Column, Table
from conformal_pce.tables.text.cells import FAILURES

_THING = (
    "run|case|sample|trial|row|obs|observation|eval|evaluation|experiment|exp|sim|simulation|design|job|test"
    "|point|design ?point|dp|doe|record|realization|realisation|scenario|variant|lauf|versuch|fall|essai"
)
_NUMBER = r"id|no|nr|num|number|nummer|index|idx|#|n°|№"
_IDENTIFIER = re.compile(
    rf"(?:.* )?(?:(?:{_THING}) ?(?:{_NUMBER})|uuid)|run|#|№|unnamed: \d+|(?:std|run) ?order|row ?names?"
)
_MAYBE_IDENTIFIER = re.compile(r"(?:.* )?id")
_CODE = re.compile(r"(?:.* )?status|exit ?flag")
_MOST_CODES = 6
_BOOKKEEPING = re.compile(
    r"(?:.* )?(?:user|author|operator|host|file|path|folder|dir|directory|img|image)(?: ?name)?|id"
)
_CLOCK = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d+:\d\d")
_COUNTER = re.compile(rf"{_THING}|{_NUMBER}|name|label|lfd nr|s no|serial|seed|level 0|iter|iteration")
_REMARK = re.compile(
    r"(?:.* )?(?:note|comment|remark|description|label|tag|status|message|bemerkung|kommentar)(?:s|en|e)?"
)
_DATE = re.compile(r"(?:.* )?(?:date|datum|date ?time|time ?stamp|created(?: at)?)")
# A shorter column may read 1, 2, 3 by design. A higher bound takes a small table's row numbers for an input.
_FEWEST_TO_COUNT = 5


@dataclass(frozen=True)
class Skip:
    """Why a column is left out, and the warning that is due if that may be a mistake.

    A column that `is_category` is no column of numbers, but an input by default.
    """

    reason: str
    notice: Notice | None = None
    is_category: bool = False


def why_skipped(column: Column, table: Table) -> Skip | None:
    """Return None for a column of numbers that is data."""
    if column.is_empty:
        notice = Notice("column_empty", f"No values in {column.label}, so it was left out.")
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
    return _run_numbers(column, values, table) if (values == np.floor(values)).all() else None


def is_remark(column: Column) -> bool:
    """Whether the name says that the column is for notes."""
    return _REMARK.fullmatch(words(column.heading.name)) is not None


def looks_like_identifier(column: Column) -> bool:
    """Whether a column has the name of an identifier, and whole numbers that all differ."""
    named = not column.heading.unit and _MAYBE_IDENTIFIER.fullmatch(words(column.heading.name))
    return (
        bool(named) and not (column.values % 1).any() and len(np.unique(column.values)) == len(column.values)
    )


def counts_up(values: FloatArray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) >= _FEWEST_TO_COUNT and values[0] in (0, 1) and _steps_by_one(values)


def _steps_by_one(values: FloatArray) -> bool:
    return bool((values[1:] == values[:-1] + 1).all())


def _counts(values: FloatArray) -> bool:
    """Whether whole numbers fill most of their range, as a counter does in any order and with gaps."""
    return bool(len(values) and 2 * len(np.unique(values)) > np.ptp(values))


def _run_numbers(column: Column, values: FloatArray, table: Table) -> Skip | None:
    """Judge a column of whole numbers."""
    name = words(column.heading.name)
    if column.heading.unit not in (None, "-", "1", "#"):
        return None
    distinct, first = len(np.unique(values)) == len(values), column.position == 1
    sure = distinct and _counts(values)
    if _IDENTIFIER.fullmatch(name) or (table.named and first and not name):
        return Skip("run number", None if sure else _left_out(column, "is named like an identifier"))
    # An ID may also be an inner diameter.
    if _MAYBE_IDENTIFIER.fullmatch(name) and _counts(values) and (distinct or values.min() <= 1):
        sure = sure and (values.min() <= 1 or _steps_by_one(values))
        return Skip("run number", None if sure else _left_out(column, "is named like an identifier"))
    if _COUNTER.fullmatch(name) and (distinct or first):
        sure = sure and (values.min() <= 1 or _steps_by_one(values))
        return Skip("run number", None if sure else _left_out(column, "is named like a run number"))
    if (
        first
        and (name == "i" or not re.search(r"\w", name))
        and len(table.columns) > 2
        and counts_up(column.values)
    ):
        return Skip("run number", _left_out(column, "counts the rows"))
    if _CODE.fullmatch(name) and len(codes := np.unique(values)) <= _MOST_CODES:
        message = (
            f"{_sentence_start(column)} is no input, and no run was left out for it, since tools differ in "
            "which number means success. Empty the results of failed runs. If it is an input, list it in "
            "`inputs`."
        )
        return Skip("status", Notice("runs_marked_failed", message) if len(codes) > 1 else None)
    return None


def _left_out(column: Column, why: str) -> Notice:
    return Notice(
        "column_skipped",
        f"{_sentence_start(column)} {why}, so it was left out. If it is an input, list it in `inputs`.",
    )


def _text(column: Column, table: Table) -> Skip:
    """Judge a column of text. It is a category if a few values recur, unless it only describes the run."""
    name, counts = words(column.heading.name), spellings(column)
    texts, start = column.contents.texts, _sentence_start(column)
    found = find_levels(counts) if counts else {}
    filled = table.height - (counts[""] if counts else 0)
    repeats = 1 < len(found) < filled if counts else bool(texts and len(texts.distinct) <= filled / 2)
    if counts and (failures := [own for own in counts if words(own) in FAILURES]):
        message = (
            f"{start} holds {quote_all(failures)}, but was not taken for the status of the runs, so no run "
            "was left out for it. Empty the results that are not to be trusted. If it is an input, list it "
            "in `inputs`."
        )
        return Skip("text", Notice("runs_marked_failed", message))
    if (
        not repeats
        or is_remark(column)
        or _DATE.fullmatch(name)
        or all(map(_CLOCK.match, map(str, found or "-")))
    ):
        mixed = not np.isnan(column.values).all()
        return Skip(
            "text",
            Notice("column_skipped", f"{start} is mostly text, so it was left out.") if mixed else None,
        )
    if not counts or len(found) > MOST_LEVELS:
        why = f"has over {MOST_LEVELS} levels, the most for an input"
    elif len(found) > filled / 2:
        why = "has under two runs for each"
    elif _IDENTIFIER.fullmatch(name) or _BOOKKEEPING.fullmatch(name):
        why = "is named like a label of the run"
    elif not all(is_writable(str(own)) for own in found):
        why = "holds long texts"
    elif counts[""] and not _only_failed(column.as_labels() == "", table):
        why = "has empty cells"
    elif twins := _described_by(column, table):
        why = f"only names the values of {describe_columns(twins)}"
    else:
        message = f"{start} holds categories, and is not among the inputs. If it affects the result, list it."
        return Skip("text", Notice("categorical_column", message), is_category=True)
    message = f"{start} holds categories ({quote_all(list(found))}) but {why}, so it was left out."
    reason = "run number" if _IDENTIFIER.fullmatch(name) else "text"
    return Skip(reason, Notice("categorical_column", f"{message} If it is an input, list it in `inputs`."))


def _only_failed(rows: BoolArray, table: Table) -> bool:
    """Whether these rows all lack a number as well."""
    numbers = [
        c.values
        for c in table.columns
        if not c.contents.fault and 2 * np.isnan(c.values).sum() < table.height
    ]
    return bool(numbers) and bool(np.isnan([values[rows] for values in numbers]).any(axis=0).all())


def _described_by(column: Column, table: Table) -> list[Column]:
    """The columns of numbers that are fixed by the level, if together they tell all the levels apart.

    A material beside its density adds nothing, and a query that gives only the density must not be averaged
    over materials that cannot have it.
    """
    codes = factorise(column.as_labels())[0]
    first = np.unique(codes, return_index=True)[1]
    numbers = [c for c in table.columns if not c.contents.fault and not c.is_empty][:-1]
    fixed = [c for c in numbers if np.ptp(c.values[first]) > 0 and (c.values == c.values[first][codes]).all()]
    fixed = [c for c in fixed if not why_skipped(c, table)]
    apart = fixed and len(np.unique([c.values[first] for c in fixed], axis=1).T) == len(first)
    return fixed if apart else []


def _sentence_start(column: Column) -> str:
    return "C" + column.label[1:]
