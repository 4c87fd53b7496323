"""Decides which columns cannot be inputs or outputs unless the user names them."""

import re
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.tables.table import Column, Table

_THING = (
    "run|case|sample|trial|row|obs|observation|eval|evaluation|experiment|exp|sim|simulation|design|job|test"
    "|point|design ?point|dp|doe|record|realization|realisation|scenario|variant|lauf|versuch|fall|essai"
)
_NUMBER = r"id|no|nr|num|number|nummer|index|idx|#|n°|№"
_IDENTIFIER = re.compile(
    rf"(?:.* )?(?:(?:{_THING}) ?(?:{_NUMBER})|id|uuid)|run|#|№|unnamed: \d+|(?:std|run) ?order|row ?names?"
)
_COUNTER = re.compile(rf"{_THING}|{_NUMBER}|name|label|lfd nr|s no|serial|seed|level 0|iter|iteration")
_REMARK = re.compile(
    r"(?:.* )?(?:note|comment|remark|description|label|tag|status|message|bemerkung|kommentar)(?:s|en|e)?"
)
_DATE = re.compile(r"(?:.* )?(?:date|datum|date ?time|time ?stamp|created(?: at)?)")
# A shorter column may read 1, 2, 3 by design. A higher bound takes a small table's row numbers for an input.
_FEWEST_TO_COUNT = 5


@dataclass(frozen=True)
class Skip:
    """Why a column is left out, and the warning that is due if that may be a mistake."""

    reason: str
    notice: Notice | None = None


def why_skipped(column: Column, table: Table) -> Skip | None:
    """Return None for a column that is data."""
    if column.is_empty:
        notice = Notice("column_empty", f"No values in {column.label}, so it was left out.")
        return Skip("empty", notice if column.heading.name and not is_remark(column) else None)
    if column.heading.is_index:
        return Skip("run number")
    if column.contents.is_text:
        return Skip("text", _text_notice(column, table))
    if is_remark(column) and column.contents.fault:
        return Skip("text")
    if _DATE.fullmatch(_words(column)) and column.heading.unit is None:
        return Skip("date", _left_out(column, "is named like a date"))
    values = column.values[~np.isnan(column.values)]
    if table.named and not column.heading.name and 2 * len(values) < table.height:
        return Skip("no name", _left_out(column, "has no name and few values"))
    return _run_numbers(column, values, table) if (values == np.floor(values)).all() else None


def is_remark(column: Column) -> bool:
    """Whether the name says that the column is for notes."""
    return _REMARK.fullmatch(_words(column)) is not None


def counts_up(values: FloatArray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) >= _FEWEST_TO_COUNT and values[0] in (0, 1) and _steps_by_one(values)


def _steps_by_one(values: FloatArray) -> bool:
    return bool((values[1:] == values[:-1] + 1).all())


def _words(column: Column) -> str:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.heading.name[:100])
    return " ".join(re.split(r"[\s_.-]+", name.lower())).strip()


def _run_numbers(column: Column, values: FloatArray, table: Table) -> Skip | None:
    """Judge a column of whole numbers."""
    words = _words(column)
    if column.heading.unit not in (None, "-", "1", "#"):
        return None
    distinct = len(np.unique(values)) == len(values)
    first = column.position == 1
    if _IDENTIFIER.fullmatch(words) or (table.named and first and not words):
        sure = distinct and (first or _steps_by_one(values))
        return Skip("run number", None if sure else _left_out(column, "is named like an identifier"))
    if _COUNTER.fullmatch(words) and (distinct or first):
        sure = distinct and _steps_by_one(values)
        return Skip("run number", None if sure else _left_out(column, "is named like a run number"))
    if first and words in ("", "i") and len(table.columns) > 2 and counts_up(column.values):
        return Skip("run number", _left_out(column, "counts the rows"))
    return None


def _left_out(column: Column, why: str) -> Notice:
    return Notice(
        "column_skipped",
        f"{_sentence_start(column)} {why}, so it was left out. If it is an input, list it in `inputs`.",
    )


def _text_notice(column: Column, table: Table) -> Notice | None:
    contents = column.contents
    if contents.failed_rows:
        return Notice(
            "runs_marked_failed",
            f"{_sentence_start(column)} marks {table.rows.name(contents.failed_rows)} as failed, but only a "
            "missing result leaves a run out. Empty the results that are not to be trusted.",
        )
    if len(contents.levels) > 1:
        return Notice(
            "categorical_column",
            f"{_sentence_start(column)} holds categories ({quote_all(contents.levels)}) and was left out. "
            "If they affect the result, code them as numbers or train one surrogate for each.",
        )
    if not np.isnan(column.values).all():
        return Notice("column_skipped", f"{_sentence_start(column)} is mostly text, so it was left out.")
    return None


def _sentence_start(column: Column) -> str:
    return "C" + column.label[1:]
