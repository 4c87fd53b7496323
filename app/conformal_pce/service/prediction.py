"""Predictions with bounds."""

from dataclasses import dataclass, replace

from conformal_pce.limits import Limits
from conformal_pce.results import Prediction
from conformal_pce.service import data
from conformal_pce.surrogate import Surrogate


@dataclass(frozen=True)
class Bounds:
    """Which bounds are wanted. The fields are those of `Surrogate.predict`."""

    significance: float = 0.05
    method: str = "jackknife+"
    score: str | None = None
    joint: bool = False
    clip: bool = False
    variance: str = "coefficients"


def predict(surrogate: Surrogate, x: data.Values, bounds: Bounds, limits: Limits) -> Prediction:
    """Predict each row of a request, in its order."""
    query = data.points(x, surrogate.variables)
    limits.check("reply_cells", len(query.x) * len(surrogate.variables.outputs), "rows times outputs")
    result = surrogate.predict(query.x, **vars(bounds), _labels=query.rows)
    return replace(result, warnings=query.notices + result.warnings) if query.notices else result
