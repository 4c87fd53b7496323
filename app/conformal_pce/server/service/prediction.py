"""Predictions with bounds."""

from dataclasses import replace

from conformal_pce.common.limits import Limits
from conformal_pce.models.bounds import Bounds
from conformal_pce.results import Prediction
from conformal_pce.surrogate import Surrogate
from conformal_pce.tables import datasets


def predict(surrogate: Surrogate, x: datasets.Values, bounds: Bounds, limits: Limits) -> Prediction:
    """Predict each row of a request, in its order."""
    query = datasets.points(x, surrogate.variables)
    limits.check("reply_cells", len(query.x) * len(surrogate.variables.outputs), "rows times outputs")
    result = surrogate.predictor(bounds)(query.x, query.rows)
    return replace(result, warnings=query.notices + result.warnings) if query.notices else result
