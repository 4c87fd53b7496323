"""Short ways to fit, and the documented formula written out plainly in extended precision."""

import numpy as np

from conformal_pce.bayesian.matern import MaternSections
from conformal_pce.bayesian.modes import Modes
from conformal_pce.common.limits import Limits
from conformal_pce.conformal import ranks
from conformal_pce.conformal.constants import FOR_NEW_MODELS
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.variables import Variables, name_outputs
from conformal_pce.distributions.inference import infer_marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.models.base import Band
from conformal_pce.models.cross_validated.fitting import fit_adaptive_ols, fit_in_folds
from conformal_pce.models.options import Options
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import truncated

SOLVERS = ("auto", "lars", "ols")


def dataset(x, y, marginals=None):
    """The runs as they are, with none screened out."""
    marginals, y = tuple(marginals or map(infer_marginal, x.T)), y.reshape(len(x), -1)
    variables = Variables(
        distribution=JointDistribution(tuple(f"x{n}" for n in range(len(marginals))), marginals),
        input_units=(None,) * len(marginals),
        inferred=(False,) * len(marginals),
        outputs=name_outputs(None, y.shape[1]),
        output_units=(None,) * y.shape[1],
    )
    return Dataset(x=x, y=y, variables=variables)


def fit(solver, x, y, marginals=None, folds=3, seed=0, degree=None):
    runs = dataset(x, y, marginals)
    options = Options(solver=solver, degree=None if solver == "auto" else degree, folds=folds, seed=seed)
    if solver == "ols":
        marginals = runs.variables.marginals
        basis = Basis(marginals, truncated([own.max_degree for own in marginals], degree or 2))
        return fit_adaptive_ols(runs, options, basis, None, FOR_NEW_MODELS)
    return fit_in_folds(runs, options, options.solver_record.refitting, Limits(), lambda _: None)[0]


def band(model, significance, plus=True, adaptive=True, joint=False):
    rows = len(model.residuals)
    return Band(min(ranks.rank(significance, rows), rows), plus, adaptive, joint)


def covered(model, x, y, chosen):
    _, lower, upper = model.bounds(x, chosen)
    y = y.reshape(lower.shape)
    return (lower <= y) & (y <= upper)


def plain_part(component, x):
    """The (n, Q) predictions and adaptive scales."""
    a, expansion, prior = _angles(component.angles, x), component.expansion, None
    if isinstance(expansion, Basis):
        b = expansion.design(x).astype(np.longdouble)
    elif isinstance(expansion, MaternSections):
        gaps = np.abs(a[:, None] - _angles(component.angles, expansion.centres))
        r = np.sqrt(((expansion.kernel.rates * np.minimum(gaps, expansion.kernel.steps)) ** 2).sum(axis=2))
        b = (1 + r + r**2 / 3) * np.exp(-r)
        prior = 1.0
    else:
        j = np.arange(expansion.degree + 1)
        here = np.cos(a[:, :, None] * j)
        if isinstance(expansion, Modes):
            b = np.einsum(
                "inj,rnj->irn", here, expansion.shapes[np.arange(x.shape[1]), expansion.indices]
            ).prod(2)
        else:
            there, kernel = (
                np.cos(_angles(component.angles, expansion.centres)[:, :, None] * j),
                expansion.kernel,
            )
            b = np.einsum("inj,rnj->irn", here * kernel.product, there).prod(axis=2)
            b += np.einsum("inj,rnj->ir", here * kernel.additive, there)
            prior = (here**2 * kernel.product).sum(2).prod(1) + (here**2 * kernel.additive).sum((1, 2))
    z, scale = b @ component.weights, component.local_scale
    u = ((b[:, : component.whitener.shape[1]] @ component.whitener.T) ** 2).sum(axis=1)
    v = component.noise + (u if prior is None else np.maximum(prior - u, 0))
    p = np.clip(np.column_stack([a, z[:, 0]]), scale.least, scale.greatest)
    e = np.exp(-np.minimum((((p * scale.stretch)[:, None] - scale.sites) ** 2).sum(axis=2), 60))
    h = np.exp(scale.intercept + scale.power * np.log(v) + p @ scale.trend)
    h *= (1 + e @ scale.totals) / (1 + e @ scale.masses)
    if component.ceiling is not None:
        z = np.exp(np.clip(z, -300, component.ceiling))
        h *= z[:, 0]
    return component.offsets + z @ component.loadings, np.clip(h, 1e-100, 1e100)[
        :, None
    ] * component.output_scales


def plain_fold(fold_model, training_y, x, chosen):
    """One fold model's (n, Q) predictions and widths. These tests have at most one constant output."""
    centres, widths, typical = *np.empty((2, len(x), training_y.shape[1])), np.empty(training_y.shape[1])
    for component in fold_model:
        centres[:, component.outputs], scales = plain_part(component, x)
        widths[:, component.outputs] = (
            scales if chosen.adaptive else component.output_scales if chosen.joint else 1
        )
        typical[component.outputs] = component.output_scales
    constant = np.ptp(training_y, axis=0) == 0
    if chosen.joint and constant.any():
        relative = sorted(typical[~constant] / np.sqrt(np.mean(training_y[:, ~constant] ** 2, axis=0)))
        widths[:, constant] = relative[len(relative) // 2] * np.abs(training_y[0, constant])
    return centres, widths


def plain_fences(x, y, points, centres, scales, prediction=np.nan):
    """The least and the greatest value that a fold with these training runs allows at the points."""
    least, greatest, span = y.min(axis=0), y.max(axis=0), np.ptp(y, axis=0)
    half = np.ptp(x, axis=0) / 2 + 8 * np.ptp(x, axis=0) / len(x)
    outside = np.maximum((np.abs(points - (x.min(axis=0) + x.max(axis=0)) / 2) / half).max(axis=1) - 1, 0)
    below = np.clip(3 * (np.quantile(y, 0.2, axis=0) - least), 0.02 * span, span / 2)
    above = np.clip(3 * (greatest - np.quantile(y, 0.8, axis=0)), 0.02 * span, span / 2)
    below = (
        below
        + 2 * np.maximum(least - np.fmin(centres + 10 * scales, prediction), 0)
        + 5 * np.outer(outside, span)
    )
    above = (
        above
        + 2 * np.maximum(np.fmax(centres - 10 * scales, prediction) - greatest, 0)
        + 5 * np.outer(outside, span)
    )
    return least - below, greatest + above


def plain_bounds(model, x, y, points, chosen, fenced):
    """Prediction, lower and upper, by a sort of all M values, with scores worked out from the residuals."""
    fenced = fenced and chosen.adaptive and not chosen.joint
    scores, escapes, found = np.empty(y.shape), np.zeros(y.shape), []
    prediction = plain_fold(model.fold_models[-1], y, points, chosen)[0]
    for fold, fold_model in enumerate(model.fold_models):
        held, own = model.labels == fold, plain_fold(fold_model, y[model.labels != fold], points, chosen)
        found.append([*own, *plain_fences(x[~held], y[~held], points, *own, prediction)])
        widths = plain_fold(fold_model, y[~held], x, chosen)[1]
        scores[held] = (np.abs(model.residuals) / widths)[held]
        if fenced:
            least, greatest = plain_fences(x[~held], y[~held], x, y - model.residuals, widths)
            escapes[held] = np.abs(y - np.clip(y, least, greatest))[held]
    scores = scores.max(axis=1, keepdims=True) if chosen.joint else np.where(escapes > 0, np.inf, scores)
    centres, widths, least, greatest = np.array(found).transpose(1, 0, 2, 3)
    folds = model.labels if chosen.plus else np.full(len(model.labels), -1)
    radii = widths[folds] * scores[:, None]
    lowers, uppers = centres[folds] - radii, centres[folds] + radii
    if fenced:
        lowers = np.maximum(lowers, least[folds]) - escapes[:, None]
        uppers = np.minimum(uppers, greatest[folds]) + escapes[:, None]
    return centres[-1], np.sort(lowers, axis=0)[-chosen.rank], np.sort(uppers, axis=0)[chosen.rank - 1]


def _angles(mapping, x):
    t = x.astype(np.longdouble)
    t[:, mapping.logged] = np.log(t[:, mapping.logged])
    warped = np.log1p(np.clip(mapping.rate * (t - mapping.origin), -0.8, 1e300))
    return np.clip(mapping.phase + mapping.gain * warped, 0, np.pi)
