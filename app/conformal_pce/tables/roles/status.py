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

_OF_A_RUN = r"(?:(?:run|job|sim|simulation|solver|case|trial|eval|evaluation|is|has|exit) )?"
_STATUS = re.compile(r"(?:.* )?(?:status|convergence)|" + _OF_A_RUN + "state")
_TRUE_IF_GOOD = re.compile(
    _OF_A_RUN + "(?:converged|success|successful|succeeded|finished|completed?|solved)"
)
_TRUE_IF_BAD = re.compile(_OF_A_RUN + "(?:crashed|diverged|aborted|timed out)|(?:run|job|sim|solver) failed")
_EXIT_CODE = re.compile(r"(?:exit|return|ret|error) ?code|exit ?status")
_GOOD = re.compile(
    r"ok|okay|success(?:ful)?|succeeded|done|completed?|finished|converged|solved|normal|valid"
)
_BAD = re.compile(
    r"(?:.* )?(?:fail(?:ed|ure)?|err(?:or)?|diverg(?:ed|ence)|crash(?:ed)?|abort(?:ed)?|time ?out|timed out"
    r"|killed|cancell?ed|pruned|running|waiting|pending|queued|invalid|incomplete|unconverged|nok"
    r"|(?:not|non|no) (?:ok|converge\w*|run|started|finished|solved))\b.*"
)
_DENIED = re.compile(r"(?:.* )?(?:no|0|without) (?:err|fail).*")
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
    flag = _TRUE_IF_GOOD.fullmatch(name) or _TRUE_IF_BAD.fullmatch(name)
    if texts is None or not (flag or (len(texts.rows) and np.isnan(column.values).all())):
        return None
    codes, labels = factorise(column.as_labels())
    said = [words(label) for label in labels]
    if flag and set(said) <= {*_YES, ""}:
        bad = [_YES.get(own) is bool(_TRUE_IF_BAD.fullmatch(name)) for own in said]
        return np.asarray(np.array(bad)[codes])
    bad = [bool(_BAD.fullmatch(own)) and not _DENIED.fullmatch(own) for own in said]
    good = [bool(_GOOD.fullmatch(own)) for own in said]
    plain = (
        any(bad) and any(good) and all(b or g or not own for b, g, own in zip(bad, good, said, strict=True))
    )
    named = (
        (flag or _STATUS.fullmatch(name)) and (any(bad) or any(good)) and not {"pass", "passed"} & set(said)
    )
    return (
        np.asarray(np.array(bad)[codes])
        if (plain and not name.startswith(("fail", "check"))) or named
        else None
    )
