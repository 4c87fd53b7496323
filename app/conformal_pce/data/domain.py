"""The region in which the training runs speak for a query, and the one judge of whether a point is in it."""

import math
from collections.abc import Iterator

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import RowLabels
from conformal_pce.data import assessment, relations, sparse_levels, support
from conformal_pce.data.assessment import Assessment, Doubt, Reason
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.data.gaps import Gaps
from conformal_pce.data.groups import KnownGroups
from conformal_pce.data.layout import Layout
from conformal_pce.data.ranges import reach_of_chance, trained_range

_FEW_AT_AN_END = 3


class Domain:
    """What the runs cover: each input's range and levels, and how the inputs go together.

    A value beyond `lower` or `upper` is extrapolated. It earns a caution only beyond `far_lower` or
    `far_upper`, which allow for how far a random query may pass the runs if the distribution was inferred.
    """

    def __init__(self, dataset: Dataset) -> None:
        variables = dataset.variables
        self._names = variables.inputs
        self.marginals = variables.marginals
        ranges = np.array([_ranges(dataset, n) for n in range(len(self.marginals))])
        self.far_lower, self.lower, self.upper, self.far_upper = np.ascontiguousarray(ranges.T)
        varying = np.ptp(dataset.x, axis=0) > 0
        self.declared_steps = np.flatnonzero(varying & variables.declared_discrete).tolist()
        self.run_levels = {n: np.unique(dataset.x[:, n]) for n in variables.categories}
        # The runs say nothing at all of another value of these.
        self.strict = ~varying
        self.strict[list(self.run_levels)] = True
        self.layout = Layout(dataset)
        self.known = KnownGroups.like_a_row(dataset.groups, dataset.x) if dataset.groups else None
        self.relations = relations.relations(dataset)
        self.thin_directions = relations.thin_directions(dataset)
        self.correlations = relations.correlations(dataset, self.thin_directions)
        stepped = sparse_levels.stepped_inputs(dataset)
        self.rare_levels = [levels for levels in stepped if levels.rare.any()]
        self.untried_pairs = sparse_levels.untried_pairs(dataset, stepped)
        self.gaps = _gaps(dataset)
        self._plain = self._plain_ranges()
        self._bands = [bands for bands in (self.relations, self.correlations) if bands]
        self._has_holes = bool(
            self.layout.restricts_moves or self.rare_levels or self.untried_pairs or self.gaps
        )

    def assess(self, query: Query) -> Assessment:
        """Judge each point. Rows at which the model has no value are refused."""
        doubts = list(self._by_input(query.x, query.labels))
        doubts += [*self.layout.doubts(query.x), *self._off_bands(query.x), *self.among_the_runs(query)]
        return assessment.settled(len(query.x), self._names, doubts)

    def plainly_contains(self, point: list[float]) -> bool:
        """Whether `assess` would surely have nothing to say of one point. Most need no array for that."""
        for value, (lower, upper, levels) in zip(point, self._plain, strict=True):
            if not lower <= value <= upper or (levels is not None and value not in levels):
                return False
        for bands in self._bands:
            if max(map(abs, bands.offsets(np.array(point)).tolist())) > 1:
                return False
        if not self._has_holes:
            return True
        x = np.array([point])
        doubts = (*self.layout.untested_moves(x), *self.among_the_runs(Query(x=x)))
        return not any(doubt.marks[0] for doubt in doubts)

    def among_the_runs(self, query: Query) -> Iterator[Doubt]:
        """Yield the doubts about holes within the ranges. An omitted input has no level to doubt."""
        x = query.x
        pairs = [pair for pair in self.untried_pairs if not {pair.first.n, pair.second.n} & {*query.omitted}]
        if pairs:
            yield _of_cells(assessment.UNTRIED_LEVELS, sparse_levels.at_untried_pairs(pairs, x))
        for levels in self.rare_levels:
            if levels.n not in query.omitted:
                # A value that is none of the levels has the place -1.
                runs = np.append(levels.rare, 0)[levels.places(x)]
                for count in np.unique(runs[runs > 0]).tolist():
                    yield Doubt(assessment.RARE_LEVEL, runs == count, (levels.n,), count)
        if self.gaps:
            tries = math.prod(len(self.run_levels[n]) for n in query.omitted)
            yield Doubt(assessment.NO_RESULTS, self.gaps.marks(x, tries))

    def _plain_ranges(self) -> list[tuple[float, float, frozenset[float] | None]]:
        levels = {n: self.marginals[n].levels for n in self.declared_steps}
        levels |= self.run_levels | self.layout.levels
        allowed = {n: frozenset([] if values is None else values.tolist()) for n, values in levels.items()}
        ends = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        return [(lower, upper, allowed.get(n)) for n, (lower, upper) in enumerate(ends)]

    def _by_input(self, x: FloatArray, labels: RowLabels) -> Iterator[Doubt]:
        inside = (x >= self.lower) & (x <= self.upper)
        impossible = np.zeros_like(inside)
        for n in self.declared_steps:
            impossible[:, n] = support.impossible(self.marginals[n], x[:, n])
        for n, levels in self.run_levels.items():
            impossible[:, n] = ~np.isin(x[:, n], levels)
        away = ~inside | impossible
        if not away.any():
            return
        support.require_finite(x, self._names, labels)
        for n in np.flatnonzero(away.any(axis=0)).tolist():
            support.require_positive(self._names[n], self.marginals[n], x[:, n], labels)
        far = (x < self.far_lower) | (x > self.far_upper) | impossible
        yield _of_cells(assessment.UNSEEN, away & self.strict)
        yield _of_cells(assessment.OUTSIDE, far & ~self.strict)
        yield _of_cells(assessment.EDGE, away & ~far.any(axis=1, keepdims=True))

    def _off_bands(self, x: FloatArray) -> Iterator[Doubt]:
        """A band is not blamed for a point that has a plainer fault."""
        if not self._bands:
            return
        parted = (np.abs(self.relations.offsets(x)) > 1) @ self.relations.members.T
        yield _of_cells(assessment.PARTED, parted)
        blamed = (parted | (x < self.far_lower) | (x > self.far_upper)).any(axis=1, keepdims=True)
        off_band = (np.abs(self.correlations.offsets(x)) > 1) @ self.correlations.members.T
        yield _of_cells(assessment.OFF_BAND, off_band & ~blamed)


def _of_cells(reason: Reason, cells: BoolArray) -> Doubt:
    inputs = np.flatnonzero(cells.any(axis=0)).tolist()
    return Doubt(reason, np.asarray(cells.any(axis=1)), tuple(inputs))


def _ranges(dataset: Dataset, n: int) -> tuple[float, float, float, float]:
    """The far lower end of input n, its lower and upper end, and its far upper end."""
    variables = dataset.variables
    marginal = variables.marginals[n]
    draws = dataset.draws(n)
    lower, upper = trained_range(marginal, draws)
    # Random counts thin out towards an end, whereas the outermost levels of a plan are run often.
    thins_out = min(np.count_nonzero(draws == end) for end in (draws.min(), draws.max())) <= _FEW_AT_AN_END
    if n in variables.categories or not (variables.inferred[n] and thins_out):
        return lower, lower, upper, upper
    if marginal.coordinate.log:
        reach = np.exp(reach_of_chance(np.log(draws), len(variables.inputs)))
    else:
        reach = reach_of_chance(draws, len(variables.inputs))
    return min(reach[0], lower), lower, upper, max(reach[1], upper)


def _gaps(dataset: Dataset) -> Gaps | None:
    failed_x = dataset.history.failed_x
    lacking = failed_x[np.isfinite(failed_x).all(axis=1)]
    if not len(lacking):
        return None
    categories = np.isin(np.arange(lacking.shape[1]), list(dataset.variables.categories))
    gathering = next((gathering for gathering in dataset.gatherings if gathering.failed), None)
    gaps = Gaps(dataset.x, lacking, categories, gathering)
    return gaps if gathering or gaps.neighbours() <= len(lacking) else None
