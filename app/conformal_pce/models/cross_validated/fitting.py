"""Fit a member for each fold and one on all rows. A fold's solver is never handed the fold's rows."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.conformal.folds import Folds
from conformal_pce.distributions import Marginal
from conformal_pce.models.base import Progress
from conformal_pce.models.cross_validated import learners
from conformal_pce.models.cross_validated.assembly import Training
from conformal_pce.models.cross_validated.component import FoldModel, evaluate
from conformal_pce.models.cross_validated.model import CrossValidated
from conformal_pce.models.cross_validated.storage import Fitted
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, SparseAlternative
from conformal_pce.pce.solution import MOST_INDUCING

_Solver = Callable[[Training, FloatArray], FoldModel]
_OLS_WORK = 2e9


def fit_auto(
    x: FloatArray,
    y: FloatArray,
    marginals: Sequence[Marginal],
    *,
    folds: int | None,
    seed: int,
    limits: Limits,
    progress: Progress,
) -> CrossValidated:
    """Fit the tensor expansion with a learned prior to (M, N) points and (M, Q) outputs."""
    dealt = _deal(len(x), folds, _usual_folds(len(x)), seed, limits)
    solver = partial(learners.learn_auto, alternative=SparseAlternative(marginals, len(x), limits))
    return _fit(x, y, marginals, dealt, solver, progress)


def fit_lars(
    x: FloatArray,
    y: FloatArray,
    marginals: Sequence[Marginal],
    *,
    degree: int | None,
    q_norm: float | None,
    folds: int | None,
    seed: int,
    limits: Limits,
    progress: Progress,
) -> CrossValidated:
    """Fit a sparse expansion. `degree` is the highest that is tried."""
    dealt = _deal(len(x), folds, _usual_folds(len(x)), seed, limits)
    solver = partial(
        learners.learn_lars, candidates=Candidates.up_to(marginals, len(x), degree, q_norm, limits)
    )
    return _fit(x, y, marginals, dealt, solver, progress)


def fit_adaptive_ols(
    x: FloatArray, y: FloatArray, basis: Basis, *, folds: int | None, seed: int
) -> CrossValidated:
    """Calibrate least squares on fixed terms for the adaptive score, whose scale is learned from y."""
    rows, terms = len(x), len(basis)
    # Least squares degrades fast as rows near terms, so a fold takes a tenth of the spare rows if it can.
    wanted = min(10 * rows // max(rows - terms, 1), 50, int(_OLS_WORK / (rows * terms**2)))
    dealt = Folds.deal(rows, folds, max(wanted, _usual_folds(rows)), np.random.default_rng(seed))
    return _fit(x, y, basis.marginals, dealt, partial(learners.learn_ols, basis=basis), lambda _: None)


def _usual_folds(rows: int) -> int:
    """Few rows make each one precious to a fold's model. With many, folds only cost time."""
    return 20 if rows <= 64 else 10 if rows <= 5_000 else 5


def _deal(rows: int, folds: int | None, usual: int, seed: int, limits: Limits) -> Folds:
    dealt = Folds.deal(rows, folds, usual, np.random.default_rng(seed))
    cells = len(dealt) * (min(rows, MOST_INDUCING) ** 2 + rows)
    limits.check("design_cells", cells, f"numbers in the models of {len(dealt):,} folds")
    return dealt


def _fit(
    x: FloatArray,
    y: FloatArray,
    marginals: Sequence[Marginal],
    folds: Folds,
    solver: _Solver,
    progress: Progress,
) -> CrossValidated:
    def fold_model(rows: IntArray) -> FoldModel:
        return solver(Training(rows, x[rows], marginals), y[rows])

    fold_models, (residuals, scales) = [], np.empty((2, *y.shape))
    for fold in range(len(folds)):
        progress(fold / (len(folds) + 1))
        kept, held = folds.split(fold)
        fold_models.append(fold_model(kept))
        predictions, scales[held] = evaluate(fold_models[-1], x[held], adaptive=True)
        residuals[held] = y[held] - predictions
    progress(len(folds) / (len(folds) + 1))
    fold_models.append(fold_model(folds.order))
    # A polynomial that overflows at a held-out row has missed it by more than any number.
    residuals = np.nan_to_num(residuals, nan=np.finfo(float).max)
    scales = np.nan_to_num(scales, nan=1.0)
    progress(1.0)
    return CrossValidated(Fitted(tuple(fold_models), folds.labels(), residuals, scales), marginals, y)
