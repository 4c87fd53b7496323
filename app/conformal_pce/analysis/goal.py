"""What counts as the best design, and how a surrogate's outputs become what a search judges."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis.output_limits import OutputLimits, locate_limits
from conformal_pce.analysis.questions import WithGoal
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.search import Merits, Search
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.options import places
from conformal_pce.data.variables import Variables


@dataclass(frozen=True)
class Goal:
    """An `output` to make least, after it is multiplied by `sign`, within `limits`."""

    output: int
    sign: float
    limits: OutputLimits

    @property
    def outputs(self) -> IntArray:
        """The outputs that it needs. `objective_of` and `limited_of` take their values apart."""
        return np.append(self.output, self.limits.outputs)

    def objective_of(self, values: FloatArray) -> FloatArray:
        """Return the objective's part of an array whose last axis is `outputs`, without that axis."""
        return values[..., 0]

    def limited_of(self, values: FloatArray) -> FloatArray:
        """Return the limits' part of such an array."""
        return values[..., 1:]


def read_goal(variables: Variables, question: WithGoal) -> Goal:
    """Find the objective and the limits of a question among a surrogate's outputs."""
    limits = locate_limits(variables, question.limits, question.margin)
    minimizes = question.minimize is not None
    field = "minimize" if minimizes else "maximize"
    (output,) = places(field, {getattr(question, field): None}, variables.outputs, "output")
    return Goal(output, 1.0 if minimizes else -1.0, limits)


def best_designs(
    response: Response, goal: Goal, region: Region, count: int, rng: np.random.Generator
) -> FloatArray:
    """Search a `response` that gives the goal's outputs, and return up to `count` designs, the best first."""
    trained = response.trained
    origin = float(np.nanmedian(trained.dataset.y[:, goal.output]))
    objective_span = goal.objective_of(response.spans)
    limited_spans = goal.limited_of(response.spans)
    needs_bounds = bool(goal.limits) and response.bounds.method != "none"

    def merits(x: FloatArray, cautious: bool) -> Merits:
        stack = response.bounded(x) if cautious and needs_bounds else response.predict(x)[None]
        objective = goal.sign * (goal.objective_of(stack[0]) - origin) / objective_span
        excess = goal.limits.excess(goal.limited_of(stack)) / limited_spans
        return Merits(objectives=objective[:, None], constraints=excess[0], worst=excess.max(axis=0))

    search = Search(merits, region, unordered=trained.variables.categories)
    search.run(rng)
    return search.best(count)
