"""Finds results that stand out: a solver's mark for divergence, such as 1e30, or a pile at a limit."""

import json
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data.variables import Output

# A mark is set apart by a gap. An output that merely spans many decades has none.
# The gaps are ratios of distances from an ordinary value. Smaller ones warn about honest heavy tails, and
# larger ones miss marks. A value that repeats exactly is suspect already, so it needs less of a gap.
_CLEAR_GAP = 1e3
_GAP_OF_A_REPEATED_VALUE = 20
# Beside a constant output any gap is infinite, so size decides. A lower bound would warn about real steps.
_UNPHYSICAL = 1e20
_FEWEST_PILED = 4
_USUAL_MARKS = (999.0, 9999.0, 99999.0, 999999.0)


def divergence_notices(y: FloatArray, outputs: Sequence[str], labels: RowLabels) -> list[Notice]:
    """Name such rows. They stay in the fit, since dropping rows by their results would bias the bounds."""
    by_output = np.ascontiguousarray(y.T)
    # A value from the smaller quarter is ordinary even when marks fill half of the rows.
    quarter = np.argpartition(np.abs(by_output), len(y) // 4, axis=1)[:, len(y) // 4, None]
    distances = np.sort(np.abs(by_output - np.take_along_axis(by_output, quarter, axis=1)), axis=1)
    upper = distances[:, len(y) // 3 :]
    usual = np.isin(np.abs([y.min(axis=0), y.max(axis=0)]), _USUAL_MARKS).any(axis=0)
    gapped = np.flatnonzero(usual | (upper[:, 1:] > _GAP_OF_A_REPEATED_VALUE * upper[:, :-1]).any(axis=1))
    marked = {
        q: rows for q in gapped.tolist() if len(rows := _marks(by_output[q], by_output[q, quarter[q, 0]]))
    }
    if not marked:
        return []
    first, rows = next(iter(marked.items()))
    message = (
        f"{quote_all(outputs[q] for q in marked)} has results far from all the others, such as "
        f"{y[rows[0], first]:g}, in {labels.name(np.unique(np.concatenate(list(marked.values()))))}. "
        "They are in the fit. If these runs diverged, empty their results and train again."
    )
    return [Notice("diverged_runs", message)]


def _marks(values: FloatArray, ordinary: float) -> IntArray:
    usual = np.isin(np.abs(values), _USUAL_MARKS)
    others = values[~usual]
    if 0 < usual.sum() < len(others) and np.abs(
        values[usual, None] - [others.min(), others.max()]
    ).min() > np.ptp(others):
        return np.flatnonzero(usual)
    order = np.argsort(np.abs(values - ordinary))
    distances = np.abs(values[order] - ordinary)
    for edge in np.flatnonzero(distances[1:] > _GAP_OF_A_REPEATED_VALUE * distances[:-1]):
        inside, beyond = distances[edge], values[order[edge + 1 :]]
        if edge < len(values) // 3:
            continue
        repeated = np.ptp(beyond) == 0 and len(beyond) > 1
        if inside == 0:
            suspect = np.abs(beyond).min() >= _UNPHYSICAL * max(1.0, abs(ordinary))
        else:
            suspect = repeated or distances[edge + 1] > _CLEAR_GAP * inside
        if suspect:
            return np.sort(order[edge + 1 :])
    return np.empty(0, dtype=np.int64)


def pile_notices(y: FloatArray, outputs: Sequence[Output]) -> list[Notice]:
    """Hint at a physical range that was not declared, where results pile up at an end and nowhere else."""
    ends = np.array([y.min(axis=0), y.max(axis=0)])
    piles, piled = (y == ends[:, None]).sum(axis=1), dict[str, dict[str, float]]()
    for q in np.flatnonzero((piles >= max(_FEWEST_PILED, len(y) / 10)).any(axis=0)).tolist():
        between = np.unique(y[:, q], return_counts=True)[1][1:-1]
        for side, end in enumerate(("lower", "upper")):
            stands_out = len(between) >= _FEWEST_PILED and piles[side, q] >= max(
                3 * between.max(), len(y) / 10
            )
            if stands_out and getattr(outputs[q], end) is None:
                piled.setdefault(outputs[q].name, {})[end] = float(ends[side, q])
    if not piled:
        return []
    name, found = next(iter(piled.items()))
    message = (
        f"The results of {quote_all(piled)} pile up at an end, as at a physical limit that the model may "
        "pass. If it is one, declare it in `outputs`, as in "
        f"{json.dumps({'name': name[:60]} | found, ensure_ascii=False)}."
    )
    return [Notice("output_at_limit", message)]
