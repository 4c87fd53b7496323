"""Runs that belong together, as replicates or the steps of one sweep do.

Such runs are near copies, so a left-out run is predicted by its siblings. The unit that is exchangeable with
a new design is then the group, and bounds for a new design must leave whole groups out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.data.duplicates import row_keys

# Above this share of distinct rows, the replicates are too few to narrow the bounds much.
_FEW_REPLICATES = 0.9
# As a share of the size of a typical row's group. A higher one gives more known groups the wider bounds.
_SMALL_GROUP = 0.25
# Rounding may move a known group by these shares of an input's range and of its value. The second keeps
# apart the small values of an input that spans decades.
_SHARE_OF_THE_RANGE = 1e-5
_SHARE_OF_THE_VALUE = 1e-3


@dataclass(frozen=True, eq=False)
class Groups:
    """`labels` gives each row's group, from 0 with none unused. Unless `detected`, the user named them."""

    labels: IntArray
    detected: bool

    @classmethod
    def of(cls, keys: NDArray[Any], detected: bool) -> "Groups":
        """Put rows with equal keys together. Groups are numbered by their first rows."""
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[places], detected)

    def take(self, rows: IntArray) -> "Groups":
        """Return the groups of these rows, numbered anew."""
        return Groups.of(self.labels[rows], self.detected)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> IntArray:
        """The number of rows in each group."""
        return np.bincount(self.labels)

    @cached_property
    def weights(self) -> FloatArray:
        """Each row's share of its group, so that every group weighs 1."""
        return 1 / self.sizes[self.labels]

    @cached_property
    def representatives(self) -> IntArray:
        """One row of each group. It is a random one, since sweeps all start at the same step."""
        order = np.random.default_rng(0).permutation(len(self.labels))
        rows = np.empty_like(self.sizes)
        rows[self.labels[order]] = order
        return rows

    def shared(self, x: FloatArray) -> IntArray:
        """Return the inputs that vary, but never within a group."""
        same = (x == x[self.representatives][self.labels]).all(axis=0)
        return np.flatnonzero(same & (np.ptp(x, axis=0) > 0))

    def draws(self, column: FloatArray) -> FloatArray:
        """Return an input's values, counting each once for each group that has it."""
        by_group = column[self.representatives]
        if (column == by_group[self.labels]).all():
            return by_group
        order = np.lexsort((column, self.labels))
        new_value = np.diff(column[order]) != 0
        new_group = np.diff(self.labels[order]) != 0
        fresh = np.append(True, new_value | new_group)
        return np.asarray(column[order[fresh]])


class KnownGroups:
    """Recognises a point of a training group by its `values` in certain `columns`."""

    def __init__(self, columns: IntArray, x: FloatArray) -> None:
        self.columns = columns
        self.values = np.unique(x[:, columns], axis=0) if len(columns) else np.empty((0, 0))
        self._keys = np.sort(row_keys(self.values)) if len(columns) else None

    @classmethod
    def of(cls, groups: Groups, x: FloatArray) -> "KnownGroups":
        """Go by the inputs that the runs of a group share."""
        known = cls(groups.shared(x), x[groups.representatives])
        # Inputs that most groups have in common, such as one of two materials, identify none of them.
        return known if 2 * len(known.values) > len(groups) else cls(known.columns[:0], x)

    @classmethod
    def like_a_row(cls, groups: Groups, x: FloatArray) -> "KnownGroups":
        """Recognise only the points that are as hard to predict as a typical left-out row.

        A small group is harder, since the rows' errors come mostly from the large ones. Where rows have
        replicates, so is any point that has none.
        """
        columns = cls.of(groups, x).columns
        if len(columns) and len(np.unique(row_keys(x))) < _FEW_REPLICATES * len(x):
            columns = np.arange(x.shape[1])
        sizes = groups.sizes[groups.labels]
        x = x[sizes >= _SMALL_GROUP * sizes.mean()]
        # A query in single precision means the same group, if that is fine enough to tell the groups apart.
        with np.errstate(over="ignore"):
            single = x.astype(np.float32).astype(np.float64)
        near = np.abs(single - x) <= _most_rounding(x)
        return cls(columns, np.vstack([x, single[near[:, columns].all(axis=1)]]))

    def unrounded(self, x: FloatArray) -> FloatArray:
        """Return the points, with a group's own values wherever they differ from those by mere rounding."""
        if self._keys is None:
            return x
        points = x[:, self.columns]
        spans = np.ptp(self.values, axis=0)
        placed = np.clip(points, self.values.min(axis=0), self.values.max(axis=0))
        tree = KDTree(self.values / spans)
        # The bound keeps the search short among many inputs. A point with no neighbour gets the last index.
        indices = tree.query(placed / spans, p=np.inf, distance_upper_bound=2 * _SHARE_OF_THE_RANGE)[1]
        nearest = np.minimum(indices, len(self.values) - 1)
        distances = np.abs(points - self.values[nearest])
        near = (distances <= _most_rounding(self.values)[nearest]).all(axis=1)
        x = x.copy()
        x[np.ix_(near, self.columns)] = self.values[nearest[near]]
        return x

    def __call__(self, x: FloatArray) -> BoolArray:
        if self._keys is None:
            return np.zeros(len(x), dtype=bool)
        keys = row_keys(x[:, self.columns])
        places = np.searchsorted(self._keys, keys) % len(self._keys)
        return np.asarray(self._keys[places] == keys)


def _most_rounding(x: FloatArray) -> FloatArray:
    spans = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), np.abs(x))
    return np.asarray(np.minimum(_SHARE_OF_THE_RANGE * spans, _SHARE_OF_THE_VALUE * np.abs(x)))


def connected(*partitions: IntArray) -> IntArray:
    """Label the rows that any chain of these partitions joins. A label below 0 joins nothing."""
    # The graph has a node for each row, and after those one for each label of each partition.
    rows = len(partitions[0])
    nodes = rows
    starts = []
    ends = []
    for labels in partitions:
        labelled = np.flatnonzero(labels >= 0)
        starts.append(labelled)
        ends.append(nodes + labels[labelled])
        nodes += int(labels.max()) + 1
    start = np.concatenate(starts)
    end = np.concatenate(ends)
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(nodes, nodes))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][:rows], dtype=np.int64)
