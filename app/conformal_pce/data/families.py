"""Finds families: runs that vary one design, but not all in the same inputs.

A sample of Saltelli's design is a family, and so is a design that is swept first in one input and then in
another. No input need be the same in all of a family's runs, so only the ties between them show it. But
rounding, zeros and defaults tie unrelated runs too, and following every tie would chain a whole table
together. A set of tied runs therefore counts only if one design supplies at least half of its values, or if
it is small and isolated, as a local grid or search around one of many candidates is.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray

# A chain loses its weakest ties in steps of this share of a run's values, which bounds the work.
_STEP = 0.1
# A set is small if it has at most this share of the runs, as each of five equal families does.
SMALL_SHARE = 0.2
# A set is isolated if other sets have at most this share of its values, by weight.
_MOST_SHARED = 0.4
# An isolated set keeps its ties of about half a run's values or more, which chance seldom makes.
_STRONG_TIE = 0.45


def find_families(columns: Sequence[IntArray]) -> IntArray | None:
    """Label the rows by family, given each input's values as whole numbers from 0.

    There are none if most of the repetition in these inputs lies between the families and not within them.
    """
    values = np.array(columns)
    rows = values.shape[1]
    # A value says the less about a run, the more runs have it.
    weights = np.array([1 - np.bincount(column)[column] / rows for column in values])
    ends, strengths = _ties(values, weights)
    labels = _connected(ends, rows)
    isolated = np.zeros(rows, dtype=bool)
    least = 0.0
    while (chained := _chained(labels, values, weights)).any():
        least += _STEP
        # The pieces of an isolated set count as isolated, whatever they have in common with one another.
        isolated |= _isolated(labels, values, weights)
        if least > _STRONG_TIE:
            chained &= ~isolated
        if not chained.any():
            break
        kept = ~chained[ends[0]] | (strengths > least)
        if (chained & isolated).any():
            # Weak ties that run all through an isolated set, as in an orthogonal array, are not chance.
            shattered = _shattered(labels, _connected(ends[:, kept], rows), values)
            kept |= (isolated & shattered)[ends[0]]
        ends = ends[:, kept]
        strengths = strengths[kept]
        labels = _connected(ends, rows)
    within = values.size - _new_values(labels, values).sum()
    overall = values.size - _new_values(np.zeros_like(labels), values).sum()
    return labels if 2 * within > overall else None


def _connected(ends: IntArray, rows: int) -> IntArray:
    """Label the sets of rows that these (2, P) ties join."""
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(rows, rows))
    labels: IntArray = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return labels


def _ties(values: IntArray, weights: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return (2, P) pairs of rows that have values in common, and the share of their weight that those have.

    Only neighbours are paired, with the rows sorted by each input in turn and then by the others. That joins
    all the rows that share a value, and those most alike directly, without trying every pair.
    """
    order = np.lexsort(values)
    row_values = np.ascontiguousarray(values.T)
    row_weights = np.ascontiguousarray(weights.T)
    totals = weights.sum(axis=0)
    ends = []
    strengths = []
    for column in values:
        order = order[np.argsort(column[order], kind="stable")]
        tied = np.flatnonzero(np.diff(column[order]) == 0)
        one = order[tied]
        other = order[tied + 1]
        common = np.einsum("pn,pn->p", row_weights[one], row_values[one] == row_values[other])
        ends.append([one, other])
        strengths.append(2 * common / (totals[one] + totals[other]))
    return np.hstack(ends), np.concatenate(strengths)


def _chained(labels: IntArray, values: IntArray, weights: FloatArray) -> BoolArray:
    """Mark the rows of the sets in which no one design supplies half of the values, by weight."""
    margins = np.zeros(labels.max() + 1)
    for column, column_weights in zip(values, weights, strict=True):
        cells, places = np.unique(labels * len(labels) + column, return_inverse=True)
        cell_weights = np.bincount(places, column_weights)
        owners = cells // len(labels)
        heaviest = np.zeros_like(margins)
        np.maximum.at(heaviest, owners, cell_weights)
        margins += 2 * heaviest - np.bincount(owners, cell_weights)
    return margins[labels] < 0


def _isolated(labels: IntArray, values: IntArray, weights: FloatArray) -> BoolArray:
    """Mark the rows of the small sets that have few of their values in common with other sets."""
    shared = np.zeros(len(labels))
    for column, column_weights in zip(values, weights, strict=True):
        cells = np.unique(labels * len(labels) + column)
        sets_with_value = np.bincount(cells % len(labels))
        shared += column_weights * (sets_with_value[column] > 1)
    is_apart = np.bincount(labels, shared) <= _MOST_SHARED * np.bincount(labels, weights.sum(axis=0))
    is_small = np.bincount(labels) <= SMALL_SHARE * len(labels)
    return (is_small & is_apart)[labels]


def _shattered(labels: IntArray, pieces: IntArray, values: IntArray) -> BoolArray:
    """Mark the rows of the sets whose average value occurs in two or more of their `pieces`."""
    in_pieces = np.bincount(labels, _new_values(pieces, values))
    in_sets = np.bincount(labels, _new_values(labels, values))
    return (in_pieces >= 2 * in_sets)[labels]


def _new_values(labels: IntArray, values: IntArray) -> IntArray:
    """Count each row's values that no earlier row with the same label has."""
    firsts = [np.unique(labels * len(labels) + column, return_index=True)[1] for column in values]
    return np.bincount(np.concatenate(firsts), minlength=len(labels))
