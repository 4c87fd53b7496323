"""The derivatives of a prediction."""

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.omitted import Fillings
from conformal_pce.models.predictor import flat, require_no_overflow
from conformal_pce.models.trained import Trained
from conformal_pce.results import Gradient


def gradient(trained: Trained, query: Query, limits: Limits) -> Gradient:
    """Differentiate the prediction at each row, along the inputs that the query has."""
    limits.check("reply_cells", query.x.size * len(trained.variables.outputs), "derivatives")
    at = trained.predictor(Bounds(method="none"))(query)
    given = [n for n in range(query.x.shape[1]) if n not in query.omitted]
    fillings, shape = (
        Fillings(trained.dataset, query.omitted),
        (-1, len(query.x), len(at.outputs), len(given)),
    )
    with np.errstate(all="ignore"):
        parts = (
            trained.gradient(batch.x)[:, :, given].reshape(shape).sum(axis=0)
            for batch in fillings.batches(query)
        )
        slopes = np.asarray(sum(parts) / len(fillings))
    require_no_overflow(slopes.reshape(len(slopes), -1), query.labels)
    return Gradient(
        inputs=tuple(trained.variables.inputs[n] for n in given),
        outputs=at.outputs,
        prediction=at.prediction,
        gradient=flat(slopes),
        extrapolated=at.extrapolated,
        warnings=at.warnings,
    )
