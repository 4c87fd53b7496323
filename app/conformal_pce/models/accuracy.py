"""The size of a model's errors."""

from collections.abc import Mapping, Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.models.base import Model
from conformal_pce.models.options import Options
from conformal_pce.models.solvers import use_default_solver
from conformal_pce.results import Accuracy

LEAST_Q2 = 0.9


def accuracy(
    residuals: FloatArray, y: FloatArray, outputs: Sequence[str], groups: Groups | None
) -> dict[str, Accuracy]:
    """Summarise out-of-sample residuals. Every group counts once, whatever its size."""
    weights = groups.weights if groups else None
    errors = _root_mean_square(residuals, weights)
    spreads = _root_mean_square(y - np.average(y, axis=0, weights=weights), weights)
    varying = np.ptp(y, axis=0) > 0
    relative = np.minimum(errors / np.where(varying, spreads, 1.0), 1e150) ** 2
    by_output = {}
    for q, name in enumerate(outputs):
        rmse = float(errors[q])
        share = float(relative[q])
        by_output[name] = Accuracy(rmse, 1 - share, share) if varying[q] else Accuracy(rmse, None, None)
    return by_output


def held_out_errors(model: Model, dataset: Dataset) -> FloatArray:
    """Return the (M, Q) results less their held-out predictions, which stop at a physical range."""
    if not dataset.variables.output_ranges:
        return model.residuals
    return dataset.y - dataset.variables.clip(dataset.y - model.residuals)


def _root_mean_square(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    size = np.abs(values).max(axis=0)
    unit = values / np.where(size > 0, size, 1.0)
    return np.asarray(size * np.sqrt(np.average(unit * unit, axis=0, weights=weights)))


def poor_fit_notices(
    errors: Mapping[str, Accuracy], options: Options, within_groups: Mapping[str, Accuracy]
) -> list[Notice]:
    """Name the outputs that the model explains badly, and say what to try."""
    poor = {name: error.q2 for name, error in errors.items() if error.q2 is not None and error.q2 < LEAST_Q2}
    if not poor:
        return []
    worst = min(poor, key=poor.__getitem__)
    if worst in within_groups:
        unseen = "groups"
        more = "more groups of runs, since each design counts once however many runs it has"
        bounds = (
            f"Within known groups Q² is {within_groups[worst].q2:.3g}. Bounds for new ones are wide to match"
        )
    else:
        unseen = "runs"
        more = "more runs"
        bounds = "Its bounds are wide to match"
    if options.solver_record.takes_degree:
        remedy = use_default_solver()
        advice = f"Try the auto solver, by leaving out `degree` and `solver`; another degree; or {more}"
    else:
        remedy = None
        advice = f"Add {more}. An input may also be missing, or the simulator noisy"
        if poor[worst] < 0:
            advice += ". With so little to go by, `degree` 1 may do better"
    at_worst = " at worst" if len(poor) > 1 else ""
    message = (
        f"The model explains under {LEAST_Q2:.0%} of the variance of {quote_all(poor)} on {unseen} that "
        f"it has not seen (Q² = {poor[worst]:.3g}{at_worst}). {bounds}, and its "
        f"statistics leave out the rest. {advice}."
    )
    return [Notice("poor_fit", message, outputs=list(poor), remedy=remedy)]
