"""Finds the runs that failed and the results that are missing, and warns of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.data import remedies
from conformal_pce.data.dataset import Runs
from conformal_pce.data.gathering import Gathering, find_gatherings
from conformal_pce.data.variables import declared_marginal
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError

# What scripts write for a failure: -1, nines, or a huge number.
_USUAL_MARK = re.compile(r"-1|-9+|9{3,}|-?9{2,}\.9+|-?[\d.]+e\+\d+")
# Outputs with fewer values, such as counts and signs, can all show one of them by chance.
_FEWEST_VALUES = 8
# More failures than this share of the runs are a caution even with no place: the search sees only boxes.
_FEW = 0.1
_CAVEAT = "The bounds hold for runs that finish, and say nothing of where they fail."


@dataclass(frozen=True)
class Outcomes:
    """All the `runs` that were sent. A result that is missing is NaN, and a run that failed has none.

    The sentences say why runs failed, and why others lack some of their results.
    """

    runs: Runs
    why_failed: tuple[str, ...] = ()
    why_missing: tuple[str, ...] = ()

    @cached_property
    def missing(self) -> BoolArray:
        """Which results are missing, by run and output."""
        return np.isnan(self.runs.y)

    @cached_property
    def failed(self) -> BoolArray:
        """Which runs have no result."""
        return np.asarray(self.missing.all(axis=1))

    def finished_runs(self) -> Runs:
        """Return the runs that have some result."""
        return self.runs.take(np.flatnonzero(~self.failed)) if self.failed.any() else self.runs

    def notices(self, gatherings: Sequence[Gathering], lost_failures: bool = False) -> list[Notice]:
        """Return a warning of the failed runs, and one of the missing results, where there are any."""
        by_outcome = {gathering.failed: gathering for gathering in gatherings}
        notices = []
        if self.why_failed:
            notice = self._notice(self.why_failed, self.failed, by_outcome.get(True))
            if lost_failures:
                notice = replace(notice, severity="caution")
            notices.append(notice)
        if self.why_missing:
            lacking = self.missing.any(axis=1) & ~self.failed
            notices.append(self._notice(self.why_missing, lacking, by_outcome.get(False)))
        return notices

    def _notice(self, reasons: Sequence[str], picked: BoolArray, gathering: Gathering | None) -> Notice:
        sentences = [*reasons, _whereabouts(gathering)] if gathering else reasons
        few = picked.sum() <= max(1, _FEW * len(picked))
        return Notice(
            "failed_runs",
            " ".join([*sentences, _CAVEAT]),
            severity="note" if few and not gathering else "caution",
            rows=self.runs.labels.indices(np.flatnonzero(picked)),
            inputs=gathering.inputs if gathering else None,
            outputs=_output_names(self.runs, self.missing[picked].any(axis=0)),
        )


def find_outcomes(runs: Runs, explained: bool = False) -> Outcomes:
    """Tell failed runs and missing results from the rest. If `explained`, a NaN needs no further sentence."""
    missing = ~(np.abs(runs.y) <= LARGEST) | _among(runs.y, runs.failed_values)
    known = np.isnan(runs.y) & explained
    failed = np.asarray(known.all(axis=1))
    why_failed = []
    if runs.status and runs.status.failed.any():
        failed |= runs.status.failed
        them = "it" if runs.status.failed.sum() == 1 else "them"
        reason = f"column {quote(runs.status.column)} marks {them} as failed"
        why_failed.append(_left_out(runs, runs.status.failed, reason))

    marks, marked = _marks(runs, np.where(missing | failed[:, None], np.nan, runs.y))
    if marks:
        numbers = listing([f"{mark:.10g}" for mark in marks])
        why_failed.append(_left_out(runs, marked, f"every output is {numbers}, as if to mark a failure"))
        why_failed.append("If those are results, give an output a range that holds them.")
        # Later runs may be too few to show the marks.
        runs = replace(runs, failed_values=(*runs.failed_values, *marks))
        missing |= _among(runs.y, runs.failed_values)

    empty = np.asarray(missing.all(axis=1))
    cut_short = ~failed & ~empty & missing.any(axis=1) & np.isnan(runs.x).any(axis=1)
    if cut_short.any():
        why_failed.append(_left_out(runs, cut_short, "an input and a result are missing"))
    failed |= marked | cut_short
    if not (failed.any() or missing.any()):
        return Outcomes(replace(runs, status=None))

    _require_results(runs, missing, failed)
    if (empty & ~failed).any():
        names = quote_all(output.name for output in runs.outputs)
        why_failed.append(_left_out(runs, empty & ~failed, f"the result in {names} is {_unusable(runs)}"))
    failed |= empty
    missing[failed] = True
    why_missing = _lacking_some(runs, missing & ~known & ~failed[:, None])
    runs = replace(runs, y=np.where(missing, np.nan, runs.y), status=None)
    return Outcomes(runs, tuple(why_failed), why_missing)


def finished(runs: Runs) -> tuple[Runs, IntArray]:
    """Return the runs that have some result, with warnings of the others, and their indices."""
    outcomes = find_outcomes(runs)
    marginals = enumerate(map(declared_marginal, runs.inputs))
    categories = {n: marginal for n, marginal in marginals if isinstance(marginal, Categorical)}
    outputs = [output.name for output in runs.outputs]
    gatherings = find_gatherings(runs.x, outcomes.missing, runs.inputs, outputs, categories)
    return outcomes.finished_runs().warned(*outcomes.notices(gatherings)), np.flatnonzero(~outcomes.failed)


def only_complete(outcomes: Outcomes, most: int) -> Outcomes:
    """Count every run that lacks a result as failed, where the outputs would need over `most` fits."""
    runs = outcomes.runs
    lacking = np.asarray(outcomes.missing.any(axis=1))
    reason = f"the outputs lack results in over {most} different sets of runs, too many to fit apart"
    if lacking.all():
        raise InputError("no_results", f"Every run lacks a result, and {reason}. Train on fewer `outputs`.")
    why_failed = (*outcomes.why_failed, _left_out(runs, lacking & ~outcomes.failed, reason))
    return Outcomes(replace(runs, y=np.where(lacking[:, None], np.nan, runs.y)), why_failed)


def _require_results(runs: Runs, missing: BoolArray, failed: BoolArray) -> None:
    if failed.all():
        raise InputError(
            "no_results",
            "Every run is marked as failed. If a status column is misread, put it in `ignore`.",
            remedy=remedies.ignoring(runs.status.column, runs.source) if runs.status else None,
        )
    names = _output_names(runs, missing[~failed].all(axis=0))
    if names:
        raise InputError(
            "no_results",
            f"Every run has a result in {quote_all(names)} that is {_unusable(runs)}. "
            "Check that column, and that the runs have been simulated.",
            outputs=names,
            remedy=remedies.dropping_outputs(runs.outputs, names, runs.source),
        )


def _left_out(runs: Runs, picked: BoolArray, reason: str) -> str:
    return f"Left out {runs.labels.name(np.flatnonzero(picked))}: {reason}."


def _lacking_some(runs: Runs, missing: BoolArray) -> tuple[str, ...]:
    if not missing.any():
        return ()
    rows = runs.labels.name(np.flatnonzero(missing.any(axis=1)))
    outputs = quote_all(_output_names(runs, missing.any(axis=0)))
    return (
        f"In {rows}, the result in {outputs} is {_unusable(runs)}.",
        "Those runs count for their other outputs.",
    )


def _unusable(runs: Runs) -> str:
    reason = "empty, NaN, infinite or beyond 1e150"
    return f"one of `failed_values`, {reason}" if runs.failed_values else reason


def _whereabouts(gathering: Gathering) -> str:
    return (
        f"They gather where {gathering.place}: {gathering.lacking_inside:,} of the {gathering.runs_inside:,} "
        f"runs there, against {gathering.lacking_outside:,} of the other {gathering.runs_outside:,}. "
        "Simulate a design there before you trust it."
    )


def _output_names(runs: Runs, chosen: ArrayLike) -> list[str]:
    return [runs.outputs[q].name for q in np.flatnonzero(chosen).tolist()]


def _among(y: FloatArray, marks: tuple[float, ...]) -> BoolArray:
    """A mark such as -999.9 may have passed through single precision."""
    with np.errstate(over="ignore"):
        return np.isin(y, [*marks, *np.array(marks, dtype=np.float32).tolist()])


def _marks(runs: Runs, y: FloatArray) -> tuple[list[float], BoolArray]:
    """Return the numbers other than 0 that stand in all of several unlike outputs, and their rows.

    Such a number must be a usual mark, or else repeat far from some output's other results. A run with no
    load can truly give one temperature everywhere, but that lies next to the others.
    """
    least = np.fmin.reduce(y, axis=1)
    present = np.isfinite(y).sum(axis=1)
    even = (present > 1) & (least == np.fmax.reduce(y, axis=1)) & (least != 0)
    if not even.any():
        return [], even
    others = y[~even & (present > 0)]
    if len(np.unique(others)) < _FEWEST_VALUES:
        return [], np.zeros(len(y), dtype=bool)
    lower = np.fmin.reduce(others)
    upper = np.fmax.reduce(others)
    ranges = [output.range for output in runs.outputs if output.has_range]
    values, counts = np.unique(least[even], return_counts=True)
    elsewhere = np.isin(values, others)
    marks = []
    for value, count, is_a_result in zip(values.tolist(), counts.tolist(), elsewhere, strict=True):
        if ranges and all(low <= value <= high for low, high in ranges):
            continue
        far = count > 1 and (np.maximum(lower - value, value - upper) > (upper - lower) / 2).any()
        if far or (_USUAL_MARK.fullmatch(f"{value:.10g}") and not is_a_result):
            marks.append(value)
    return marks, even & np.isin(least, marks)
