"""How each solver fits one fold model. All that a fold model learns comes from the rows that it is given."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from conformal_pce.bayesian.matern_tuning import tune_matern
from conformal_pce.bayesian.posterior import condition, condition_matern
from conformal_pce.bayesian.tuning import tune
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.models.cross_validated.assembly import (
    BAYESIAN_SCALE,
    Draft,
    Training,
    assemble,
    polynomial_scale,
)
from conformal_pce.models.cross_validated.ceiling import ceiling_of
from conformal_pce.models.cross_validated.clusters import Cluster, cluster_outputs
from conformal_pce.models.cross_validated.component import FoldModel
from conformal_pce.models.cross_validated.rivalry import steadier
from conformal_pce.models.options import Options
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, SparseAlternative
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.pce.solution import MOST_INDUCING, Solution

# Plain polynomials win clearly only on functions that the Bayesian expansion already fits this well.
_NEARLY_EXACT = 0.03
# Repeated rows can give a Bayesian expansion errors below this, which must not keep out an exact polynomial.
_EXACT = 1e-10
_FEWEST_ROWS = 3

Learner = Callable[[Training], FoldModel]
LearnerFactory = Callable[[Sequence[Marginal], int, Options, Limits], Learner]
"""Prepares what the folds can share, from their distributions and the number of all the rows."""


def auto_learner(marginals: Sequence[Marginal], rows: int, options: Options, limits: Limits) -> Learner:
    """The `LearnerFactory` of `auto`."""
    return partial(_learn_auto, alternative=SparseAlternative(marginals, rows, limits))


def lars_learner(marginals: Sequence[Marginal], rows: int, options: Options, limits: Limits) -> Learner:
    """The `LearnerFactory` of `lars`."""
    candidates = Candidates.up_to(marginals, rows, options.degree, options.q_norm, limits)
    return partial(_learn_lars, candidates=candidates)


def _learn_auto(training: Training, alternative: SparseAlternative) -> FoldModel:
    """The Bayesian expansion, unless a short polynomial is clearly better or a Matérn process steadier."""
    clusters = cluster_outputs(training.y)
    inducing = _inducing(len(clusters))
    drafts = (_auto(training, cluster, alternative, inducing) for cluster in clusters)
    return tuple(assemble(training, draft.trimmed()) for draft in drafts)


def _learn_lars(training: Training, candidates: Candidates) -> FoldModel:
    """Least squares on the terms that LARS picks."""
    clusters = cluster_outputs(training.y)
    components = []
    for cluster in clusters:
        if cluster.constant or len(training.y) < _FEWEST_ROWS:
            draft = _mean(training, cluster)
        else:
            terms = candidates.select(training.x, cluster.representatives(), cluster.rounding)
            basis = Basis(training.marginals, terms)
            [draft] = _least_squares(training, [cluster], basis, _inducing(len(clusters)))
        components.append(assemble(training, draft.trimmed()))
    return tuple(components)


def learn_ols(training: Training, basis: Basis) -> FoldModel:
    """Least squares on the given terms, less the last ones if a fold leaves too few rows for them."""
    clusters = cluster_outputs(training.y)
    if len(training.y) == 1:
        return tuple(assemble(training, _mean(training, cluster)) for cluster in clusters)
    if len(basis) >= len(training.y):
        basis = Basis(basis.marginals, basis.indices[: len(training.y) - 1])
    drafts = _least_squares(training, clusters, basis, _inducing(len(clusters)))
    return tuple(assemble(training, draft) for draft in drafts)


def _inducing(components: int) -> int:
    """Many components share the room that three would take."""
    return int(MOST_INDUCING * min(1.0, np.sqrt(3 / components)))


def _auto(training: Training, cluster: Cluster, alternative: SparseAlternative, inducing: int) -> Draft:
    if cluster.constant or len(training.x) < _FEWEST_ROWS or not training.box.varies.any():
        return _mean(training, cluster)
    representatives = cluster.representatives()
    draft = _bayesian(training, cluster, representatives, inducing)
    draft = _plainer(training, draft, alternative, inducing) or draft
    return steadier(draft, partial(_matern, training, cluster, representatives, inducing), training.probes)


def _plainer(training: Training, draft: Draft, alternative: SparseAlternative, inducing: int) -> Draft | None:
    """A short plain polynomial, if there is one that beats the draft."""
    cluster = draft.cluster
    error = max(_mean_square(draft), _EXACT**2, (10 * cluster.rounding) ** 2)
    few_rows = len(training.x) < 4 * len(training.marginals) + 8
    if not (error < _NEARLY_EXACT**2 or few_rows):
        return None
    terms = alternative.beat(training.x, cluster.representatives(), error, cluster.rounding)
    if terms is None:
        return None
    # A polynomial with about a term for each group can learn them by heart, and no left-out row shows it.
    if training.groups is not None and 2 * len(terms) > training.groups:
        return None
    [plain] = _least_squares(training, [cluster], Basis(training.marginals, terms), inducing)
    return plain if _mean_square(plain) < error else None


def _mean_square(draft: Draft) -> float:
    return float(np.mean((draft.errors() / draft.cluster.spreads) ** 2))


def _bayesian(training: Training, cluster: Cluster, representatives: FloatArray, inducing: int) -> Draft:
    # A lone output is tuned in its own units, where a logarithm can start from its true zero.
    alone = len(cluster.outputs) == 1
    size = 2.0 ** np.frexp(cluster.spreads[0])[1]
    targets = cluster.y / size if alone else representatives
    tuned = tune(training.x, targets, training.marginals, alone)
    if tuned.link is not None:
        z = tuned.link.forward(cluster.y / size, tuned.shift)
        loadings = np.array([[tuned.link.span * np.exp(z.mean()) * size]])
        offsets = np.array([tuned.link.origin(tuned.shift) * size])
        z = z - z.mean()
    else:
        z, standard = cluster.latents()
        loadings = standard * cluster.spreads
        offsets = cluster.offsets
    solution = condition(
        tuned.kernel, tuned.noise, training.x, training.rows, z, inducing, not training.whole
    )
    ceiling = None
    if tuned.link is not None:
        ceiling = ceiling_of(tuned.kernel.angles(training.x), z[:, 0], solution.errors[:, 0])
    return Draft(
        cluster=cluster,
        solution=solution,
        z=z,
        loadings=loadings,
        offsets=offsets,
        angles=tuned.kernel.angles,
        scale_prior=BAYESIAN_SCALE,
        ceiling=ceiling,
    )


def _matern(training: Training, cluster: Cluster, representatives: FloatArray, inducing: int) -> Draft:
    kernel, noise = tune_matern(training.x, representatives, training.even_angles, training.box.levels)
    z, standard = cluster.latents()
    return Draft(
        cluster=cluster,
        solution=condition_matern(kernel, noise, training.x, training.rows, z, inducing, not training.whole),
        z=z,
        loadings=standard * cluster.spreads,
        offsets=cluster.offsets,
        angles=kernel.angles,
        scale_prior=BAYESIAN_SCALE,
    )


def _least_squares(training: Training, clusters: list[Cluster], basis: Basis, inducing: int) -> list[Draft]:
    """One factorisation serves all the clusters."""
    latents = [cluster.latents() for cluster in clusters]
    fit = fit_least_squares(basis, training.x, np.hstack([z for z, _ in latents]))
    whole = Solution.of_least_squares(fit, training.x, inducing)
    drafts = []
    start = 0
    for cluster, (z, standard) in zip(clusters, latents, strict=True):
        columns = slice(start, start + z.shape[1])
        start = columns.stop
        solution = replace(whole, weights=whole.weights[:, columns], errors=whole.errors[:, columns])
        drafts.append(_on_terms(training, cluster, solution, z, standard))
    return drafts


def _mean(training: Training, cluster: Cluster) -> Draft:
    z, standard = cluster.latents()
    constant = Basis(training.marginals, np.zeros((1, len(training.marginals)), dtype=np.int64))
    rows = len(z)
    solution = Solution(
        expansion=constant,
        weights=np.zeros((1, z.shape[1])),
        whitener=np.array([[rows**-0.5]]),
        noise=1.0,
        errors=z,
        variances=np.ones(rows),
    )
    return _on_terms(training, cluster, solution, z, standard)


def _on_terms(
    training: Training, cluster: Cluster, solution: Solution, z: FloatArray, standard: FloatArray
) -> Draft:
    return Draft(
        cluster=cluster,
        solution=solution,
        z=z,
        loadings=standard * cluster.spreads,
        offsets=cluster.offsets,
        angles=training.even_angles,
        scale_prior=polynomial_scale(solution),
    )
