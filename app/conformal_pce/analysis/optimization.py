"""The best design whose bounds keep within limits."""

import numpy as np

from conformal_pce.analysis.goal import Goal, best_designs, read_goal
from conformal_pce.analysis.inheritance import inherited
from conformal_pce.analysis.output_limits import LimitVerdict
from conformal_pce.analysis.questions import OptimizeQuestion
from conformal_pce.analysis.region import Region
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.scenario import by_name, no_guarantee, read_scenario
from conformal_pce.analysis.verdicts import with_verdicts
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels, amount, listing, quote, quote_all
from conformal_pce.data.dataset import Query
from conformal_pce.data.outliers import overshoot_notices
from conformal_pce.data.variables import Variables
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.results import Candidate, Optimum, OutputValue, Prediction

# A run must beat the answer by this share of the objective's range. Less would warn of every small gain.
_WORTH_NAMING = 0.02


def optimize(trained: Trained, question: OptimizeQuestion) -> Optimum:
    """Return as many different points as the question counts, the best first."""
    variables = trained.variables
    goal = read_goal(variables, question)
    scenario = read_scenario(variables, question.inputs)
    response = Response(trained, goal.outputs, Bounds(**question.bounds))
    region = Region(response.fits, scenario)
    x = best_designs(response, goal, region, question.count, np.random.default_rng(question.seed))

    prediction = trained.predictor(response.bounds)(Query(x=x, labels=RowLabels(noun="point")))
    stack = response.stack(prediction)
    met = goal.limits.verdicts(goal.limited_of(stack)) == LimitVerdict.MET
    verdicts = with_verdicts(prediction, goal.limits).verdicts or (None,) * len(x)
    points = [
        Candidate(point, _outputs_at(prediction, row), bool(met[row].all()), verdicts[row])
        for row, point in enumerate(by_name(variables, x))
    ]

    notices = []
    if not points[0].feasible:
        unmet = [variables.outputs[q] for q in np.unique(goal.limits.outputs[~met[0]])]
        notices.append(_infeasible(unmet, has_bounds=prediction.lower is not None))
    _, declared_outputs = variables.as_declared()
    notices += [
        *overshoot_notices(prediction.prediction.reshape(len(x), -1), trained.dataset.y, declared_outputs),
        *region.notices,
        *inherited(trained, x),
        *prediction.warnings,
        no_guarantee("An optimum is", "these points"),
        *_better_run(response, goal, region, goal.objective_of(stack)[:, 0], points[0].feasible),
    ]
    if len(points) < question.count:
        notices.append(Notice("too_few_points", f"Only {len(points)} different points were found."))
    return Optimum(
        points=points,
        limits=goal.limits.by_name(variables.outputs),
        seed=question.seed,
        significance=prediction.significance,
        method=prediction.method,
        score=prediction.score,
        joint=prediction.joint,
        warnings=tuple(dict.fromkeys(notices)),
    )


def _outputs_at(prediction: Prediction, row: int) -> dict[str, OutputValue]:
    names = prediction.outputs

    def by_output(part: FloatArray | None) -> list[float | None]:
        return [None] * len(names) if part is None else list(np.ravel(part[row]).tolist())

    centres = np.ravel(prediction.prediction[row]).tolist()
    values = map(OutputValue, centres, by_output(prediction.lower), by_output(prediction.upper))
    return dict(zip(names, values, strict=True))


def _infeasible(outputs: list[str], has_bounds: bool) -> Notice:
    subject = "bounds keep" if has_bounds else "prediction keeps"
    message = (
        f"No point was found whose {subject} within the limits. The first comes nearest, and breaks the "
        f"limit on {quote_all(outputs)}. Loosen the limits, or add runs near that point to narrow the bounds."
    )
    return Notice("infeasible", message, outputs=outputs)


def _better_run(
    response: Response, goal: Goal, region: Region, best: FloatArray, feasible: bool
) -> list[Notice]:
    """Wide bounds can rule out a design that is known to work. `best` is the objective with its bounds."""
    dataset = response.trained.dataset
    variables = response.trained.variables
    results = dataset.y[:, goal.outputs]
    objective = goal.objective_of(results)
    to_beat = np.inf
    if feasible:
        to_beat = (goal.sign * best).min() - _WORTH_NAMING * goal.objective_of(response.spans)
    meets_limits = (goal.limits.excess(goal.limited_of(results)) <= 0).all(axis=1)
    is_better = goal.sign * objective < to_beat
    rows = np.flatnonzero(meets_limits & is_better & region.allows(dataset.x))
    if not len(rows):
        return []

    row = rows[np.argmin(goal.sign * objective[rows])]
    name = variables.outputs[goal.output]
    unit = variables.output_units[goal.output]
    answer = "prediction" if response.bounds.method == "none" else "bounds"
    claim = f"and beats this answer's {answer}" if feasible else f"unlike this answer's {answer}"
    message = (
        f"A training run meets the limits, {claim}. Its {quote(name)} is {amount([objective[row]], unit)}, "
        f"against the answer's {answer} of {amount(best[1:], unit)}. It has "
        f"{_in_words(variables, dataset.x[row])} (run {row}, counted from 0). The model is too unsure there "
        "to confirm it. Take that run, or add runs near it."
    )
    return [Notice("better_run", message, outputs=[name])]


def _in_words(variables: Variables, x: FloatArray) -> str:
    (point,) = by_name(variables, x[None])
    words = []
    for n, (name, value) in enumerate(point.items()):
        shown = (
            quote(value) if n in variables.categories else amount([float(value)], variables.input_units[n])
        )
        words.append(f"{quote(name)} {shown}")
    return listing(words)
