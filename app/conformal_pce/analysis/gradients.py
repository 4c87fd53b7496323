"""The derivatives of a prediction."""

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.predictor import flat, require_no_overflow
from conformal_pce.models.trained import Trained
from conformal_pce.results import Gradient


def gradient(trained: Trained, query: Query, limits: Limits) -> Gradient:
    """Differentiate the prediction at each row."""
    limits.check("reply_cells", query.x.size * len(trained.variables.outputs), "derivatives")
    at = trained.predictor(Bounds(method="none"))(query)
    with np.errstate(all="ignore"):
        slopes = trained.model.gradient(query.x)
    if (ends := trained.variables.range_ends) is not None:
        centres = at.prediction.reshape(len(slopes), -1)
        slopes[(centres <= ends[0]) | (centres >= ends[1])] = 0.0
    require_no_overflow(slopes.reshape(len(slopes), -1), query.labels)
    return Gradient(
        inputs=trained.variables.inputs,
        outputs=at.outputs,
        prediction=at.prediction,
        gradient=flat(slopes),
        extrapolated=at.extrapolated,
        warnings=at.warnings,
    )
