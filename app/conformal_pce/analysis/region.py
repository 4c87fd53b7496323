"""The region that a search keeps to: what the runs cover, within what the caller allows."""

from collections.abc import Sequence

import numpy as np

from conformal_pce.analysis.scenario import Scenario
from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, amount, quote, quote_all
from conformal_pce.data.assessment import OFF_THE_PLAN
from conformal_pce.data.dataset import Query
from conformal_pce.distributions import ContinuousMarginal, Marginal
from conformal_pce.errors import InputError
from conformal_pce.models.fit import Fit

# Where a distribution has no end, its range stops at this probability: three standard deviations of a normal.
_OPEN_TAIL = 0.00135
# In standard deviations, far less than the rounding that `Domain` forgives.
_TOLERANCE = 1e-6
# More rounds of projection bring more points to the very edge of a thin region, and each costs time.
_PROJECTIONS = 20
PROBES = 2_048
"""More points measure the share that the runs do not cover more finely, and take longer."""


class Region:
    """A range or some `levels` for each input, cut by slabs across the directions in which runs are thin.

    A search sees it as the unit cube, in which an input with levels has an equal step for each.
    """

    def __init__(self, fits: Sequence[Fit], scenario: Scenario) -> None:
        self._fits = fits
        self._marginals = fits[0].variables.marginals
        self.runs = min((fit.dataset.x for fit in fits), key=len)
        self.levels: dict[int, FloatArray] = {}
        self.lower, self.upper = np.empty((2, len(self._marginals)))
        names = fits[0].variables.inputs
        cut = [name for n, name in enumerate(names) if self._settle(n, scenario)]
        message = f"The search kept to the part of the range of {quote_all(cut)} that the runs cover."
        self.notices = [Notice("range_cut", message, inputs=cut)] if cut else []
        self.notices += _not_uncertain(scenario)
        self.free = self.lower < self.upper
        self._logged = [marginal.coordinate.log for marginal in self._marginals]
        self._start, self._stop = self._linear(np.array([self.lower, self.upper]))
        self._steps = [
            wanted if isinstance(trained, ContinuousMarginal) else trained
            for trained, wanted in zip(self._marginals, scenario.distribution.marginals, strict=True)
        ]
        self.smooth = self.free & [isinstance(marginal, ContinuousMarginal) for marginal in self._steps]
        self._directions = np.hstack([fit.domain.thin_directions for fit in fits])
        self._slabs = np.hstack([_slabs(fit) for fit in fits])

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
        """Which of these `points` lie within the slabs."""
        return np.asarray((self.overshoot(x) <= _TOLERANCE).all(axis=1))

    def doubts(self, x: FloatArray) -> IntArray:
        """Count the doubts about each of these `points` that the ranges and slabs do not rule out."""
        counts = np.zeros(len(x), dtype=np.int64)
        for fit in self._fits:
            for doubt in fit.domain.among_the_runs(Query(x=x)):
                counts += doubt.marks
        return counts

    def allows(self, x: FloatArray) -> BoolArray:
        """Which points keep to each input's range or levels."""
        allowed = ((x >= self.lower) & (x <= self.upper)).all(axis=1)
        for n, levels in self.levels.items():
            allowed &= np.isin(x[:, n], levels)
        return np.asarray(allowed)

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

    def _settle(self, n: int, scenario: Scenario) -> bool:
        """Set the range and any levels of input n. Return whether that cuts off part of what was asked."""
        wanted = scenario.distribution.marginals[n]
        ends = np.array([_covered(fit, n) for fit in self._fits])
        covered = (ends[:, 0].max(), ends[:, 1].min())
        least, most = covered
        first, last = extent(wanted, _OPEN_TAIL) if n in scenario.changed else covered
        domains = [fit.domain for fit in self._fits]
        if first == last and all(domain.lower[n] <= first <= domain.upper[n] for domain in domains):
            least = most = first
        self.lower[n] = max(first, least)
        self.upper[n] = min(last, most)
        levels = self._levels(n, wanted)
        if levels is not None:
            self.levels[n] = levels
            self.lower[n] = levels.min(initial=np.inf)
            self.upper[n] = levels.max(initial=-np.inf)
        if self.lower[n] > self.upper[n]:
            raise _outside(self._fits[0], n, (first, last), covered)
        return bool(max(least - first, last - most) > 0.01 * (last - first))

    def _levels(self, n: int, wanted: Marginal) -> FloatArray | None:
        """The caller's own values must be possible ones, where the trained distribution was declared."""
        trained = self._marginals[n]
        levels = wanted.levels
        if levels is None:
            levels = trained.levels
        elif self._fits[0].variables.declared_discrete[n]:
            levels = levels[trained.nearest(levels) == levels]
        if levels is None:
            return None
        for fit in self._fits:
            levels = np.intersect1d(levels, fit.domain.run_levels.get(n, levels))
        return np.asarray(levels[(levels >= self.lower[n]) & (levels <= self.upper[n])])


def uncovered_share(fit: Fit, x: FloatArray) -> float:
    """The share of a sample that the runs do not speak for, but for leaving their plan."""
    assessment = fit.domain.assess(Query(x=x[:PROBES]))
    return float(assessment.marks(lambda reason: reason not in OFF_THE_PLAN).mean())


def extent(marginal: Marginal, tail: float) -> tuple[float, float]:
    """The ends of a distribution. One that is open is put where the probability `tail` lies beyond it."""
    first, last = np.where(_open_ends(marginal), marginal.ppf(np.array([tail, 1 - tail])), marginal.support)
    return float(first), float(last)


def _not_uncertain(scenario: Scenario) -> list[Notice]:
    """A distribution with a peak was most likely meant as a tolerance."""
    names = []
    for n in scenario.changed:
        marginal = scenario.distribution.marginals[n]
        if isinstance(marginal, ContinuousMarginal) and "uniform" not in marginal.type:
            names.append(scenario.distribution.names[n])
    message = (
        f"The distribution of {quote_all(names)} was searched as a range, for its most favourable value. If "
        "it is a tolerance or a load, fix it at its worst value, and then propagate its spread at the answer."
    )
    return [Notice("distribution_as_range", message, inputs=names)] if names else []


def _open_ends(marginal: Marginal) -> BoolArray:
    ends = np.array(marginal.support)
    return np.asarray(np.isinf(ends) | (marginal.coordinate.log & (ends == 0)))


def _covered(fit: Fit, n: int) -> FloatArray:
    """The distribution's own ends if the runs come near them, and otherwise the outermost runs."""
    marginal = fit.variables.marginals[n]
    column = fit.dataset.x[:, n]
    ends = np.array(marginal.support)
    seen = marginal.nearest(np.array([column.min(), column.max()]))
    reached = (ends >= fit.domain.lower[n]) & (ends <= fit.domain.upper[n]) & ~_open_ends(marginal)
    return np.where(reached, ends, seen)


def _outside(fit: Fit, n: int, asked: tuple[float, float], covered: tuple[float, float]) -> InputError:
    name = quote(fit.variables.inputs[n])
    unit = fit.variables.input_units[n]
    if category := fit.variables.categories.get(n):
        levels = quote_all(category.names[int(level)] for level in fit.domain.run_levels[n])
        fault = f"No run has that level of {name}: the runs have {levels}."
    else:
        trained = fit.variables.marginals[n]
        spread = "go" if isinstance(trained, ContinuousMarginal) else f"take {trained.type} values"
        fault = (
            f"No run has {name} at {amount(asked, unit)}: the runs {spread} from {amount(covered, unit)}. "
            "Check the number and its unit."
        )
    message = f"{fault} A search stays among the runs, so add runs to go elsewhere."
    return InputError("outside_runs", message, inputs=[fit.variables.inputs[n]])


def _slabs(fit: Fit) -> FloatArray:
    """The (2, T) range of the runs in each of the directions in which they are thin."""
    along = fit.dataset.x @ fit.domain.thin_directions
    return np.array([along.min(axis=0), along.max(axis=0)])
