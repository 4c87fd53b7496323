"""The derivatives of a prediction."""

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.predictor import flat, require_no_overflow
from conformal_pce.models.trained import Trained
from conformal_pce.results import Gradient


def gradient(trained: Trained, query: Query, limits: Limits) -> Gradient:
    """Differentiate the prediction at each row, along the inputs that the query has."""
    limits.check("reply_cells", query.x.size * len(trained.variables.outputs), "derivatives")
    at = trained.predictor(Bounds(method="none"))(query)
    given = [n for n in range(query.x.shape[1]) if n not in query.omitted]
    with np.errstate(all="ignore"):
        slopes: FloatArray = np.zeros(1)
        for count, filled in enumerate(trained.domain.fillings(query), 1):
            slopes = slopes + (trained.gradient(filled.x)[:, :, given] - slopes) / count
    require_no_overflow(slopes.reshape(len(slopes), -1), query.labels)
    return Gradient(
        inputs=tuple(trained.variables.inputs[n] for n in given),
        outputs=at.outputs,
        prediction=at.prediction,
        gradient=flat(slopes),
        extrapolated=at.extrapolated,
        warnings=at.warnings,
    )
