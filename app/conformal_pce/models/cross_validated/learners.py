"""How each solver fits one member. All that a member learns comes from the rows that it is given."""

from dataclasses import replace

import numpy as np

from conformal_pce.bayesian.posterior import condition
from conformal_pce.bayesian.tuning import tune
from conformal_pce.common.arrays import FloatArray
from conformal_pce.models.cross_validated.assembly import Draft, Training, assemble
from conformal_pce.models.cross_validated.clusters import Cluster, cluster_outputs
from conformal_pce.models.cross_validated.component import FoldModel
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, SparseAlternative
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.pce.solution import MOST_INDUCING, Solution

# Plain polynomials win clearly only on functions that the tensor expansion already fits this well.
_NEARLY_EXACT = 0.03
# Repeated rows can give a tensor errors below this, which must not keep out an exact polynomial.
_EXACT = 1e-10
_FEWEST_ROWS = 3


def learn_auto(training: Training, y: FloatArray, alternative: SparseAlternative) -> FoldModel:
    """The tensor expansion, unless a short plain polynomial is clearly better."""
    clusters = cluster_outputs(y)
    return tuple(
        assemble(training, _auto(training, cluster, alternative, _inducing(clusters)).trimmed())
        for cluster in clusters
    )


def learn_lars(training: Training, y: FloatArray, candidates: Candidates) -> FoldModel:
    """Least squares on the terms that LARS picks."""
    clusters, components = cluster_outputs(y), []
    for cluster in clusters:
        if cluster.constant or len(y) < _FEWEST_ROWS:
            draft = _mean(training, cluster)
        else:
            terms = candidates.select(training.x, cluster.representatives(), cluster.rounding)
            [draft] = _least_squares(
                training, [cluster], Basis(training.marginals, terms), _inducing(clusters)
            )
        components.append(assemble(training, draft.trimmed()))
    return tuple(components)


def learn_ols(training: Training, y: FloatArray, basis: Basis) -> FoldModel:
    """Least squares on the given terms, less the last ones if a fold leaves too few rows for them."""
    clusters = cluster_outputs(y)
    if len(y) == 1:
        return tuple(assemble(training, _mean(training, cluster)) for cluster in clusters)
    if len(basis) >= len(y):
        basis = Basis(basis.marginals, basis.indices[: len(y) - 1])
    return tuple(
        assemble(training, draft) for draft in _least_squares(training, clusters, basis, _inducing(clusters))
    )


def _inducing(clusters: list[Cluster]) -> int:
    """Many parts share the room that three would take."""
    return int(MOST_INDUCING * min(1.0, np.sqrt(3 / len(clusters))))


def _auto(training: Training, cluster: Cluster, alternative: SparseAlternative, inducing: int) -> Draft:
    if cluster.constant or len(training.x) < _FEWEST_ROWS or not training.box.varies.any():
        return _mean(training, cluster)
    representatives = cluster.representatives()
    draft = _bayesian(training, cluster, representatives, inducing)
    error = max(_mean_square(draft), _EXACT**2, (10 * cluster.rounding) ** 2)
    if error < _NEARLY_EXACT**2 or len(training.x) < 4 * len(training.marginals) + 8:
        terms = alternative.beat(training.x, representatives, error, cluster.rounding)
        if terms is not None:
            [plain] = _least_squares(training, [cluster], Basis(training.marginals, terms), inducing)
            return plain if _mean_square(plain) < error else draft
    return draft


def _mean_square(draft: Draft) -> float:
    return float(np.mean((draft.errors() / draft.cluster.spreads) ** 2))


def _bayesian(training: Training, cluster: Cluster, representatives: FloatArray, inducing: int) -> Draft:
    # A lone output is tuned in its own units, where a logarithm can start from its true zero.
    alone = len(cluster.outputs) == 1
    size = 2.0 ** np.frexp(cluster.spreads[0])[1]
    tuned = tune(
        training.x, cluster.y / size if alone else representatives, training.marginals, may_log=alone
    )
    if tuned.link is not None:
        z = tuned.link.forward(cluster.y / size, tuned.shift)
        loadings = np.array([[tuned.link.span * np.exp(z.mean()) * size]])
        z, offsets = z - z.mean(), np.array([tuned.link.origin(tuned.shift) * size])
    else:
        z, standard = cluster.components()
        loadings, offsets = standard * cluster.spreads, cluster.offsets
    solution = condition(tuned.kernel, tuned.noise, training.x, training.rows, z, inducing)
    return Draft(cluster, solution, z, loadings, offsets, logged=tuned.link is not None)


def _least_squares(training: Training, clusters: list[Cluster], basis: Basis, inducing: int) -> list[Draft]:
    """One factorisation serves all the groups."""
    components = [cluster.components() for cluster in clusters]
    fit = fit_least_squares(basis, training.x, np.hstack([z for z, _ in components]))
    whole, drafts, start = Solution.of_least_squares(fit, training.x, inducing), [], 0
    for cluster, (z, standard) in zip(clusters, components, strict=True):
        own, start = slice(start, start + z.shape[1]), start + z.shape[1]
        solution = replace(whole, weights=whole.weights[:, own], errors=whole.errors[:, own])
        drafts.append(Draft(cluster, solution, z, standard * cluster.spreads, cluster.offsets))
    return drafts


def _mean(training: Training, cluster: Cluster) -> Draft:
    z, standard = cluster.components()
    constant = Basis(training.marginals, np.zeros((1, len(training.marginals)), dtype=np.int64))
    rows, weights = len(z), np.zeros((1, z.shape[1]))
    solution = Solution(constant, weights, np.array([[rows**-0.5]]), 1.0, z, np.ones(rows), complete=True)
    return Draft(cluster, solution, z, standard * cluster.spreads, cluster.offsets)
