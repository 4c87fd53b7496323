"""Finds the runs that failed and the results that are missing."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.data.dataset import Runs
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError

_CAVEAT = "The bounds hold for runs that finish, and say nothing of where they fail."
# What scripts write for a failure: -1, nines, or a huge number.
_USUAL_MARK = re.compile(r"-1|-9+|9{3,}|-?9{2,}\.9+|-?[\d.]+e\+\d+")
# Outputs with fewer values, such as counts and signs, can all show one of them by chance.
_FEWEST_VALUES = 8


def finished(runs: Runs) -> tuple[Runs, IntArray]:
    """Return the runs that have some result, and their indices. A result that is missing is NaN."""
    y, notices = runs.y, []
    gone = np.zeros(len(y), dtype=bool) if runs.status is None else runs.status.failed.copy()
    if runs.status and gone.any():
        notices.append(_left_out(runs, gone, f"column {quote(runs.status.column)} marks them as failed"))
    missing = ~(np.abs(y) <= LARGEST) | _among(y, runs.failed_values)
    if (marked := _marked(runs, ~gone & ~missing.any(axis=1))).any():
        marks = listing([f"{mark:.10g}" for mark in np.unique(y[marked, 0])])
        advice = " If those are real results, give an output a range that holds them."
        notices.append(_left_out(runs, marked, f"every output is {marks}, as if to mark a failure", advice))
    gone |= marked
    missing[gone] = False
    if not (gone.any() or missing.any()):
        return replace(runs, status=None), np.arange(len(y))

    empty, reason = missing.all(axis=1), "empty, NaN, infinite or beyond 1e150"
    reason = f"one of `failed_values`, {reason}" if runs.failed_values else reason
    if (none := missing[~gone].all(axis=0)).any():
        why = (
            "is marked as failed"
            if gone.all()
            else f"has a result in {_outputs(runs, none)} that is {reason}"
        )
        raise InputError("no_results", f"Every run {why}.")
    if empty.any():
        notices.append(
            _left_out(runs, empty, f"the result in {_outputs(runs, missing.any(axis=0))} is {reason}")
        )
    if (partly := missing & ~np.c_[empty]).any():
        message = (
            f"In {runs.labels.name(np.flatnonzero(partly.any(axis=1)))}, the result in "
            f"{_outputs(runs, partly.any(axis=0))} is {reason}. Those runs count for their other outputs. "
            f"{_CAVEAT}"
        )
        notices.append(Notice("failed_runs", message))
    kept = np.flatnonzero(~gone & ~empty)
    return replace(runs, y=np.where(missing, np.nan, y), status=None).take(kept).warned(*notices), kept


def only_complete(runs: Runs, most: int) -> Runs:
    """Leave out every run that lacks a result, where the outputs would otherwise need over `most` fits."""
    lacking = np.isnan(runs.y).any(axis=1)
    why = f"the outputs lack results in over {most} different sets of runs, too many to fit apart"
    if lacking.all():
        raise InputError("no_results", f"Every run lacks a result, and {why}. Train on fewer `outputs`.")
    return runs.take(np.flatnonzero(~lacking)).warned(_left_out(runs, lacking, why))


def _left_out(runs: Runs, rows: ArrayLike, why: str, advice: str = "") -> Notice:
    return Notice(
        "failed_runs", f"Left out {runs.labels.name(np.flatnonzero(rows))}: {why}.{advice} {_CAVEAT}"
    )


def _outputs(runs: Runs, chosen: ArrayLike) -> str:
    return quote_all(runs.outputs[q].name for q in np.flatnonzero(chosen).tolist())


def _among(y: FloatArray, marks: tuple[float, ...]) -> BoolArray:
    """A mark such as -999.9 may have passed through single precision."""
    with np.errstate(over="ignore"):
        return np.isin(y, [*marks, *np.array(marks, dtype=np.float32).tolist()])


def _marked(runs: Runs, complete: BoolArray) -> BoolArray:
    """Which runs have one number, other than 0, in all of several outputs that otherwise differ.

    It must be a usual mark, or else repeat far from some output's other results. A run with no load can
    truly give one temperature everywhere, but that lies next to the others.
    """
    y = runs.y
    if y.shape[1] < 2:
        return np.zeros(len(y), dtype=bool)
    even = complete & (y == y[:, :1]).all(axis=1)
    if not even.any() or len(np.unique(others := y[complete & ~even])) < _FEWEST_VALUES:
        return np.zeros(len(y), dtype=bool)
    (values, counts), lower, upper = (
        np.unique(y[even, 0], return_counts=True),
        others.min(axis=0),
        others.max(axis=0),
    )
    declared = np.array([own.range for own in runs.outputs if (own.lower, own.upper) != (None, None)])
    marks = []
    for value, count in zip(values.tolist(), counts.tolist(), strict=True):
        gaps = np.maximum(lower - value, value - upper)
        usual = _USUAL_MARK.fullmatch(f"{value:.10g}") and not (others == value).any()
        allowed = len(declared) and ((declared[:, 0] <= value) & (value <= declared[:, 1])).all()
        if value and not allowed and (usual or (count > 1 and (gaps > (upper - lower) / 2).any())):
            marks.append(value)
    return np.asarray(even & np.isin(y[:, 0], marks))
