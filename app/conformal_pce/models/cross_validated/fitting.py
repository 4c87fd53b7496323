"""Fit a member for each fold and one on all rows. A fold's solver is never handed the fold's rows."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from conformal_pce.arrays import FloatArray, IntArray
from conformal_pce.conformal.folds import Folds
from conformal_pce.limits import Limits
from conformal_pce.models.base import Progress
from conformal_pce.models.cross_validated import solvers
from conformal_pce.models.cross_validated.assembly import Training
from conformal_pce.models.cross_validated.model import CrossValidated
from conformal_pce.models.cross_validated.part import Member, evaluate
from conformal_pce.models.cross_validated.storage import Fitted
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, Challenger
from conformal_pce.pce.laws import Law
from conformal_pce.pce.solution import MOST_ANCHORS

_Solver = Callable[[Training, FloatArray], Member]
_OLS_WORK = 2e9


def fit_auto(
    x: FloatArray,
    y: FloatArray,
    laws: Sequence[Law],
    *,
    folds: int | None,
    seed: int,
    limits: Limits,
    progress: Progress,
) -> CrossValidated:
    """Fit the tensor expansion with a learned prior to (M, N) points and (M, Q) outputs."""
    dealt = _deal(len(x), folds, _usual_folds(len(x)), seed, limits)
    solver = partial(solvers.auto_member, challenger=Challenger(laws, len(x), limits))
    return _fit(x, y, laws, dealt, solver, progress)


def fit_lars(
    x: FloatArray,
    y: FloatArray,
    laws: Sequence[Law],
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
    solver = partial(solvers.lars_member, candidates=Candidates.up_to(laws, len(x), degree, q_norm, limits))
    return _fit(x, y, laws, dealt, solver, progress)


def fit_adaptive_ols(
    x: FloatArray, y: FloatArray, basis: Basis, *, folds: int | None, seed: int
) -> CrossValidated:
    """Calibrate least squares on fixed terms for the adaptive score, whose scale is learned from y."""
    rows, terms = len(x), len(basis)
    # Least squares degrades fast as rows near terms, so a fold takes a tenth of the spare rows if it can.
    wanted = min(10 * rows // max(rows - terms, 1), 50, int(_OLS_WORK / (rows * terms**2)))
    dealt = Folds.deal(rows, folds, max(wanted, _usual_folds(rows)), np.random.default_rng(seed))
    return _fit(x, y, basis.laws, dealt, partial(solvers.ols_member, basis=basis), lambda _: None)


def _usual_folds(rows: int) -> int:
    """Few rows make each one precious to a fold's model. With many, folds only cost time."""
    return 20 if rows <= 64 else 10 if rows <= 5_000 else 5


def _deal(rows: int, folds: int | None, usual: int, seed: int, limits: Limits) -> Folds:
    dealt = Folds.deal(rows, folds, usual, np.random.default_rng(seed))
    cells = len(dealt) * (min(rows, MOST_ANCHORS) ** 2 + rows)
    limits.check("design_cells", cells, f"numbers in the models of {len(dealt):,} folds")
    return dealt


def _fit(
    x: FloatArray, y: FloatArray, laws: Sequence[Law], folds: Folds, solver: _Solver, progress: Progress
) -> CrossValidated:
    def member(rows: IntArray) -> Member:
        return solver(Training(rows, x[rows], laws), y[rows])

    members, (residuals, scales) = [], np.empty((2, *y.shape))
    for fold in range(len(folds)):
        progress(fold / (len(folds) + 1))
        kept, held = folds.split(fold)
        members.append(member(kept))
        predictions, scales[held] = evaluate(members[-1], x[held], adaptive=True)
        residuals[held] = y[held] - predictions
    progress(len(folds) / (len(folds) + 1))
    members.append(member(folds.order))
    # A polynomial that overflows at a held-out row has missed it by more than any number.
    residuals = np.nan_to_num(residuals, nan=np.finfo(float).max)
    scales = np.nan_to_num(scales, nan=1.0)
    progress(1.0)
    return CrossValidated(Fitted(tuple(members), folds.labels(), residuals, scales), laws, y)
