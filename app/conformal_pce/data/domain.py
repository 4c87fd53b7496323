"""The region in which the training runs speak for a query. Outside it, coverage is not promised."""

import math

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels, quote_all
from conformal_pce.data import support
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import KnownGroups
from conformal_pce.data.layout import Layout
from conformal_pce.distributions import ContinuousMarginal, Marginal

# M random runs leave a gap of more than 15 / M in probability at one end about once in three million.
_WIDEST_GAP = 15
_OPEN_TAIL = 1e-4
_COLLINEAR_VARIANCE = 1e-8


class Domain:
    """A range for each input, the levels of discrete ones, and any collinear directions."""

    def __init__(self, dataset: Dataset) -> None:
        variables, x = dataset.variables, dataset.x
        self._names, self.marginals = variables.inputs, variables.marginals
        ranges = np.array([_range(marginal, dataset.draws(n)) for n, marginal in enumerate(self.marginals)])
        self.lower, self.upper = np.ascontiguousarray(ranges.T)
        varying = np.ptp(x, axis=0) > 0
        self.declared_steps = np.flatnonzero(varying & variables.declared_discrete).tolist()
        self.run_levels = {n: np.unique(x[:, n]) for n in variables.categories}
        # The runs say nothing at all of another value of these.
        self.strict = sorted({*np.flatnonzero(~varying).tolist(), *self.run_levels})
        self.layout = Layout(dataset)
        self.known = KnownGroups.like_a_row(dataset.groups, x) if dataset.groups else None
        levels = (
            {n: self.marginals[n].levels for n in self.declared_steps} | self.run_levels | self.layout.levels
        )
        known = {n: frozenset([] if values is None else values.tolist()) for n, values in levels.items()}
        self._plain = [(lower, upper, known.get(n)) for n, (lower, upper) in enumerate(ranges.tolist())]
        self.centre = x.mean(axis=0)
        self.collinear = _collinear_directions(x - self.centre, varying)

    def check(self, x: FloatArray, labels: RowLabels) -> tuple[IntArray, list[Notice], bool]:
        """Return the rows that extrapolate, warnings, and whether the guarantee survives them.

        Random queries do pass the runs' range now and then, and the guarantee counts those. They do not
        change a constant, or part inputs that moved together. Rows at which the model has no value are
        refused.
        """
        inside = (x >= self.lower) & (x <= self.upper)
        for n in self.declared_steps:
            inside[:, n] &= ~support.impossible(self.marginals[n], x[:, n])
        for n, levels in self.run_levels.items():
            inside[:, n] = np.isin(x[:, n], levels)
        notices, rows, proven = [], np.empty(0, dtype=np.int64), bool(inside[:, self.strict].all())
        if not inside.all():
            support.require_finite(x, self._names, labels)
            columns = np.flatnonzero(~inside.all(axis=0))
            for n in columns.tolist():
                support.require_positive(self._names[n], self.marginals[n], x[:, n], labels)
            rows = np.flatnonzero(~inside.all(axis=1))
            message = (
                f"In {labels.name(rows)}, {self._quoted(columns)} {'is' if len(columns) == 1 else 'are'} "
                "outside the values that the model was trained for. The bounds there have no guarantee."
            )
            notices.append(Notice("extrapolation", message))
        if self.collinear is not None:
            broken = np.flatnonzero((np.abs((x - self.centre) @ self.collinear) > 1).any(axis=1))
            if len(broken):
                rows, proven = np.union1d(rows, broken), False
                notices.append(self._collinear_notice(self.collinear, labels.name(broken)))
        return rows, notices, proven

    def plainly_contains(self, point: list[float]) -> bool:
        """Whether `check` and the layout would surely have nothing to say of one point."""
        for value, (lower, upper, levels) in zip(point, self._plain, strict=True):
            if not lower <= value <= upper or (levels is not None and value not in levels):
                return False
        return self.collinear is None and not self.layout.restricts_moves

    def _collinear_notice(self, collinear: FloatArray, rows: str) -> Notice:
        weight = np.abs(collinear * (self.upper - self.lower)[:, None])
        involved = np.flatnonzero((weight > 1e-3 * weight.max(axis=0)).any(axis=1))
        message = (
            f"{self._quoted(involved)} moved together in every training run, but not in {rows}. The model "
            "cannot tell their effects apart, so the bounds there have no guarantee."
        )
        return Notice("extrapolation", message)

    def _quoted(self, columns: IntArray | list[int]) -> str:
        return quote_all(self._names[n] for n in columns)


def _range(marginal: Marginal, column: FloatArray) -> tuple[float, float]:
    """The distribution's range, cut back where the runs stop well short of it or where its tail is remote."""
    seen = np.array([column.min(), column.max()])
    if seen[0] == seen[1]:
        return seen[0] - 1e-12 * abs(seen[0]), seen[0] + 1e-12 * abs(seen[0])
    ends = np.array(marginal.support)
    if isinstance(marginal, ContinuousMarginal):
        below, above = marginal.cdf(seen) + np.array([-1, 1]) * _WIDEST_GAP / len(column)
        below = max(
            below, _OPEN_TAIL if math.isinf(ends[0]) or (marginal.coordinate.log and not ends[0]) else 0
        )
        above = min(above, 1 - _OPEN_TAIL if math.isinf(ends[1]) else 1)
        ends = np.where([below > 0, above < 1], marginal.ppf(np.array([below, above])), ends)
        ends = np.array([min(ends[0], seen[0]), max(ends[1], seen[1])])
    else:
        # A level beyond all the runs' is a guess, even if the distribution allows it.
        gap = (
            0
            if marginal.levels is not None and len(marginal.levels) <= len(column) / 3
            else _WIDEST_GAP / len(column)
        )
        ends = np.clip(seen + np.array([-gap, gap]) * np.ptp(ends), *ends)
    lower, upper = ends + np.array([-1, 1]) * np.minimum(
        support.rounding(marginal, ends), 1e-3 * np.ptp(ends)
    )
    return max(lower, math.ulp(0)) if marginal.coordinate.log else lower, upper


def _collinear_directions(centred: FloatArray, varying: BoolArray) -> FloatArray | None:
    """(N, T) directions in which the runs do not vary, scaled so that 1 is well past their rounding."""
    if not 2 <= varying.sum() < len(centred) - 5:
        return None
    size = np.abs(centred[:, varying]).max(axis=0)
    scaled = centred[:, varying] / size
    variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    flat = directions[:, variances < _COLLINEAR_VARIANCE]
    if not flat.size:
        return None
    collinear = np.zeros((len(varying), flat.shape[1]))
    collinear[varying] = flat / size[:, None] / np.maximum(10 * np.abs(scaled @ flat).max(axis=0), 1e-4)
    return collinear
