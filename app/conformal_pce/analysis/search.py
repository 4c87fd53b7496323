"""A global search for the least objective whose bounds keep within limits.

Differential evolution finds the basins, and judges every point by its bounds. SLSQP then descends in the best
of them on bare predictions, with each limit moved in by the reach of the bounds where it starts.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.options import places, require
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError

# The work of a search. More of any finds narrower basins, or their bottoms more exactly, and takes longer.
_SCOUTS, _POPULATION, _GENERATIONS = 2_048, 128, 40
_STARTS, _DESCENTS, _ITERATIONS = 4, 3, 40
_NEIGHBOURS, _HOPS = 8, 4
# Points count as different if some input differs by this share of its range. Less would return near copies.
_APART = 0.1
# All these are in ranges of an output over the runs. A descent pays `_PENALTY` for each that a limit is
# broken by, and aims inside the limits by `_CLEARANCE` and a share of the bounds' reach, which moves with it.
_PENALTY, _CLEARANCE, _SPARE_REACH = 1e3, 1e-8, 0.01
_INFEASIBLE, _OUTSIDE = 1e3, 1e12
# A shorter step of a finite difference meets a model's rounding, and a longer one its curvature.
_STEP = 1e-6


@dataclass(frozen=True)
class Goal:
    """An `output` to make least, after it is multiplied by `sign`, within `limits`."""

    output: int
    sign: float
    limits: OutputLimits

    @property
    def outputs(self) -> IntArray:
        """The objective's index, and then each limit's."""
        return np.append(self.output, self.limits.outputs)


def read_goal(variables: Variables, minimize: str | None, maximize: str | None, limits: OutputLimits) -> Goal:
    """Check a question's objective against a surrogate's outputs."""
    require((minimize is None) != (maximize is None), "Name one output, in either `minimize` or `maximize`.")
    field, name, sign = ("minimize", minimize, 1.0) if maximize is None else ("maximize", maximize, -1.0)
    require(isinstance(name, str), f"`{field}` must be the name of one output.")
    (output,) = places(field, {str(name): None}, variables.outputs, "output")
    return Goal(output, sign, limits)


class Search:
    """Searches a `region` on a `response` that gives the goal's outputs, and remembers every point."""

    def __init__(self, response: Response, goal: Goal, region: Region, rng: np.random.Generator) -> None:
        self._response, self._goal, self._region, self._spans = response, goal, region, response.spans
        self._origin = float(np.nanmedian(response.trained.dataset.y[:, goal.output]))
        self._x: list[FloatArray] = []
        self._costs: list[FloatArray] = []
        runs = region.places(rng.permutation(region.runs)[: _SCOUTS // 4])
        scouts = np.vstack([qmc.Sobol(runs.shape[1], rng=rng).random(_SCOUTS), runs])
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
        self._descend(self.best(_STARTS), _DESCENTS)
        self._hop(rng)

    def best(self, count: int) -> FloatArray:
        """Return up to `count` different points. Feasible ones come first, and then those nearest to it."""
        x, costs = np.vstack(self._x), np.concatenate(self._costs)
        x = x[np.argsort(costs, kind="stable")[: np.count_nonzero(costs < _OUTSIDE)]]
        cube, left, chosen = self._region.places(x), np.arange(len(x)), list[int]()
        apart = np.full(x.shape[1], _APART)
        apart[list(self._response.trained.variables.categories)] = 0.0
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            left = left[(np.abs(cube[left] - cube[left[0]]) > apart).any(axis=1)]
        return x[chosen]

    def _try(self, cube: FloatArray) -> FloatArray:
        return self._judge(self._region.project(self._region.points(cube)))[0]

    def _judge(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each point's cost, and how far its bounds reach beyond its prediction towards each limit."""
        limits, response = self._goal.limits, self._response
        stack = (
            response.bounded(x) if limits and response.bounds.method != "none" else response.predict(x)[None]
        )
        objective, excess = self._scaled(stack[0])
        worst = limits.excess_range(stack[:, :, 1:])[1] / self._spans[1:]
        broken = worst.max(axis=1, initial=0.0)
        costs = np.where(broken > 0, _INFEASIBLE + np.log1p(broken), np.arcsinh(objective))
        self._x.append(x)
        self._costs.append(np.where(self._region.contains(x), costs, _OUTSIDE))
        return self._costs[-1], worst - excess

    def _scaled(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        objective = self._goal.sign * (y[:, 0] - self._origin) / self._spans[0]
        return objective, self._goal.limits.excess(y[:, 1:]) / self._spans[1:]

    def _hop(self, rng: np.random.Generator) -> None:
        """Try the levels next to the best point's, since a descent moves only the continuous inputs."""
        best, categories = self.best(1), self._response.trained.variables.categories
        for _ in range(_HOPS):
            moved = []
            for n, levels in self._region.levels.items():
                steps = np.abs(np.arange(len(levels)) - np.searchsorted(levels, best[0, n]))
                for level in levels[steps > 0 if n in categories else steps == 1]:
                    moved.append(np.where(np.arange(best.shape[1]) == n, level, best[0]))
            if not moved:
                return
            self._descend(rng.permutation(np.array(moved))[:_NEIGHBOURS], _DESCENTS - 1)
            before, best = best, self.best(1)
            if np.array_equal(best, before) and len(moved) <= _NEIGHBOURS:
                return

    def _descend(self, x: FloatArray, times: int) -> None:
        reach = self._judge(x)[1]
        for _ in range((times if reach.any() else 1) if self._region.smooth.any() else 0):
            margins = (1 + _SPARE_REACH) * reach + _CLEARANCE
            x = self._region.project(np.vstack(list(map(self._slsqp, self._region.places(x), margins))))
            reach = self._judge(x)[1]

    def _slsqp(self, start: FloatArray, margins: FloatArray) -> FloatArray:
        """The variables are the smooth inputs and a slack t >= 0, by which every limit may be broken."""
        region, smooth = self._region, np.flatnonzero(self._region.smooth)

        @lru_cache(maxsize=1)
        def terms(*variables: float) -> tuple[FloatArray, FloatArray]:
            """The objective and then the constraints, with their derivatives, from one batch."""
            inputs, slack = np.clip(variables[:-1], 0, 1), variables[-1]
            steps, cube = np.where(inputs > 0.5, -_STEP, _STEP), np.tile(start, (len(smooth) + 1, 1))
            cube[:, smooth] = inputs + np.vstack([0 * steps, np.diag(steps)])
            x = region.points(cube)
            objective, excess = self._scaled(self._response.predict(x))
            values = np.column_stack([objective, -excess - margins, _CLEARANCE - region.overshoot(x)])
            by_slack = np.zeros(values.shape[1])
            by_slack[0], by_slack[1 : 1 + len(margins)] = 1.0, 1 / _PENALTY
            slopes = np.column_stack([(values[1:] - values[0]).T / steps, by_slack])
            return values[0] + slack * by_slack, np.ascontiguousarray(slopes)

        found = optimize.minimize(  # type: ignore[call-overload]
            lambda v: float(terms(*v)[0][0]),
            np.append(start[smooth], 0.0),
            jac=lambda v: terms(*v)[1][0],
            bounds=optimize.Bounds(0, np.append(np.ones(len(smooth)), np.inf)),
            constraints={
                "type": "ineq",
                "fun": lambda v: terms(*v)[0][1:],
                "jac": lambda v: terms(*v)[1][1:],
            },
            method="SLSQP",
            options={"maxiter": _ITERATIONS, "ftol": 1e-10},
        )
        end = start.copy()
        # Rounded, so that a point at the end of a range is exactly there.
        end[smooth] = np.nan_to_num(found.x[:-1]).round(11)
        return region.points(end[None])
