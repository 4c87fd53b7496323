"""The derivatives of a prediction."""

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Query
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.omitted import Fillings
from conformal_pce.models.predictor import flat, require_no_overflow
from conformal_pce.models.trained import Trained
from conformal_pce.results import Gradient


def gradient(trained: Trained, query: Query, caps: Limits) -> Gradient:
    """Differentiate the prediction at each row, along the inputs that the query has."""
    caps.check("reply_cells", query.x.size * len(trained.variables.outputs), "derivatives")
    predicted = trained.predictor(Bounds(method="none"))(query)
    present = [n for n in range(query.x.shape[1]) if n not in query.omitted]
    fillings = Fillings(trained.dataset, query.omitted)
    shape = (-1, len(query.x), len(predicted.outputs), len(present))
    with np.errstate(all="ignore"):
        parts = (
            trained.gradient(batch.x)[:, :, present].reshape(shape).sum(axis=0)
            for batch in fillings.batches(query)
        )
        slopes = np.asarray(sum(parts) / len(fillings))
    require_no_overflow(slopes.reshape(len(slopes), -1), query.labels)
    return Gradient(
        inputs=tuple(trained.variables.inputs[n] for n in present),
        outputs=predicted.outputs,
        prediction=predicted.prediction,
        gradient=flat(slopes),
        extrapolated=predicted.extrapolated,
        warnings=predicted.warnings,
    )
