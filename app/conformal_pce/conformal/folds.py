"""How rows or groups are assigned to folds, and the coverage that is proven for CV+ on those folds."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError

# From here on the bound for unequal folds is about as strong as the one for equal folds.
_MANY_ROWS = 600


@dataclass(frozen=True)
class Folds:
    """`order` is a shuffle of the rows, and fold k takes the next `sizes[k]` of it."""

    order: IntArray
    sizes: IntArray

    @classmethod
    def assign(cls, rows: int, count: int | None, usual: int, rng: np.random.Generator) -> "Folds":
        """Make `count` folds, or about the `usual` number. Real tables come sorted, hence the shuffle."""
        if count is not None and not 2 <= count <= rows:
            message = f"folds must lie between 2 and the number of runs, {rows}, not {count}."
            raise InputError("invalid_folds", message, remedy={"folds": None})
        usual = min(usual, rows)
        if count is None and rows < _MANY_ROWS:
            sizes = _nearly_equal(rows, usual)
        else:
            sizes = _even(rows, count or usual)
        return cls(rng.permutation(rows), np.array(sizes, dtype=np.int64))

    def of_rows(self, groups: IntArray, rng: np.random.Generator) -> "Folds":
        """Take these as folds of groups, and return them as folds of the rows with these group labels."""
        fold_of_row = self.labels()[groups]
        shuffled = rng.permutation(len(groups))
        order = shuffled[np.argsort(fold_of_row[shuffled], kind="stable")]
        return Folds(order, np.bincount(fold_of_row))

    def __len__(self) -> int:
        return len(self.sizes)

    def split(self, fold: int) -> tuple[IntArray, IntArray]:
        """Return the rows that train this fold's model, still shuffled, and the rows that it holds out."""
        start = int(self.sizes[:fold].sum())
        held = slice(start, start + int(self.sizes[fold]))
        return np.delete(self.order, held), self.order[held]

    def labels(self) -> IntArray:
        """Return the fold of each row."""
        labels = np.empty_like(self.order)
        labels[self.order] = np.repeat(np.arange(len(self)), self.sizes)
        return labels


def guarantee(sizes: IntArray, rank: float) -> float:
    """Return the coverage proven for CV+ at this rank, on folds of this many rows or groups."""
    slopes, intercepts = guarantee_lines(sizes)
    return max(0.0, float((slopes * rank + intercepts).max()))


def guarantee_lines(sizes: IntArray) -> FloatArray:
    """Return the (2, L) slopes and intercepts of the bounds on coverage, each a line in the rank.

    With M rows, F folds and s = 1 - rank / (M + 1), the coverage is at least 1 - 2s less 2 (F - 1) / (M + F),
    for folds of any sizes. For equal folds it is also at least 1 - 2s less (1 - F / M) / (F + 1). That bound
    is applied to the folds of each size, with every other row counted against it. Barber et al. (2021,
    Theorem 4) have both for equal folds of rows. docs/proofs.md extends them to unequal folds and to groups.
    """
    rows = int(sizes.sum())
    count = len(sizes)
    lines = [(2 / (rows + 1), -1 - 2 * (count - 1) / (rows + count))]
    for size, equal in zip(*np.unique(sizes, return_counts=True), strict=True):
        inside = int(size * equal)
        slope = 2 / (inside + 1)
        cost_of_folds = (1 - 1 / size) / (equal + 1)
        intercept = 2 * (inside - rows) / (inside + 1) - 1 - cost_of_folds
        lines.append((slope, intercept))
    return np.array(lines).T


def _even(rows: int, count: int) -> list[int]:
    return [rows // count + (fold < rows % count) for fold in range(count)]


def _nearly_equal(rows: int, usual: int) -> list[int]:
    """Equal folds and the smallest possible remainder, which keeps the stronger guarantee."""
    counts = range(max(2, round(0.8 * usual)), usual + 2)
    sizes = [rows // count for count in counts if count <= rows]
    size = min(sizes, key=lambda candidate: (rows % candidate, abs(rows / candidate - usual)))
    if rows // size > usual + 1:
        size += 1
    equal, remainder = divmod(rows, size)
    return [size] * equal + ([remainder] if remainder else [])
