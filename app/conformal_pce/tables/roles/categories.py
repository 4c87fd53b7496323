"""Judges the columns of text that recurs against the other columns. Not every one of them is an input."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.labels import factorise
from conformal_pce.tables.matching import describe_columns
from conformal_pce.tables.roles.results import depends_on
from conformal_pce.tables.roles.skips import Skip, category_left_out
from conformal_pce.tables.table import Column

# A comparison on these first rows rules out nearly every column, at little cost.
_FIRST_ROWS = 70
# More would only slow a wide table down, since each is fitted on all the numbers.
_MOST_TRAILING = 20


def unsuitable(inputs: Sequence[Column], outputs: Sequence[Column], failed: BoolArray) -> dict[int, Skip]:
    """Return the text columns among these default `inputs` to leave out, given the rows that `failed`."""
    texts, numbers = [c for c in inputs if c.contents.fault], [c for c in inputs if not c.contents.fault]
    x = (
        np.array([column.values for column in numbers]).reshape(len(numbers), len(failed)).T
        if texts
        else None
    )
    last = max((column.position for column in (*numbers, *outputs[:1])), default=0)
    skips, trailing = {}, 0
    for column in texts:
        if x is None or column.contents.texts is None:
            continue
        labels = column.as_labels()
        codes, after = factorise(labels)[0], bool(outputs) and column.position > last
        trailing += after
        if ((labels == "") & ~failed).any():
            skips[column.position] = category_left_out(column, "has empty cells")
        elif twins := [numbers[n] for n in _describing(x, codes)]:
            skips[column.position] = category_left_out(
                column, f"only names the values of {describe_columns(twins)}"
            )
        elif after and (trailing > _MOST_TRAILING or depends_on(x, codes)):
            skips[column.position] = category_left_out(column, "follows the results and looks like one")
    return skips


def _describing(x: FloatArray, codes: IntArray) -> IntArray:
    """The numbers that are fixed by the level, if together they tell all the levels apart.

    A material beside its density adds nothing, and a query that gives only the density must not be averaged
    over materials that cannot have it.
    """
    first = np.unique(codes, return_index=True)[1]
    fixed = np.flatnonzero((x[:_FIRST_ROWS] == x[first[codes[:_FIRST_ROWS]]]).all(axis=0))
    fixed = fixed[np.ptp(x[first][:, fixed], axis=0) > 0]
    fixed = fixed[(x[:, fixed] == x[first][:, fixed][codes]).all(axis=0)]
    apart = len(fixed) and len(np.unique(x[first][:, fixed], axis=0)) == len(first)
    return np.asarray(fixed if apart else fixed[:0])
