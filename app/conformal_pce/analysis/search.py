"""A global search for the design with the least objective that keeps within its constraints.

Differential evolution finds the basins, and judges every design cautiously. SLSQP then descends in the best
of them on plain estimates, with each constraint moved in by what caution added to it at the start.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from conformal_pce.analysis.region import Region
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError

# The work of a search. More of any finds narrower basins, or their bottoms more exactly, and takes longer.
_SCOUTS = 2_048
_POPULATION = 128
_GENERATIONS = 40
_STARTS = 4
_DESCENTS = 3
_ITERATIONS = 40
_NEIGHBOURS = 8
_HOPS = 4
# Points count as different if some input differs by this share of its range. Less would return near copies.
_APART = 0.1
# All these are in the units of `Merits`. A descent pays `_PENALTY` for each that a constraint is broken by,
# and aims inside the constraints by `_CLEARANCE` and a share of what caution adds, which moves with it.
_PENALTY = 1e3
_CLEARANCE = 1e-8
_SPARE_REACH = 0.01
# What each doubt about a design adds to its cost, the least cost of one that breaks a constraint, and the
# cost of one outside the region. So a doubt is accepted only if no design without one meets the constraints.
_DOUBTED = 1e2
_INFEASIBLE = 1e6
_OUTSIDE = 1e12
# A shorter step of a finite difference meets a model's rounding, and a longer one its curvature.
_STEP = 1e-6


@dataclass(frozen=True, kw_only=True)
class Merits:
    """What n designs achieve, each figure in a unit of about its range.

    A search makes the sum of the (n, K) `objectives` least, so their scales are their weights. The (n, S)
    `constraints` are smooth estimates, and `worst` has the most that each can be. A design is feasible if
    none of those is above 0.
    """

    objectives: FloatArray
    constraints: FloatArray
    worst: FloatArray


Evaluate = Callable[[FloatArray, bool], Merits]
"""Takes (n, N) designs, and whether to be cautious. If not, `worst` is not read, so its cost can be saved."""


class Search:
    """Searches a `region`, and remembers every design. The inputs `unordered` have levels with no order."""

    def __init__(self, evaluate: Evaluate, region: Region, unordered: Collection[int] = ()) -> None:
        self._evaluate = evaluate
        self._region = region
        self._unordered = unordered
        self._x: list[FloatArray] = []
        self._costs: list[FloatArray] = []
        self._doubts: list[IntArray] = []

    def run(self, rng: np.random.Generator) -> None:
        """Do the whole search. `best` then has its result."""
        self._evolve(rng)
        self._descend(self.best(_STARTS), _DESCENTS)
        self._hop(rng)

    def best(self, count: int) -> FloatArray:
        """Return up to `count` different points. Feasible ones come first, and then those nearest to it."""
        costs = np.concatenate(self._costs)
        order = np.argsort(costs, kind="stable")
        doubts = np.concatenate(self._doubts)[order]
        x = np.vstack(self._x)[order[(costs[order] < _OUTSIDE) & (doubts <= doubts[0])]]
        cube = self._region.places(x)
        apart = np.full(x.shape[1], _APART)
        apart[list(self._unordered)] = 0.0
        left = np.arange(len(x))
        chosen: list[int] = []
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            distances = np.abs(cube[left] - cube[left[0]])
            left = left[(distances > apart).any(axis=1)]
        return np.asarray(x[chosen])

    def _evolve(self, rng: np.random.Generator) -> None:
        some_runs = rng.permutation(self._region.runs)[: _SCOUTS // 4]
        spread_out = qmc.Sobol(some_runs.shape[1], rng=rng).random(_SCOUTS)
        scouts = np.vstack([spread_out, self._region.places(some_runs)])
        costs = self._try(scouts)
        if costs.min() >= _OUTSIDE:
            raise InputError(
                "outside_runs",
                "Some inputs moved together in the runs, and `inputs` allows no point that keeps their "
                "relation. Leave one of them free, or add runs there.",
            )
        optimize.differential_evolution(
            cast(Any, lambda cube: self._try(cube.T)),
            optimize.Bounds(np.zeros(scouts.shape[1]), 1),
            strategy="randtobest1bin",
            init=scouts[np.argsort(costs, kind="stable")[:_POPULATION]],
            maxiter=_GENERATIONS,
            recombination=0.9,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )

    def _try(self, cube: FloatArray) -> FloatArray:
        x = self._region.project(self._region.points(cube))
        return self._judge(x)[0]

    def _judge(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each point's cost, and how far caution reaches beyond the estimate of each constraint."""
        merits = self._evaluate(x, True)
        objective = merits.objectives.sum(axis=1)
        broken = merits.worst.max(axis=1, initial=0.0)
        costs = np.where(broken > 0, _INFEASIBLE + np.log1p(broken), np.arcsinh(objective))
        doubts = self._region.doubts(x)
        costs = np.where(self._region.contains(x), costs + _DOUBTED * doubts, _OUTSIDE)
        self._doubts.append(doubts)
        self._x.append(x)
        self._costs.append(costs)
        return costs, merits.worst - merits.constraints

    def _hop(self, rng: np.random.Generator) -> None:
        """Try the levels next to the best point's, since a descent moves only the continuous inputs."""
        best = self.best(1)
        for _ in range(_HOPS):
            neighbours = self._neighbours(best[0])
            if not neighbours:
                return
            self._descend(rng.permutation(np.array(neighbours))[:_NEIGHBOURS], _DESCENTS - 1)
            before = best
            best = self.best(1)
            if np.array_equal(best, before) and len(neighbours) <= _NEIGHBOURS:
                return

    def _neighbours(self, point: FloatArray) -> list[FloatArray]:
        neighbours = []
        for n, levels in self._region.levels.items():
            steps = np.abs(np.arange(len(levels)) - np.searchsorted(levels, point[n]))
            adjacent = steps > 0 if n in self._unordered else steps == 1
            for level in levels[adjacent]:
                neighbour = point.copy()
                neighbour[n] = level
                neighbours.append(neighbour)
        return neighbours

    def _descend(self, x: FloatArray, times: int) -> None:
        _, reach = self._judge(x)
        if not self._region.smooth.any():
            return
        for _ in range(times if reach.any() else 1):
            clearances = (1 + _SPARE_REACH) * reach + _CLEARANCE
            ends = list(map(self._slsqp, self._region.places(x), clearances))
            x = self._region.project(np.vstack(ends))
            _, reach = self._judge(x)

    def _slsqp(self, start: FloatArray, clearances: FloatArray) -> FloatArray:
        """The variables are the smooth inputs and a slack t >= 0, by which every constraint may be broken."""
        region = self._region
        smooth = np.flatnonzero(region.smooth)

        @lru_cache(maxsize=1)
        def terms(*variables: float) -> tuple[FloatArray, FloatArray]:
            """The objective and then the room within each constraint, with derivatives, from one batch."""
            inputs = np.clip(variables[:-1], 0, 1)
            slack = variables[-1]
            steps = np.where(inputs > 0.5, -_STEP, _STEP)
            cube = np.tile(start, (len(smooth) + 1, 1))
            cube[:, smooth] = inputs + np.vstack([0 * steps, np.diag(steps)])
            x = region.points(cube)
            merits = self._evaluate(x, False)
            room = -merits.constraints - clearances
            room_in_region = _CLEARANCE - region.overshoot(x)
            values = np.column_stack([merits.objectives.sum(axis=1), room, room_in_region])
            by_inputs = (values[1:] - values[0]).T / steps
            by_slack = np.zeros(values.shape[1])
            by_slack[0] = 1.0
            by_slack[1 : 1 + len(clearances)] = 1 / _PENALTY
            slopes = np.column_stack([by_inputs, by_slack])
            return values[0] + slack * by_slack, np.ascontiguousarray(slopes)

        solution = optimize.minimize(  # type: ignore[call-overload]
            lambda variables: float(terms(*variables)[0][0]),
            np.append(start[smooth], 0.0),
            jac=lambda variables: terms(*variables)[1][0],
            bounds=optimize.Bounds(0, np.append(np.ones(len(smooth)), np.inf)),
            constraints={
                "type": "ineq",
                "fun": lambda variables: terms(*variables)[0][1:],
                "jac": lambda variables: terms(*variables)[1][1:],
            },
            method="SLSQP",
            options={"maxiter": _ITERATIONS, "ftol": 1e-10},
        )
        end = start.copy()
        # Rounded, so that a point at the end of a range is exactly there.
        end[smooth] = np.nan_to_num(solution.x[:-1]).round(11)
        return region.points(end[None])
