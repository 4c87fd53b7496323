"""Chooses the next runs.

With C the covariance of the model's error over candidates drawn from the laws, and v the variance of one
run, a run at candidate j lowers the summed error variance by |C_j|^2 / (C_jj + v). The best is taken, C is
conditioned on it, and so on: the batch is informative as a whole, before any of its results is known.
"""

import numpy as np
from scipy.spatial.distance import cdist

from conformal_pce.analysis.candidates import candidates, on_levels
from conformal_pce.analysis.designs import Design
from conformal_pce.arrays import FloatArray
from conformal_pce.errors import InputError
from conformal_pce.messages import Notice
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
    notices = [_ADAPTIVE, *(notice for notice in surrogate._caveats if notice.code == "dependent_inputs")]
    if len(notices) > 1:
        message = (
            "Some inputs are correlated in the runs. Exact ties are kept, but other inputs are drawn "
            "independently: check that the simulator can run these combinations."
        )
        notices[1:] = [Notice("dependent_inputs", message)]
    if len(pool) < count:
        message = f"Only {len(pool)} untried combinations of the inputs' values were found."
        notices.append(Notice("design_exhausted", message))
    with np.errstate(all="ignore"):
        covariance, noise = surrogate.model.error_covariance(pool)
    if not np.isfinite(covariance).all():
        raise InputError("overflow", "The model overflows under its input laws. Check their parameters.")
    places, taken = (_chances(surrogate, x) for x in (pool, on_levels(surrogate)))
    chosen = choose(covariance, noise, places, _gaps(places, taken), min(count, len(pool)))
    return Design(surrogate.variables.inputs, pool[chosen], tuple(notices))


def choose(
    covariance: FloatArray, noise: float, places: FloatArray, gaps: FloatArray, count: int
) -> list[int]:
    """Pick candidates greedily. `gaps` holds the distance from each of their `places` to the nearest run."""
    size = float(covariance.diagonal().max())
    covariance = covariance / size if size > 0 else np.eye(len(places))
    # The floor keeps a candidate whose variance is all rounding from seeming to explain the rest.
    noise = max(noise / size if size > 0 else 0.0, 1e-10)
    chosen: list[int] = []
    for _ in range(count):
        variances = np.maximum(covariance.diagonal(), 0.0) + noise
        gains = np.einsum("ij,ij->i", covariance, covariance) / variances
        gains[gaps < _LEAST_GAP * gaps.max()] = -1.0
        gains[chosen] = -2.0
        chosen.append(best := int(np.argmax(gains)))
        # No covariance can exceed what the variances allow, whatever rounding says.
        reach = np.sqrt(variances)
        column = np.clip(covariance[best] / reach[best], -reach, reach)
        covariance -= np.outer(column, column)
        gaps = np.minimum(gaps, np.linalg.norm(places - places[best], axis=1))
    return chosen


def _chances(surrogate: Surrogate, x: FloatArray) -> FloatArray:
    """Distances are measured in probability, so that units and long tails do not count."""
    columns = zip(surrogate.variables.laws, x.T, strict=True)
    return np.column_stack([law.cdf(column) for law, column in columns])


def _gaps(places: FloatArray, taken: FloatArray) -> FloatArray:
    blocks = (taken[start : start + _BLOCK_ROWS] for start in range(0, len(taken), _BLOCK_ROWS))
    return np.asarray(np.min([cdist(places, block).min(axis=1) for block in blocks], axis=0))
