"""Finds families: runs that vary one design, but not all in the same inputs.

A sample of Saltelli's design is a family, and so is a design that is swept first in one input and then in
another. No input need be the same in all of a family's runs, so only the ties between them show it. But
rounding, zeros and defaults tie unrelated runs too, and following every tie would chain a whole table
together. A set of tied runs therefore counts only if one design supplies at least half of its values.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray

# A chain loses its weakest ties in steps of this share of a run's values, which bounds the work.
_STEP = 0.1


def find_families(columns: Sequence[IntArray]) -> IntArray | None:
    """Label the rows by family, given each input's values as whole numbers from 0.

    There are none if most of the repetition in these inputs lies between the families and not within them.
    """
    values = np.array(columns)
    rows = values.shape[1]
    # A value says the less about a run, the more runs have it.
    weights = np.array([1 - np.bincount(column)[column] / rows for column in values])
    ends, strengths = _ties(values, weights)
    least = 0.0
    while True:
        graph = sparse.coo_array((np.ones(len(strengths)), tuple(ends)), shape=(rows, rows))
        labels = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
        chained = _chained(labels, values, weights)
        if not chained.any():
            break
        least += _STEP
        kept = ~chained[ends[0]] | (strengths > least)
        ends = ends[:, kept]
        strengths = strengths[kept]
    within = _repeats(labels, values)
    overall = _repeats(np.zeros_like(labels), values)
    return labels if 2 * within > overall else None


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


def _repeats(labels: IntArray, values: IntArray) -> int:
    """Count the values that an earlier row with the same label has too."""
    return sum(len(labels) - len(np.unique(labels * len(labels) + column)) for column in values)
