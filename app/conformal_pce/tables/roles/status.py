"""Finds the column that says whether each run finished."""

import re
from collections.abc import Collection

import numpy as np

from conformal_pce.common.arrays import BoolArray
from conformal_pce.common.labels import factorise
from conformal_pce.data.dataset import Status
from conformal_pce.distributions.categorical import TRUTH
from conformal_pce.tables.names import words
from conformal_pce.tables.table import Column, Table

_OF_A_RUN = (
    r"(?:(?:run|job|sim|simulation|solver|solve|solution|case|trial|eval|evaluation|design|mesh|task|analysis"
    r"|convergence|completion|final|exit|is|has) )?"
)
STATUS = _OF_A_RUN + "status"
"""The names of a run's status, as opposed to that of a valve or a pump."""

_ABOUT_THE_RUN = re.compile(STATUS + "|convergence|termination.*")
_TRUE_IF_GOOD = re.compile(
    _OF_A_RUN + "(?:converged|success|successful|succeeded|finished|completed?|solved|status)"
)
_TRUE_IF_BAD = re.compile(_OF_A_RUN + "(?:crashed|diverged|aborted|timed out)|(?:run|job|sim|solver) failed")
_EXIT_CODE = re.compile(r"(?:exit|return|ret|error) ?code|exit ?status")
_GOOD = re.compile(
    r"(?:ok|okay|success(?:ful)?|succeeded|done|completed?|finished|converged|solved|valid|up to date"
    r"|normal termination|no errors?)(?: with warnings?| successfully| normally)?"
)
_BAD = re.compile(
    r"(?:fail|err|diverg|crash|abort|time ?out|timed out|kill|cancel|pruned|invalid|incomplete|unsuccess"
    r"|nok\b|(?:un|non ?|not |no )(?:ok|converg|run|started|finished|solved)).*"
)
# Under a name that says nothing, a column with more texts is not read to see whether it is a status.
_MOST_OUTCOMES = 20
_YES = TRUTH | {"1": True, "yes": True, "y": True, "0": False, "no": False, "n": False}


def find_status(table: Table, taken: Collection[int]) -> tuple[Status | None, list[Column]]:
    """Return the runs that any status column marks, and those columns. The `taken` positions are none."""
    marks = [
        (c, own) for c in table.columns if c.position not in taken and (own := failed_rows(c)) is not None
    ]
    if not marks:
        return None, []
    failed = np.logical_or.reduce([own for _, own in marks])
    first = next((column for column, own in marks if own.any()), marks[0][0])
    return Status(first.heading.name or str(first.position), failed), [column for column, _ in marks]


def failed_rows(column: Column) -> BoolArray | None:
    """Return None unless the column is a status.

    A verdict on the design, such as pass and fail, is none: leaving out the designs that fail would bias the
    model. Nor are numbers under the bare name `status`, since tools disagree on which one means success.
    """
    name, texts = words(column.heading.name), column.contents.texts
    if _EXIT_CODE.fullmatch(name) and not column.contents.fault:
        return np.asarray(np.nan_to_num(column.values) != 0)
    flag, has_text = (
        _TRUE_IF_GOOD.fullmatch(name) or _TRUE_IF_BAD.fullmatch(name),
        bool(texts and len(texts.rows)),
    )
    if texts is None or not (has_text or (flag and not _ABOUT_THE_RUN.fullmatch(name))):
        return None
    named = bool(flag or _ABOUT_THE_RUN.fullmatch(name))
    if not named and (len(texts.distinct) > _MOST_OUTCOMES or not np.isnan(column.values).all()):
        return None
    codes, labels = factorise(column.as_labels())
    said = [words(label) for label in labels]
    if flag and set(said) <= {*_YES, ""}:
        return np.asarray(
            np.array([_YES.get(own) is bool(_TRUE_IF_BAD.fullmatch(name)) for own in said])[codes]
        )
    good, bad = (np.array([bool(kind.fullmatch(own)) for own in said]) for kind in (_GOOD, _BAD))
    if {"pass", "passed"} & set(said) or name.startswith(("fail", "check")):
        return None
    # Once the word for success is known, any other word is a failure.
    if good.any() and (named or bad.any() or (name == "state" and good.all())):
        return np.asarray((~good & (np.array(labels) != ""))[codes])
    return np.asarray(bad[codes]) if named and bad.any() else None
