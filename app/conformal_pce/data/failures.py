"""Finds the runs that failed and the results that are missing."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.data.dataset import Runs
from conformal_pce.data.gathering import whereabouts
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError

# What scripts write for a failure: -1, nines, or a huge number.
_USUAL_MARK = re.compile(r"-1|-9+|9{3,}|-?9{2,}\.9+|-?[\d.]+e\+\d+")
# Outputs with fewer values, such as counts and signs, can all show one of them by chance.
_FEWEST_VALUES = 8


def finished(runs: Runs) -> tuple[Runs, IntArray]:
    """Return the runs that have some result, and their indices. A result that is missing is NaN."""
    y, notices = runs.y, []
    gone = np.zeros(len(y), dtype=bool) if runs.status is None else runs.status.failed.copy()
    if runs.status and gone.any():
        why = f"column {quote(runs.status.column)} marks {'it' if gone.sum() == 1 else 'them'} as failed"
        notices.append(_left_out(runs, gone, why))
    missing = ~(np.abs(y) <= LARGEST) | _among(y, runs.failed_values)
    marks, marked = _marks(runs, np.where(missing | np.c_[gone], np.nan, y))
    if marks:
        why = f"every output is {listing([f'{mark:.10g}' for mark in marks])}, as if to mark a failure"
        notices.append(
            _left_out(runs, marked, why, " If those are results, give an output a range that holds them.")
        )
        # Later runs may be too few to show the marks.
        runs = replace(runs, failed_values=(*runs.failed_values, *marks))
        missing |= _among(y, runs.failed_values)
    # A run that lacks an input and a result was cut short.
    cut = ~gone & missing.any(axis=1) & ~missing.all(axis=1) & np.isnan(runs.x).any(axis=1)
    if cut.any():
        notices.append(_left_out(runs, cut, "an input and a result are missing"))
    gone |= marked | cut
    missing[gone] = False
    if not (gone.any() or missing.any()):
        return replace(runs, status=None), np.arange(len(y))

    empty, reason = missing.all(axis=1), "empty, NaN, infinite or beyond 1e150"
    reason = f"one of `failed_values`, {reason}" if runs.failed_values else reason
    if (none := missing[~gone].all(axis=0)).any():
        why = f"has a result in {_outputs(runs, none)} that is {reason}"
        advice = "Check that column, and that the runs have been simulated."
        if gone.all():
            why, advice = "is marked as failed", "If a status column is misread, put it in `ignore`."
        raise InputError("no_results", f"Every run {why}. {advice}")
    if empty.any():
        notices.append(
            _left_out(runs, empty, f"the result in {_outputs(runs, missing.any(axis=0))} is {reason}")
        )
    if (partly := missing & ~np.c_[empty]).any():
        message = (
            f"In {runs.labels.name(np.flatnonzero(partly.any(axis=1)))}, the result in "
            f"{_outputs(runs, partly.any(axis=0))} is {reason}. Those runs count for their other outputs. "
            f"{_caveat(runs, partly.any(axis=1))}"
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
    named = runs.labels.name(np.flatnonzero(rows))
    return Notice("failed_runs", f"Left out {named}: {why}.{advice} {_caveat(runs, rows)}")


def _caveat(runs: Runs, rows: ArrayLike) -> str:
    caveat = "The bounds hold for runs that finish, and say nothing of where they fail."
    if places := whereabouts(runs, np.asarray(rows)):
        return f"{places} Simulate a design there before you trust it. {caveat}"
    return caveat


def _outputs(runs: Runs, chosen: ArrayLike) -> str:
    return quote_all(runs.outputs[q].name for q in np.flatnonzero(chosen).tolist())


def _among(y: FloatArray, marks: tuple[float, ...]) -> BoolArray:
    """A mark such as -999.9 may have passed through single precision."""
    with np.errstate(over="ignore"):
        return np.isin(y, [*marks, *np.array(marks, dtype=np.float32).tolist()])


def _marks(runs: Runs, y: FloatArray) -> tuple[list[float], BoolArray]:
    """Return the numbers other than 0 that stand in all of several unlike outputs, and their rows.

    Such a number must be a usual mark, or else repeat far from some output's other results. A run with no
    load can truly give one temperature everywhere, but that lies next to the others.
    """
    least, present = np.fmin.reduce(y, axis=1), np.isfinite(y).sum(axis=1)
    even = (present > 1) & (least == np.fmax.reduce(y, axis=1)) & (least != 0)
    if not even.any() or len(np.unique(others := y[~even & (present > 0)])) < _FEWEST_VALUES:
        return [], np.zeros(len(y), dtype=bool)
    lower, upper = np.fmin.reduce(others), np.fmax.reduce(others)
    ranges = [own.range for own in runs.outputs if (own.lower, own.upper) != (None, None)]
    marks, (values, counts) = [], np.unique(least[even], return_counts=True)
    for value, count, shared in zip(values.tolist(), counts.tolist(), np.isin(values, others), strict=True):
        far = count > 1 and (np.maximum(lower - value, value - upper) > (upper - lower) / 2).any()
        allowed = ranges and all(low <= value <= high for low, high in ranges)
        if not allowed and (far or (_USUAL_MARK.fullmatch(f"{value:.10g}") and not shared)):
            marks.append(value)
    return marks, even & np.isin(least, marks)
