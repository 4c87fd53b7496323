"""The region that a search keeps to: what the runs cover, within what the caller allows."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from conformal_pce.analysis.scenario import Scenario
from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import BY_INDEX, Notice, amount, quote, quote_all
from conformal_pce.data.duplicates import row_keys
from conformal_pce.distributions import ContinuousMarginal, Marginal
from conformal_pce.errors import InputError
from conformal_pce.models.fit import Fit

# Where a distribution has no end, its range stops at this probability: three standard deviations of a normal.
_OPEN_TAIL = 0.00135
# Runs with a larger share of the usual variance in some direction still fill most of its corners.
_THIN = 0.75
# In standard deviations, far less than the rounding that `Domain` forgives.
_TOLERANCE = 1e-6
# More rounds of projection bring more points to the very edge of a thin region, and each costs time.
_PROJECTIONS = 20
# Inputs with more levels are not tested for dependence. A higher bound finds more, and takes longer.
_MOST_LEVELS = 32
# Less evidence joins inputs that agree by chance, and more allows combinations that cannot be run.
_LEAST_REPEATS_OF_A_PAIR = 20
# Fewer rows are faster to compare, but can miss the rare run that shows two inputs to be independent.
_MOST_ROWS_COMPARED = 5_000
PROBES = 2_048
"""More points measure the share that the runs do not cover more finely, and take longer."""


class Region:
    """A range or some `levels` for each input, cut by slabs across the directions in which runs are thin.

    A search sees it as the unit cube, in which an input with levels has an equal step for each.
    """

    def __init__(self, fits: Sequence[Fit], scenario: Scenario) -> None:
        variables, self.runs = fits[0].variables, min((fit.dataset.x for fit in fits), key=len)
        self._marginals, self.levels, cut = variables.marginals, dict[int, FloatArray](), []
        self.lower, self.upper = np.empty((2, len(self._marginals)))
        for n, wanted in enumerate(scenario.distribution.marginals):
            ends = np.array([_covered(fit, n) for fit in fits])
            covered = least, most = ends[:, 0].max(), ends[:, 1].min()
            first, last = extent(wanted, _OPEN_TAIL) if n in scenario.changed else covered
            if first == last and all(fit.domain.lower[n] <= first <= fit.domain.upper[n] for fit in fits):
                least = most = first
            self.lower[n], self.upper[n] = max(first, least), min(last, most)
            if (levels := self._levels(fits, n, wanted)) is not None:
                self.levels[n] = levels
                self.lower[n], self.upper[n] = levels.min(initial=np.inf), levels.max(initial=-np.inf)
            if self.lower[n] > self.upper[n]:
                raise _outside(fits[0], n, (first, last), covered)
            if max(least - first, last - most) > 0.01 * (last - first):
                cut.append(variables.inputs[n])
        message = f"The search kept to the part of the range of {quote_all(cut)} that the runs cover."
        self.notices = [Notice("range_cut", message)] if cut else []
        self.notices += _not_uncertain(scenario)
        stepped = np.array([not isinstance(own, ContinuousMarginal) for own in self._marginals])
        self.free, self._logged = self.lower < self.upper, [own.coordinate.log for own in self._marginals]
        self._start, self._stop = self._linear(np.array([self.lower, self.upper]))
        self._steps = [
            wanted if isinstance(own, ContinuousMarginal) else own
            for own, wanted in zip(self._marginals, scenario.distribution.marginals, strict=True)
        ]
        self.smooth = self.free & [isinstance(own, ContinuousMarginal) for own in self._steps]
        snapped = variables.distribution.nearest(self.runs)
        self._tied = dependent_levels(snapped, stepped)
        self._combinations = np.unique(row_keys(snapped * self._tied))
        self._directions, self._slabs = map(np.hstack, zip(*map(_slabs, fits), strict=True))

    def points(self, cube: FloatArray) -> FloatArray:
        """Map (n, N) points of the unit cube to the inputs."""
        x = self._start + cube * (self._stop - self._start)
        x[:, self._logged] = np.exp(x[:, self._logged])
        for n in np.flatnonzero(~self.smooth).tolist():
            if (levels := self.levels.get(n)) is None:
                x[:, n] = self._steps[n].nearest(x[:, n]) if self.free[n] else self.lower[n]
            else:
                x[:, n] = levels[np.clip(cube[:, n] * len(levels), 0, len(levels) - 1).astype(np.int64)]
        return np.asarray(np.clip(x, self.lower, self.upper))

    def places(self, x: FloatArray) -> FloatArray:
        """Map points to the unit cube. One that lies outside goes to its edge."""
        widths = np.where(self.free, self._stop - self._start, 1)
        cube = (self._linear(np.clip(x, self.lower, self.upper)) - self._start) / widths
        for n, levels in self.levels.items():
            cube[:, n] = (np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, x[:, n]) + 0.5) / len(levels)
        return np.asarray(cube)

    def overshoot(self, x: FloatArray) -> FloatArray:
        """Return how far each point passes each face of the slabs, in standard deviations."""
        along = x @ self._directions
        return np.hstack([self._slabs[0] - along, along - self._slabs[1]])

    def contains(self, x: FloatArray) -> BoolArray:
        """Which of these `points` lie within the slabs, with tied levels as some run had them."""
        tried = np.isin(row_keys(x * self._tied), self._combinations) if self._tied.any() else True
        return np.asarray((self.overshoot(x) <= _TOLERANCE).all(axis=1) & tried)

    def allows(self, x: FloatArray) -> BoolArray:
        """Which points keep to each input's range or levels."""
        levels = [np.isin(x[:, n], own) for n, own in self.levels.items()]
        return np.asarray(np.all([((x >= self.lower) & (x <= self.upper)).all(axis=1), *levels], axis=0))

    def project(self, x: FloatArray) -> FloatArray:
        """Move `points` towards the slabs, since hardly any would fall within a thin one by chance."""
        if not self._directions.size:
            return x
        reach = (self.upper - self.lower) * self.smooth
        inverse = np.linalg.pinv(self._directions * reach[:, None], 1e-6) * reach
        for _ in range(_PROJECTIONS):
            along = x @ self._directions
            x = np.clip(x - (along - np.clip(along, *self._slabs)) @ inverse, self.lower, self.upper)
        return x

    def _linear(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.log(x, out=x.copy(), where=self._logged))

    def _levels(self, fits: Sequence[Fit], n: int, wanted: Marginal) -> FloatArray | None:
        """The caller's own values must be possible ones, where the trained distribution was declared."""
        trained, levels = self._marginals[n], wanted.levels
        if levels is None:
            levels = trained.levels
        elif fits[0].variables.declared_discrete[n]:
            levels = levels[trained.nearest(levels) == levels]
        if levels is None:
            return None
        for fit in fits:
            levels = np.intersect1d(levels, fit.domain.run_levels.get(n, levels))
        return np.asarray(levels[(levels >= self.lower[n]) & (levels <= self.upper[n])])


def uncovered_share(fit: Fit, x: FloatArray) -> float:
    """The share of a sample that lies outside the runs' ranges, or breaks a relation between inputs."""
    x = x[:PROBES]
    inside = Region([fit], Scenario(fit.variables.distribution)).contains(x)
    inside[fit.domain.check(x, BY_INDEX)[0]] = False
    return 1 - float(inside.mean())


def extent(marginal: Marginal, tail: float) -> tuple[float, float]:
    """The ends of a distribution. One that is open is put where the probability `tail` lies beyond it."""
    first, last = np.where(_open_ends(marginal), marginal.ppf(np.array([tail, 1 - tail])), marginal.support)
    return float(first), float(last)


def dependent_levels(runs: FloatArray, stepped: BoolArray) -> BoolArray:
    """Discrete inputs of which one fixes another, as a material fixes its density and its stiffness."""
    runs, dependent = runs[:: -(-len(runs) // _MOST_ROWS_COMPARED)], np.zeros_like(stepped)
    codes = {n: np.unique(runs[:, n], return_inverse=True)[1] for n in np.flatnonzero(stepped)}
    few = {n: code for n, code in codes.items() if 0 < code.max() < _MOST_LEVELS}
    for first, second in combinations(few, 2):
        sizes = [np.bincount(few[n]) for n in (first, second)]
        pairs = np.count_nonzero(np.bincount(few[first] * _MOST_LEVELS + few[second]))
        # Rare levels agree by chance, so only runs off the commonest level count as evidence.
        evidence = min(len(runs) - size.max() for size in sizes) * 2 - pairs
        if pairs == max(map(len, sizes)) and evidence >= _LEAST_REPEATS_OF_A_PAIR:
            dependent[[first, second]] = True
    return dependent


def _not_uncertain(scenario: Scenario) -> list[Notice]:
    """A distribution with a peak was most likely meant as a tolerance."""
    given = ((scenario.distribution.names[n], scenario.distribution.marginals[n]) for n in scenario.changed)
    names = [name for name, own in given if isinstance(own, ContinuousMarginal) and "uniform" not in own.type]
    message = (
        f"The distribution of {quote_all(names)} was searched as a range, for its most favourable value. If "
        "it is a tolerance or a load, fix it at its worst value, and then propagate its spread at the answer."
    )
    return [Notice("distribution_as_range", message)] if names else []


def _open_ends(marginal: Marginal) -> BoolArray:
    ends = np.array(marginal.support)
    return np.asarray(np.isinf(ends) | (marginal.coordinate.log & (ends == 0)))


def _covered(fit: Fit, n: int) -> FloatArray:
    """The distribution's own ends if the runs come near them, and otherwise the outermost runs."""
    marginal, column = fit.variables.marginals[n], fit.dataset.x[:, n]
    ends, seen = np.array(marginal.support), marginal.nearest(np.array([column.min(), column.max()]))
    reached = (ends >= fit.domain.lower[n]) & (ends <= fit.domain.upper[n]) & ~_open_ends(marginal)
    return np.where(reached, ends, seen)


def _outside(fit: Fit, n: int, asked: tuple[float, float], covered: tuple[float, float]) -> InputError:
    name, unit = quote(fit.variables.inputs[n]), fit.variables.input_units[n]
    if own := fit.variables.categories.get(n):
        levels = quote_all(own.names[int(level)] for level in fit.domain.run_levels[n])
        fault = f"No run has that level of {name}: the runs have {levels}."
    else:
        trained = fit.variables.marginals[n]
        spread = "go" if isinstance(trained, ContinuousMarginal) else f"take {trained.type} values"
        fault = (
            f"No run has {name} at {amount(asked, unit)}: the runs {spread} from {amount(covered, unit)}. "
            "Check the number and its unit."
        )
    return InputError("outside_runs", f"{fault} A search stays among the runs, so add runs to go elsewhere.")


def _slabs(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """(N, T) directions in which the runs vary less than chance allows, and their (2, T) range in each."""
    x = fit.dataset.x
    ordered = np.ptp(x, axis=0) > 0
    ordered[list(fit.variables.categories)] = False
    directions = np.zeros((len(ordered), 0))
    if 2 <= (count := int(ordered.sum())) < len(x) - 5:
        spread = (x[:, ordered] / np.ptp(x[:, ordered], axis=0)).std(axis=0) * np.ptp(x[:, ordered], axis=0)
        variances, axes = np.linalg.eigh(np.corrcoef(x[:, ordered] / spread, rowvar=False))
        # The lower edge of the Marchenko-Pastur law, with room for its scatter.
        chance = max(1 - (count**0.5 + 1) / len(fit.dataset.groups or x) ** 0.5, 1e-4) ** 2
        thin = axes[:, variances < min(chance, _THIN)]
        directions = np.zeros((len(ordered), thin.shape[1]))
        directions[ordered] = thin / spread[:, None]
    along = x @ directions
    return directions, np.array([along.min(axis=0), along.max(axis=0)])
