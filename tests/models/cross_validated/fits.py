"""Short ways to fit, and the documented formula written out plainly in extended precision."""

import numpy as np

from conformal_pce.bayesian.modes import Modes
from conformal_pce.common.limits import Limits
from conformal_pce.conformal import ranks
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.models import cross_validated
from conformal_pce.models.base import Band
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import truncated

SOLVERS = ("auto", "lars", "ols")


def inferred(x):
    return [infer_marginal(column) for column in x.T]


def fit(solver, x, y, marginals=None, folds=3, seed=0, degree=None):
    marginals, y = marginals or inferred(x), y.reshape(len(x), -1)
    if solver == "ols":
        basis = Basis(marginals, truncated([marginal.max_degree for marginal in marginals], degree or 2))
        return cross_validated.fit_adaptive_ols(x, y, basis, folds=folds, seed=seed)
    options = {"folds": folds, "seed": seed, "limits": Limits(), "progress": lambda _: None}
    if solver == "lars":
        return cross_validated.fit_lars(x, y, marginals, degree=degree, q_norm=None, **options)
    return cross_validated.fit_auto(x, y, marginals, **options)


def band(model, significance, plus=True, adaptive=True, joint=False):
    rows = len(model.residuals)
    return Band(min(ranks.rank(significance, rows), rows), plus, adaptive, joint)


def covered(model, x, y, chosen):
    _, lower, upper = model.bounds(x, chosen)
    y = y.reshape(lower.shape)
    return (lower <= y) & (y <= upper)


def plain_part(component, x):
    """The (n, Q) predictions and adaptive scales."""
    a, functions, prior = _angles(component.angles, x), component.functions, None
    if isinstance(functions, Basis):
        b = functions.design(x).astype(np.longdouble)
    else:
        j = np.arange(functions.degree + 1)
        here = np.cos(a[:, :, None] * j)
        if isinstance(functions, Modes):
            b = np.einsum(
                "inj,rnj->irn", here, functions.shapes[np.arange(x.shape[1]), functions.indices]
            ).prod(2)
        else:
            there, kernel = (
                np.cos(_angles(component.angles, functions.centres)[:, :, None] * j),
                functions.kernel,
            )
            b = np.einsum("inj,rnj->irn", here * kernel.product, there).prod(axis=2)
            b += np.einsum("inj,rnj->ir", here * kernel.additive, there)
            prior = (here**2 * kernel.product).sum(2).prod(1) + (here**2 * kernel.additive).sum((1, 2))
    z, scale = b @ component.weights, component.scale
    u = ((b[:, : len(component.whitener)] @ np.tril(component.whitener).T) ** 2).sum(axis=1)
    v = component.noise + (u if prior is None else np.maximum(prior - u, 0))
    p = np.clip(np.column_stack([a, z[:, 0]]), scale.least, scale.greatest)
    e = np.exp(-np.minimum((((p * scale.stretch)[:, None] - scale.sites) ** 2).sum(axis=2), 60))
    h = np.exp(scale.level + scale.power * np.log(v) + p @ scale.trend)
    h *= (1 + e @ scale.totals) / (1 + e @ scale.masses)
    if component.ceiling is not None:
        z = np.exp(np.clip(z, -300, component.ceiling))
        h *= z[:, 0]
    return component.offsets + z @ component.loadings, np.clip(h, 1e-100, 1e100)[:, None] * component.units


def plain_bounds(model, x, chosen):
    """Prediction, lower and upper, by a sort of all M values."""
    centres, widths = np.empty((2, len(model.fold_models), len(x), model.residuals.shape[1]))
    for k, fold_model in enumerate(model.fold_models):
        for component in fold_model:
            centres[k][:, component.outputs], scales = plain_part(component, x)
            widths[k][:, component.outputs] = (
                scales if chosen.adaptive else component.units if chosen.joint else 1
            )
    folds = model.labels if chosen.plus else np.full(len(model.labels), -1)
    radii = widths[folds] * model.scores(chosen)[:, None]
    lowers, uppers = np.sort(centres[folds] - radii, axis=0), np.sort(centres[folds] + radii, axis=0)
    return centres[-1], lowers[-chosen.rank], uppers[chosen.rank - 1]


def _angles(mapping, x):
    t = x.astype(np.longdouble)
    t[:, mapping.logged] = np.log(t[:, mapping.logged])
    warped = np.log1p(np.clip(mapping.rate * (t - mapping.origin), -0.8, 1e300))
    return np.clip(mapping.phase + mapping.gain * warped, 0, np.pi)
