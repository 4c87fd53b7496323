"""Predictions with bounds."""

from dataclasses import replace

from conformal_pce.intervals import Bounds
from conformal_pce.limits import Limits
from conformal_pce.results import Prediction
from conformal_pce.service import data
from conformal_pce.surrogate import Surrogate


def predict(surrogate: Surrogate, x: data.Values, bounds: Bounds, limits: Limits) -> Prediction:
    """Predict each row of a request, in its order."""
    query = data.points(x, surrogate.variables)
    limits.check("reply_cells", len(query.x) * len(surrogate.variables.outputs), "rows times outputs")
    result = surrogate.predictor(bounds)(query.x, query.rows)
    return replace(result, warnings=query.notices + result.warnings) if query.notices else result
