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
    columns = []
    marks = []
    for column in table.columns:
        marked = None if column.position in taken else failed_rows(column)
        if marked is not None:
            columns.append(column)
            marks.append(marked)
    if not columns:
        return None, []
    with_failures = (column for column, marked in zip(columns, marks, strict=True) if marked.any())
    first = next(with_failures, columns[0])
    name = first.heading.name or str(first.position)
    return Status(name, np.logical_or.reduce(marks)), columns


def failed_rows(column: Column) -> BoolArray | None:
    """Return None unless the column is a status.

    A verdict on the design, such as pass and fail, is none: leaving out the designs that fail would bias the
    model. Nor are numbers under the bare name `status`, since tools disagree on which one means success.
    """
    name = words(column.heading.name)
    texts = column.contents.texts
    if _EXIT_CODE.fullmatch(name) and not column.contents.fault:
        return np.asarray(np.nan_to_num(column.values) != 0)
    if texts is None:
        return None
    true_if_bad = bool(_TRUE_IF_BAD.fullmatch(name))
    is_flag = true_if_bad or bool(_TRUE_IF_GOOD.fullmatch(name))
    about_the_run = bool(_ABOUT_THE_RUN.fullmatch(name))
    numbers_will_do = is_flag and not about_the_run
    if not len(texts.rows) and not numbers_will_do:
        return None
    named = is_flag or about_the_run
    if not named and (len(texts.distinct) > _MOST_OUTCOMES or not np.isnan(column.values).all()):
        return None
    codes, labels = factorise(column.as_labels())
    said = [words(label) for label in labels]
    if is_flag and set(said) <= {*_YES, ""}:
        failures = np.array([_YES.get(word) is true_if_bad for word in said])
        return np.asarray(failures[codes])
    if {"pass", "passed"} & set(said) or name.startswith(("fail", "check")):
        return None
    good = np.array([bool(_GOOD.fullmatch(word)) for word in said])
    bad = np.array([bool(_BAD.fullmatch(word)) for word in said])
    # Once the word for success is known, any other word is a failure.
    if good.any() and (named or bad.any() or (name == "state" and good.all())):
        failures = ~good & (np.array(labels) != "")
        return np.asarray(failures[codes])
    return np.asarray(bad[codes]) if named and bad.any() else None
