"""How wide the default bounds are at new points."""

import numpy as np

from conformal_pce.analysis.parity import spread_over
from conformal_pce.common.arrays import FloatArray
from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit

# A bound costs about one step for each run and output, so larger models get fewer points.
_MOST_STEPS = 1_500_000
_FEWEST_POINTS = 8
_MOST_POINTS = 200
# Not a seed that people choose, or the points could be those of their own design.
_SEED = 741_953


def typical_widths(fit: Fit, significance: float) -> FloatArray:
    """Return (n, Q) widths at points that are drawn from the distributions, within the region of the runs.

    The runs themselves would flatter the bounds, which are narrowest there. They stand in only where hardly a
    drawn point lies in their region, as when inputs are tied to each other.
    """
    count = min(_MOST_POINTS, max(_FEWEST_POINTS, _MOST_STEPS // fit.dataset.y.size))
    drawn = fit.variables.distribution.sample(4 * count, np.random.default_rng(_SEED), "sobol")
    x = np.delete(drawn, fit.domain.assess(Query(x=drawn)).extrapolated, axis=0)[:count]
    if len(x) < count:
        x = fit.dataset.x[spread_over(len(fit.dataset), count)]
    predictor = fit.predictor(Bounds(significance=significance, clip=True)).for_new_groups()
    bounded = predictor(Query(x=x))
    widths = np.asarray(bounded.upper) - np.asarray(bounded.lower)
    return np.asarray(widths).reshape(len(x), -1)
