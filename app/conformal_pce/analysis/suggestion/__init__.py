"""Chooses the next runs.

Among candidates drawn from the distributions, the one that would lower the model's mean squared error most is taken
and counted as run, and so on. The batch is thus informative as a whole, before any result is known.
"""

from typing import Protocol, cast

import numpy as np
from scipy.spatial.distance import cdist

from conformal_pce.analysis.designs import Design
from conformal_pce.analysis.suggestion.aliasing import Aliasing
from conformal_pce.analysis.suggestion.candidates import candidates, on_levels
from conformal_pce.analysis.suggestion.variance_reduction import VarianceReduction
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.errors import InputError
from conformal_pce.models.cross_validated.model import CrossValidated
from conformal_pce.models.leave_one_out import LeaveOneOut
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.surrogate import Surrogate

MOST_RUNS = 500
_FEWEST_CANDIDATES = 1024
_CANDIDATES_PER_RUN = 4
# A pick must be this far from every run, as a share of the widest gap that is left.
_LEAST_GAP = 0.5
_BLOCK_ROWS = 2_000
_ADAPTIVE = Notice(
    "adaptive_runs",
    "These runs depend on the model, so a version trained with them has no coverage guarantee. "
    "Keep some random runs aside to check its bounds with /validate.",
)
_CORRELATED = Notice(
    "dependent_inputs",
    "Some inputs are correlated in the runs. Exact ties are kept, but other inputs are drawn "
    "independently: check that the simulator can run these combinations.",
)


class _Criterion(Protocol):
    def gains(self) -> FloatArray: ...

    def take(self, best: int) -> None: ...


def pool_size(count: int) -> int:
    """The number of candidates among which `count` runs are chosen."""
    return max(_FEWEST_CANDIDATES, _CANDIDATES_PER_RUN * count)


def suggest(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Design:
    """Return `count` runs, the most informative first."""
    pool = candidates(surrogate, pool_size(count), rng)
    if not len(pool):
        raise InputError(
            "design_exhausted",
            "Every combination of the inputs' values has been run. To explore between them, train with "
            "continuous distributions declared.",
        )
    notices = [_ADAPTIVE]
    if any(notice.code == _CORRELATED.code for notice in surrogate.caveats):
        notices.append(_CORRELATED)
    if len(pool) < count:
        message = f"Only {len(pool)} untried combinations of the inputs' values were found."
        notices.append(Notice("design_exhausted", message))
    places, taken = (_probabilities(surrogate, x) for x in (pool, on_levels(surrogate)))
    with np.errstate(all="ignore"):
        chosen = _choose(_criterion(surrogate, pool), places, _gaps(places, taken), min(count, len(pool)))
    return Design(surrogate.variables.inputs, pool[chosen], tuple(notices))


def _criterion(surrogate: Surrogate, pool: FloatArray) -> _Criterion:
    model, x = surrogate.model, surrogate.x
    if isinstance(model, LeaveOneOut):
        return Aliasing(model.fit, x, pool)
    folded = cast(CrossValidated, model)
    if surrogate.options.solver == "lars":
        # Its covariance knows only the terms that it kept. Outputs have their own, so the worst one leads.
        worst = np.argmax([accuracy.relative_error or 0.0 for accuracy in surrogate.accuracy.values()])
        component = next(component for component in folded.fold_models[-1] if worst in component.outputs)
        if isinstance(component.functions, Basis):
            return Aliasing(
                fit_least_squares(component.functions, x, surrogate.y[:, component.outputs]), x, pool
            )
    return VarianceReduction(*folded.error_covariance(pool))


def _choose(criterion: _Criterion, places: FloatArray, gaps: FloatArray, count: int) -> list[int]:
    """`gaps` holds the distance from each of the candidates' `places` to the nearest run."""
    chosen: list[int] = []
    for _ in range(count):
        gains = criterion.gains()
        if not np.isfinite(gains).all():
            raise InputError(
                "overflow", "The model overflows under its input distributions. Check their parameters."
            )
        gaps[chosen] = -1.0
        best = int(np.argmax(np.where(gaps >= _LEAST_GAP * gaps.max(), gains, -np.inf)))
        chosen.append(best)
        criterion.take(best)
        gaps = np.minimum(gaps, np.linalg.norm(places - places[best], axis=1))
    return chosen


def _probabilities(surrogate: Surrogate, x: FloatArray) -> FloatArray:
    """Distances are measured in probability, so that units and long tails do not count."""
    columns = zip(surrogate.variables.marginals, x.T, strict=True)
    return np.column_stack([marginal.cdf(column) for marginal, column in columns])


def _gaps(places: FloatArray, taken: FloatArray) -> FloatArray:
    blocks = (taken[start : start + _BLOCK_ROWS] for start in range(0, len(taken), _BLOCK_ROWS))
    return np.asarray(np.min([cdist(places, block).min(axis=1) for block in blocks], axis=0))
