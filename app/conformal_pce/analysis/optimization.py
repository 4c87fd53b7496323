"""The best design whose bounds keep within limits."""

import numpy as np

from conformal_pce.analysis.output_limits import LimitVerdict
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import Scenario, by_name, no_guarantee
from conformal_pce.analysis.search import Goal, Search
from conformal_pce.analysis.statistics import inherited
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, amount, listing, quote, quote_all
from conformal_pce.common.options import whole
from conformal_pce.data.dataset import Query
from conformal_pce.data.outliers import overshoot_notices
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Candidate, Optimum, OutputValue

MOST_POINTS = 100
# A run must beat the answer by this share of the objective's range. Less would warn of every small margin.
_WORTH_NAMING = 0.02


def optimize(
    trained: Trained, goal: Goal, scenario: Scenario, count: int, seed: int, bounds: Bounds
) -> Optimum:
    """Return `count` different points, the best first."""
    count, seed = whole("count", count, 1, MOST_POINTS), whole("seed", seed, 0)
    response, names = Response(trained, goal.outputs, bounds), trained.variables.outputs
    region = Region(response.fits, scenario)
    x = Search(response, goal, region, np.random.default_rng(seed)).best(count)
    at = trained.predictor(bounds)(Query(x=x, labels=RowLabels(noun="point")))
    stack = response.stack(at)
    broken = goal.limits.verdicts(stack[:, :, 1:]) != LimitVerdict.MET
    columns = [
        [[None] * len(names)] * len(x) if part is None else part.reshape(len(x), -1).tolist()
        for part in (at.prediction, at.lower, at.upper)
    ]
    points = [
        Candidate(point, dict(zip(names, map(OutputValue, *values), strict=True)), not failed.any())
        for point, failed, *values in zip(by_name(trained.variables, x), broken, *columns, strict=True)
    ]
    predicted, declared = at.prediction.reshape(len(x), -1), trained.variables.as_declared()[1]
    notices = [
        *overshoot_notices(predicted, trained.dataset.y, declared),
        *region.notices,
        *inherited(trained),
        *at.warnings,
        no_guarantee("An optimum is", "these points"),
    ]
    if broken[0].any():
        subject = "prediction keeps" if at.lower is None else "bounds keep"
        message = (
            f"No point was found whose {subject} within the limits. The first comes nearest, and breaks the "
            f"limit on {quote_all(names[q] for q in goal.limits.outputs[broken[0]])}. Loosen the limits, or "
            "add runs near that point to narrow the bounds."
        )
        notices.insert(0, Notice("infeasible", message))
    notices += _better_run(response, goal, region, stack[:, 0, 0], points[0].feasible)
    if len(points) < count:
        notices.append(Notice("too_few_points", f"Only {len(points)} different points were found."))
    return Optimum(
        points=points,
        limits=goal.limits.by_name(names),
        seed=seed,
        significance=at.significance,
        method=at.method,
        score=at.score,
        joint=at.joint,
        warnings=tuple(dict.fromkeys(notices)),
    )


def _better_run(
    response: Response, goal: Goal, region: Region, best: FloatArray, feasible: bool
) -> list[Notice]:
    """Wide bounds can rule out a design that is known to work. `best` is the objective with its bounds."""
    dataset, variables = response.trained.dataset, response.trained.variables
    y = dataset.y[:, goal.outputs]
    bar = (goal.sign * best).min() - _WORTH_NAMING * response.spans[0] if feasible else np.inf
    better = (goal.limits.excess(y[:, 1:]) <= 0).all(axis=1) & (goal.sign * y[:, 0] < bar)
    if not len(rows := np.flatnonzero(better & region.allows(dataset.x))):
        return []
    row = rows[np.argmin(goal.sign * y[rows, 0])]
    point, unit = by_name(variables, dataset.x[[row]])[0], variables.output_units[goal.output]
    inputs = [
        f"{quote(name)} {quote(value) if n in variables.categories else amount([float(value)], own)}"
        for n, ((name, value), own) in enumerate(zip(point.items(), variables.input_units, strict=True))
    ]
    answer = "prediction" if response.bounds.method == "none" else "bounds"
    claim = f"and beats this answer's {answer}" if feasible else f"unlike this answer's {answer}"
    message = (
        f"A training run meets the limits, {claim}. Its {quote(variables.outputs[goal.output])} is "
        f"{amount([y[row, 0]], unit)}, against the answer's {answer} of {amount(best[1:], unit)}. It has "
        f"{listing(inputs)} (run {row}, counted from 0). The model is too unsure there to confirm it. Take "
        "that run, or add runs near it."
    )
    return [Notice("better_run", message)]
