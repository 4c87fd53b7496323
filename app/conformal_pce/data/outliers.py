"""Finds results that stand out: a solver's mark for divergence, such as 1e30, or a pile at a limit."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, amount, listing, quote, quote_all
from conformal_pce.data import remedies
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.variables import Output

# A mark is set apart by a gap. An output that merely spans many decades has none.
# The gaps are ratios of distances from an ordinary value. Smaller ones warn about honest heavy tails, and
# larger ones miss marks. A value that repeats exactly is suspect already, so it needs less of a gap.
_CLEAR_GAP = 1e3
_GAP_OF_A_REPEATED_VALUE = 20
# Beside a constant output any gap is infinite, so size decides. A lower bound would warn about real steps.
_UNPHYSICAL = 1e20
_FEWEST_PILED = 4
# An exact model passes an end by this share of the results' size.
_ROUNDING = 1e-9
_USUAL_MARKS = (999.0, 9999.0, 99999.0, 999999.0)
# More different values than this are no marks that a later run would repeat.
_MOST_MARKS_OFFERED = 12


def divergence_notices(dataset: Dataset, parts: Sequence[Dataset]) -> list[Notice]:
    """Name such rows. They stay in the fit, since dropping rows by their results would bias the bounds."""
    y = dataset.y
    remote = np.zeros(y.shape, dtype=bool)
    for outputs, part in zip(dataset.output_sets, parts, strict=True):
        for q, rows in _remote_rows(part.y).items():
            with_result = np.flatnonzero(~np.isnan(y[:, outputs[q]]))
            remote[with_result[rows], outputs[q]] = True
    if not remote.any():
        return []
    rows = np.flatnonzero(remote.any(axis=1))
    names = [dataset.variables.outputs[q] for q in np.flatnonzero(remote.any(axis=0))]
    values = y.T[remote.T]
    message = (
        f"{quote_all(names)} has results far from all the others, such as {values[0]:g}, in "
        f"{dataset.labels.name(rows)}. They are in the fit. If these runs diverged, empty their results "
        "and train again."
    )
    marks = [*dataset.failed_values, *np.unique(values).tolist()]
    # `failed_values` holds for every output, so it must not take away an ordinary result of another.
    offered = len(marks) <= _MOST_MARKS_OFFERED and not np.isin(y[~remote], values).any()
    remedy = {"failed_values": marks} if offered else None
    return [Notice("diverged_runs", message, rows=dataset.labels.indices(rows), outputs=names, remedy=remedy)]


def _remote_rows(y: FloatArray) -> dict[int, IntArray]:
    """Return them by output, for those outputs that a quick look at all of them does not clear."""
    by_output = np.ascontiguousarray(y.T)
    # A value from the smaller quarter is ordinary even when marks fill half of the rows.
    quarter = len(y) // 4
    ordinary_rows = np.argpartition(np.abs(by_output), quarter, axis=1)[:, quarter, None]
    ordinary = np.take_along_axis(by_output, ordinary_rows, axis=1)
    distances = np.sort(np.abs(by_output - ordinary), axis=1)[:, len(y) // 3 :]
    has_gap = (distances[:, 1:] > _GAP_OF_A_REPEATED_VALUE * distances[:, :-1]).any(axis=1)
    extremes = np.abs([y.min(axis=0), y.max(axis=0)])
    has_usual_mark = np.isin(extremes, _USUAL_MARKS).any(axis=0)
    suspects = np.flatnonzero(has_usual_mark | has_gap).tolist()
    return {q: _marks(by_output[q], ordinary[q, 0]) for q in suspects}


def _marks(values: FloatArray, ordinary: float) -> IntArray:
    usual = np.isin(np.abs(values), _USUAL_MARKS)
    others = values[~usual]
    if 0 < usual.sum() < len(others):
        gaps = np.abs(values[usual, None] - [others.min(), others.max()])
        if gaps.min() > np.ptp(others):
            return np.flatnonzero(usual)
    order = np.argsort(np.abs(values - ordinary))
    distances = np.abs(values[order] - ordinary)
    for edge in np.flatnonzero(distances[1:] > _GAP_OF_A_REPEATED_VALUE * distances[:-1]):
        if edge < len(values) // 3:
            continue
        inside = distances[edge]
        beyond = values[order[edge + 1 :]]
        repeated = np.ptp(beyond) == 0 and len(beyond) > 1
        if inside == 0:
            suspect = np.abs(beyond).min() >= _UNPHYSICAL * max(1.0, abs(ordinary))
        else:
            suspect = repeated or distances[edge + 1] > _CLEAR_GAP * inside
        if suspect:
            return np.sort(order[edge + 1 :])
    return np.empty(0, dtype=np.int64)


def pile_notices(dataset: Dataset) -> list[Notice]:
    """Hint at a physical range that was not declared, where results pile up at an end and nowhere else."""
    outputs = dataset.variables.declared_outputs
    piled = {}
    for output, column in zip(outputs, dataset.y.T, strict=True):
        if ends := piled_ends(column[~np.isnan(column)], output):
            piled[output.name] = ends
    if not piled:
        return []
    name, ends = next(iter(piled.items()))
    example = " and ".join(f"`{end}` at {value:.10g}" for end, value in ends.items())
    message = (
        f"The results of {quote_all(piled)} pile up at an end, as at a physical limit that the model may "
        f"pass. If it is one, declare it in `outputs`: {example} for {quote(name)}."
    )
    remedy = remedies.declaring_ranges(outputs, piled, dataset.source)
    return [Notice("output_at_limit", message, outputs=list(piled), remedy=remedy)]


def overshoot_notices(predicted: FloatArray, y: FloatArray, outputs: Sequence[Output]) -> list[Notice]:
    """Name predictions beyond an end that the runs suggest: a pile, or else a zero that none crosses."""
    statements = []
    passed: dict[str, dict[str, float]] = {}
    for output, predictions, column in zip(outputs, predicted.T, y.T, strict=True):
        values = column[~np.isnan(column)]
        piles = piled_ends(values, output)
        for end, side, sign in (("lower", "below", -1), ("upper", "above", 1)):
            value = piles.get(end, 0.0)
            if getattr(output, end) is not None or (sign * values > sign * value).any():
                continue
            furthest = sign * (sign * predictions).max()
            if sign * (furthest - value) > _ROUNDING * np.abs(values).max():
                shown = amount([furthest], output.unit)
                statements.append(f"{quote(output.name)} is {shown} though no run is {side} {value:g}")
                passed.setdefault(output.name, {})[end] = value
    if not passed:
        return []
    message = (
        f"The predicted {listing(statements)}. If that is a physical limit, the model is wrong here: "
        "declare it in `outputs`, and train again."
    )
    remedy = remedies.declaring_ranges(outputs, passed)
    return [Notice("output_at_limit", message, outputs=list(passed), remedy=remedy)]


def piled_ends(values: FloatArray, output: Output) -> dict[str, float]:
    """Return the ends at which an output's results pile up, unless they are declared."""
    ends = {"lower": values.min(), "upper": values.max()}
    sizes = {end: np.count_nonzero(values == value) for end, value in ends.items()}
    smallest_pile = max(_FEWEST_PILED, len(values) / 10)
    if max(sizes.values()) < smallest_pile:
        return {}
    sizes_between = np.unique(values, return_counts=True)[1][1:-1]
    if len(sizes_between) < _FEWEST_PILED:
        return {}
    smallest_pile = max(3 * sizes_between.max(), smallest_pile)
    piled = [end for end in ends if sizes[end] >= smallest_pile and getattr(output, end) is None]
    return {end: float(ends[end]) for end in piled}
