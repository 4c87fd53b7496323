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
    texts = [column for column in inputs if column.contents.fault]
    if not texts:
        return {}
    numbers = [column for column in inputs if not column.contents.fault]
    x = np.array([column.values for column in numbers]).reshape(len(numbers), len(failed)).T
    last_position = max((column.position for column in (*numbers, *outputs[:1])), default=0)
    skips = {}
    trailing = 0
    for column in texts:
        if column.contents.texts is None:
            continue
        labels = column.as_labels()
        codes, _ = factorise(labels)
        follows_results = bool(outputs) and column.position > last_position
        trailing += follows_results
        may_matter = True
        if ((labels == "") & ~failed).any():
            why = "has empty cells"
        elif twins := [numbers[n] for n in _describing(x, codes)]:
            why = f"only names the values of {describe_columns(twins)}"
            may_matter = False
        elif follows_results and (trailing > _MOST_TRAILING or depends_on(x, codes)):
            why = "follows the results and looks like one"
        else:
            continue
        skips[column.position] = category_left_out(column, why, may_matter=may_matter)
    return skips


def _describing(x: FloatArray, codes: IntArray) -> IntArray:
    """The numbers that are fixed by the level, if together they tell all the levels apart.

    A material beside its density adds nothing, and a query that gives only the density must not be averaged
    over materials that cannot have it.
    """
    _, first_rows = np.unique(codes, return_index=True)
    by_level = x[first_rows]
    agree_at_first = x[:_FIRST_ROWS] == by_level[codes[:_FIRST_ROWS]]
    fixed = np.flatnonzero(agree_at_first.all(axis=0))
    varies = np.ptp(by_level[:, fixed], axis=0) > 0
    fixed = fixed[varies]
    agree = x[:, fixed] == by_level[:, fixed][codes]
    fixed = fixed[agree.all(axis=0)]
    apart = len(fixed) and len(np.unique(by_level[:, fixed], axis=0)) == len(by_level)
    return np.asarray(fixed if apart else fixed[:0])
