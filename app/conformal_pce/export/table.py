"""Lays a predictor out as one flat table of numbers, in the order in which both evaluators read it.

    N, Q, M, whether it has folds, whether it is jackknife+, and its widths (0 one, 1 units, 2 adaptive)
    the least significance for each rank from M down to 1
    the domain
    the (M, Q) scores
    least squares: terms, (K, Q) coefficients and, for jackknife+, (M, K) influences and (M, Q) residuals
    folds:         the number of folds, each row's fold, and each member as its length and its parts

Arrays are row-major. `models.cross_validated.part` has the formula of a part.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.bayesian.modes import Modes
from conformal_pce.common.arrays import FloatArray
from conformal_pce.conformal import ranks
from conformal_pce.data.domain import Domain
from conformal_pce.distributions import Integer
from conformal_pce.models.base import Band
from conformal_pce.models.cross_validated import CrossValidated
from conformal_pce.models.cross_validated.component import Component
from conformal_pce.models.leave_one_out import LeaveOneOut
from conformal_pce.pce.basis import Basis

_Pieces = Iterator[ArrayLike]


def lay_out(model: LeaveOneOut | CrossValidated, domain: Domain, band: Band) -> FloatArray:
    """Return the table. The band's rank is not used, since the evaluators take any significance."""
    rows, outputs = model.residuals.shape
    widths = 2 if band.adaptive else int(band.joint)
    heading = len(domain.marginals), outputs, rows, isinstance(model, CrossValidated), band.plus, widths
    steps = [ranks.least_significance(rank, rows) for rank in range(rows, 0, -1)]
    body = _folds(model, band) if isinstance(model, CrossValidated) else _least_squares(model, band)
    return _joined([heading, steps, *_domain(domain), model.scores(band), *body])


def _joined(pieces: list[ArrayLike]) -> FloatArray:
    return np.concatenate([np.ravel(piece) for piece in pieces], dtype=np.float64)


def _domain(domain: Domain) -> _Pieces:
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


def _least_squares(model: LeaveOneOut, band: Band) -> _Pieces:
    yield from (len(model.fit.basis), *_terms(model.fit.basis), model.fit.coefficients)
    if band.plus:
        yield from (model.kernel.influence, model.residuals)


def _terms(basis: Basis) -> _Pieces:
    a, b = basis.recurrence.a[:, :, 0].T, basis.recurrence.b[:, :, 0].T
    yield from (a.shape[1], basis.shift, basis.scale, a, b, basis.indices)


def _folds(model: CrossValidated, band: Band) -> _Pieces:
    fold_models = model.fold_models if band.plus else model.fold_models[-1:]
    yield from (len(fold_models) - 1, model.labels)
    for fold_model in fold_models:
        components = _joined(
            [len(fold_model), *(piece for component in fold_model for piece in _component(component))]
        )
        yield from (len(components), components)


def _component(component: Component) -> _Pieces:
    angles, functions, scale = component.angles, component.functions, component.scale
    yield from (angles.origin, angles.rate, angles.gain, angles.phase, len(functions))
    if isinstance(functions, Basis):
        yield from (0, *_terms(functions))
    elif isinstance(functions, Modes):
        yield from (1, functions.degree, functions.shapes.shape[1], functions.shapes, functions.indices)
    else:
        kernel = functions.kernel
        yield from (2, functions.degree, kernel.product, kernel.additive, angles(functions.centres).T)
    yield (
        len(component.loadings),
        len(component.outputs),
        component.ceiling is not None,
        component.ceiling or 0.0,
    )
    yield from (component.weights, component.outputs, component.offsets, component.loadings, component.units)
    yield from (len(component.whitener), component.whitener[np.tri(len(component.whitener), dtype=bool)])
    yield component.noise, scale.level, scale.power, len(scale.sites)
    yield from (
        scale.least,
        scale.greatest,
        scale.trend,
        scale.stretch,
        scale.sites,
        scale.totals,
        scale.masses,
    )
