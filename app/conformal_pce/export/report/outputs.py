"""How each output does on runs that the model had not seen, and what its bounds promise."""

from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.analysis.parity import held_out
from conformal_pce.analysis.widths import typical_widths
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.options import require
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained
from conformal_pce.results import Accuracy


@dataclass(frozen=True, kw_only=True)
class Assessed:
    """One output, which is number `index` of the surrogate and number `column` of its `fit`.

    `significance` is the one that was asked or, if the runs are too few for it, the least that they support.
    `predicted`, `lower` and `upper` come from models that had not seen the run, and are for the `rows` of
    the surrogate's runs that have this result. `width` is the median one of the bounds at new points.
    """

    index: int
    name: str
    unit: str | None
    fit: Fit
    column: int
    accuracy: Accuracy
    significance: float
    proven: float | None
    rows: IntArray
    predicted: FloatArray
    lower: FloatArray
    upper: FloatArray
    width: float

    @property
    def actual(self) -> FloatArray:
        """The simulator's results."""
        return self.fit.dataset.y[:, self.column]

    @property
    def aim(self) -> float:
        """The coverage that the bounds aim at."""
        return 1 - self.significance


def assess(trained: Trained, bounds: Bounds) -> list[Assessed]:
    """Return the outputs in their own order. Bounds that the plots would not show are refused."""
    variables = trained.variables
    assessed = []
    places = {name: index for index, name in enumerate(variables.outputs)}
    for fit in trained.fits:
        predictor = fit.predictor(Bounds(significance=bounds.significance, clip=True))
        usual = predictor.choice
        asked = replace(bounds, score=bounds.score or usual.score, clip=True, variance=usual.variance)
        require(
            asked == usual,
            f"A report shows this surrogate's default bounds: jackknife+ with the {usual.score} score, for "
            "each output on its own. Leave out `method`, `score` and `joint`.",
        )
        calibration = predictor.calibrations[-1]
        predicted, lower, upper = held_out(fit, calibration)
        widths = np.median(typical_widths(fit, bounds.significance), axis=0).tolist()
        first_output = places[fit.variables.outputs[0]]
        rows = np.flatnonzero(~np.isnan(trained.dataset.y[:, first_output]))
        assessed += [
            Assessed(
                index=places[name],
                name=name,
                unit=fit.variables.output_units[q],
                fit=fit,
                column=q,
                accuracy=fit.accuracy[name],
                significance=max(bounds.significance, fit.min_significance),
                proven=calibration.guaranteed_coverage,
                rows=rows,
                predicted=predicted[:, q],
                lower=lower[:, q],
                upper=upper[:, q],
                width=widths[q],
            )
            for q, name in enumerate(fit.variables.outputs)
        ]
    return sorted(assessed, key=lambda output: output.index)
