"""Finds results that stand out: a solver's mark for divergence, such as 1e30, or a pile at a limit."""

import json
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, amount, listing, quote, quote_all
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
    piled = {
        own.name: ends for own, values in zip(outputs, y.T, strict=True) if (ends := piled_ends(values, own))
    }
    if not piled:
        return []
    message = (
        f"The results of {quote_all(piled)} pile up at an end, as at a physical limit that the model may "
        f"pass. If it is one, {_declare(*next(iter(piled.items())))}."
    )
    return [Notice("output_at_limit", message)]


def overshoot_notices(predicted: FloatArray, y: FloatArray, outputs: Sequence[Output]) -> list[Notice]:
    """Name predictions beyond an end that the runs suggest: a pile, or else a zero that none crosses."""
    passed = []
    for own, found, column in zip(outputs, predicted.T, y.T, strict=True):
        values = column[~np.isnan(column)]
        piles = piled_ends(values, own)
        for end, sign in (("lower", -1), ("upper", 1)):
            limit, furthest = piles.get(end, 0.0), sign * (sign * found).max()
            kept = getattr(own, end) is None and (sign * values <= sign * limit).all()
            if kept and sign * (furthest - limit) > _ROUNDING * np.abs(values).max():
                side = "above" if sign > 0 else "below"
                fact = (
                    f"{quote(own.name)} is {amount([furthest], own.unit)} though no run is {side} {limit:g}"
                )
                passed.append((fact, _declare(own.name, {end: limit})))
    if not passed:
        return []
    message = (
        f"The predicted {listing([fact for fact, _ in passed])}. If that is a physical limit, the model is "
        f"wrong here: {passed[0][1]}, and train again."
    )
    return [Notice("output_at_limit", message)]


def piled_ends(values: FloatArray, output: Output) -> dict[str, float]:
    """Return the ends at which an output's results pile up, unless they are declared."""
    ends, least = {"lower": values.min(), "upper": values.max()}, max(_FEWEST_PILED, len(values) / 10)
    sizes = {end: np.count_nonzero(values == value) for end, value in ends.items()}
    between = np.unique(values, return_counts=True)[1][1:-1] if max(sizes.values()) >= least else ()
    return {
        end: float(value)
        for end, value in ends.items()
        if len(between) >= _FEWEST_PILED
        and sizes[end] >= max(3 * max(between), least)
        and getattr(output, end) is None
    }


def _declare(name: str, ends: dict[str, float]) -> str:
    return f"declare it in `outputs`, as in {json.dumps({'name': name[:60]} | ends, ensure_ascii=False)}"
