"""Lays a predictor out as one flat table of numbers, in the order in which both evaluators read it.

    N, Q, M, whether it is jackknife+, and its widths (0 one, 1 output scales, 2 adaptive)
    the least significance for each rank from M down to 1
    the domain
    the (M, Q) scores
    0 for least squares, or 1 for folds
    least squares: terms, (K, Q) coefficients and, for jackknife+, (M, K) influences and (M, Q) residuals
    folds:         the number of folds, each row's fold, and each fold model as its length and components

Arrays are row-major. Each model and expansion lists its own numbers, in its method `exported`.
`models.cross_validated.component` has the formula of a component.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import FloatArray, joined
from conformal_pce.conformal import ranks
from conformal_pce.data.domain import Domain
from conformal_pce.distributions import Integer
from conformal_pce.models.base import Band, Model


def lay_out(model: Model, domain: Domain, band: Band) -> FloatArray:
    """Return the table. The band's rank is not used, since the evaluators take any significance."""
    rows, outputs = model.residuals.shape
    heading = len(domain.marginals), outputs, rows, band.plus, 2 if band.adaptive else int(band.joint)
    steps = [ranks.least_significance(rank, rows) for rank in range(rows, 0, -1)]
    return joined([heading, steps, *_domain(domain), model.scores(band), *model.exported(band)])


def _domain(domain: Domain) -> Iterator[ArrayLike]:
    """For each input: logged, its range, its distribution's width, and its levels (-1 for whole numbers)."""
    for n, marginal in enumerate(domain.marginals):
        stepped = n in domain.declared_steps
        levels = marginal.levels if stepped and not isinstance(marginal, Integer) else None
        count = -stepped if levels is None else len(levels)
        yield (
            marginal.coordinate.log,
            domain.lower[n],
            domain.upper[n],
            np.ptp(marginal.support) if stepped else 0,
            count,
        )
        yield [] if levels is None else levels
    collinear = np.empty((len(domain.marginals), 0)) if domain.collinear is None else domain.collinear
    yield from (collinear.shape[1], domain.centre, collinear.T)
