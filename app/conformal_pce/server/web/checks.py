"""New runs one by one, each against its bounds and against the user's limits."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis.misses import misses
from conformal_pce.analysis.output_limits import read_limits
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.validation import judged_runs
from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained
from conformal_pce.server.http.schemas import LimitsFields, ValidateRequest
from conformal_pce.tables.datasets import as_new_runs

_MOST_RUNS = 100
_MOST_OUTPUTS = 6


class CheckRequest(ValidateRequest, LimitsFields):
    """What /validate takes, and limits."""


@dataclass(frozen=True, kw_only=True)
class Checks:
    """`breaking` of the `finished` runs break a limit. The `unjudged` failed, or lack a result that has one.

    The arrays hold the worst runs, by run and by one of the worst `outputs`. A missing result is NaN.
    """

    finished: int
    breaking: int
    unjudged: int
    labels: list[str]
    outputs: IntArray
    actual: FloatArray
    lower: FloatArray
    upper: FloatArray
    missed: BoolArray
    broken: BoolArray


def check_runs(trained: Trained, request: CheckRequest, caps: Limits) -> Checks:
    """Runs that break a limit come first, and then those that miss their bounds."""
    sent = as_new_runs(request.x, request.y, trained.dataset, request.groups, to_train=False)
    runs, _ = judged_runs(trained, sent, caps)
    limits = read_limits(trained.variables, request.stated_limits)
    response = Response(trained, np.arange(runs.y.shape[1]), Bounds(**request.bounds))
    _, lower, upper = response.stack(trained.predictor(response.bounds)(runs))
    missed = misses(runs.y, lower, upper, trained.dataset.y)

    limited = runs.y[:, limits.outputs]
    broken = np.zeros(runs.y.shape, dtype=bool)
    np.logical_or.at(broken.T, limits.outputs, (limits.excess(limited) > 0).T)
    breaking = broken.any(axis=1)
    complete = ~np.isnan(limited).any(axis=1)

    rows = np.lexsort([~missed.any(axis=1), ~breaking])[:_MOST_RUNS]
    worst_first = np.lexsort([-missed.sum(axis=0), -broken.sum(axis=0)])
    outputs = np.sort(worst_first[:_MOST_OUTPUTS])
    cells = np.ix_(rows, outputs)
    return Checks(
        finished=len(runs),
        breaking=int(breaking.sum()),
        unjudged=len(sent) - int((complete | breaking).sum()),
        labels=[runs.labels.name([row]) for row in rows.tolist()],
        outputs=outputs,
        actual=runs.y[cells],
        lower=lower[cells],
        upper=upper[cells],
        missed=missed[cells],
        broken=broken[cells],
    )
