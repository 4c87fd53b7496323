"""How each solver fits one member. All that a member learns comes from the rows that it is given."""

from dataclasses import replace

import numpy as np

from conformal_pce.arrays import FloatArray
from conformal_pce.models.cross_validated.assembly import Draft, Training, assemble
from conformal_pce.models.cross_validated.groups import Group, group_outputs
from conformal_pce.models.cross_validated.part import Member
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, Challenger
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.pce.solution import MOST_ANCHORS, Solution
from conformal_pce.pce.tensor.posterior import condition
from conformal_pce.pce.tensor.tuning import tune

# Plain polynomials win clearly only on functions that the tensor expansion already fits this well.
_NEARLY_EXACT = 0.03
# Repeated rows can give a tensor errors below this, which must not keep out an exact polynomial.
_EXACT = 1e-10
_FEWEST_ROWS = 3


def auto_member(training: Training, y: FloatArray, challenger: Challenger) -> Member:
    """The tensor expansion, unless a short plain polynomial is clearly better."""
    groups = group_outputs(y)
    return tuple(
        assemble(training, _auto(training, group, challenger, _anchors(groups)).trimmed()) for group in groups
    )


def lars_member(training: Training, y: FloatArray, candidates: Candidates) -> Member:
    """Least squares on the terms that LARS picks."""
    groups, parts = group_outputs(y), []
    for group in groups:
        if group.constant or len(y) < _FEWEST_ROWS:
            draft = _mean(training, group)
        else:
            terms = candidates.select(training.x, group.delegates(), group.rounding)
            [draft] = _least_squares(training, [group], Basis(training.laws, terms), _anchors(groups))
        parts.append(assemble(training, draft.trimmed()))
    return tuple(parts)


def ols_member(training: Training, y: FloatArray, basis: Basis) -> Member:
    """Least squares on the given terms, less the last ones if a fold leaves too few rows for them."""
    groups = group_outputs(y)
    if len(y) == 1:
        return tuple(assemble(training, _mean(training, group)) for group in groups)
    if len(basis) >= len(y):
        basis = Basis(basis.laws, basis.indices[: len(y) - 1])
    return tuple(
        assemble(training, draft) for draft in _least_squares(training, groups, basis, _anchors(groups))
    )


def _anchors(groups: list[Group]) -> int:
    """Many parts share the room that three would take."""
    return int(MOST_ANCHORS * min(1.0, np.sqrt(3 / len(groups))))


def _auto(training: Training, group: Group, challenger: Challenger, anchors: int) -> Draft:
    if group.constant or len(training.x) < _FEWEST_ROWS or not training.box.varies.any():
        return _mean(training, group)
    delegates = group.delegates()
    draft = _tensor(training, group, delegates, anchors)
    error = max(_mean_square(draft), _EXACT**2, (10 * group.rounding) ** 2)
    if error < _NEARLY_EXACT**2 or len(training.x) < 4 * len(training.laws) + 8:
        terms = challenger.beat(training.x, delegates, error, group.rounding)
        if terms is not None:
            [plain] = _least_squares(training, [group], Basis(training.laws, terms), anchors)
            return plain if _mean_square(plain) < error else draft
    return draft


def _mean_square(draft: Draft) -> float:
    return float(np.mean((draft.errors() / draft.group.spreads) ** 2))


def _tensor(training: Training, group: Group, delegates: FloatArray, anchors: int) -> Draft:
    # A lone output is tuned in its own units, where a logarithm can start from its true zero.
    alone = len(group.outputs) == 1
    size = 2.0 ** np.frexp(group.spreads[0])[1]
    tuned = tune(training.x, group.y / size if alone else delegates, training.laws, may_log=alone)
    if tuned.link is not None:
        z = tuned.link.forward(group.y / size, tuned.shift)
        loadings = np.array([[tuned.link.span * np.exp(z.mean()) * size]])
        z, offsets = z - z.mean(), np.array([tuned.link.origin(tuned.shift) * size])
    else:
        z, standard = group.components()
        loadings, offsets = standard * group.spreads, group.offsets
    solution = condition(tuned.kernel, tuned.noise, training.x, training.rows, z, anchors)
    return Draft(group, solution, z, loadings, offsets, logged=tuned.link is not None)


def _least_squares(training: Training, groups: list[Group], basis: Basis, anchors: int) -> list[Draft]:
    """One factorisation serves all the groups."""
    components = [group.components() for group in groups]
    fit = fit_least_squares(basis, training.x, np.hstack([z for z, _ in components]))
    whole, drafts, start = Solution.of_least_squares(fit, training.x, anchors), [], 0
    for group, (z, standard) in zip(groups, components, strict=True):
        own, start = slice(start, start + z.shape[1]), start + z.shape[1]
        solution = replace(whole, weights=whole.weights[:, own], errors=whole.errors[:, own])
        drafts.append(Draft(group, solution, z, standard * group.spreads, group.offsets))
    return drafts


def _mean(training: Training, group: Group) -> Draft:
    z, standard = group.components()
    constant = Basis(training.laws, np.zeros((1, len(training.laws)), dtype=np.int64))
    rows, weights = len(z), np.zeros((1, z.shape[1]))
    solution = Solution(constant, weights, np.array([[rows**-0.5]]), 1.0, z, np.ones(rows), complete=True)
    return Draft(group, solution, z, standard * group.spreads, group.offsets)
