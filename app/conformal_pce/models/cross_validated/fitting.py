"""Fit a model for each fold, and one on all rows. A fold's learner is never handed the fold's rows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from conformal_pce.common.arrays import IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.conformal.folds import Folds
from conformal_pce.data.dataset import Dataset
from conformal_pce.errors import InputError
from conformal_pce.models.base import Progress
from conformal_pce.models.cross_validated import learners
from conformal_pce.models.cross_validated.assembly import Training
from conformal_pce.models.cross_validated.component import FoldModel, evaluate
from conformal_pce.models.cross_validated.model import CrossValidated
from conformal_pce.models.cross_validated.storage import Fitted
from conformal_pce.models.options import Options
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.lars_search import Candidates, SparseAlternative
from conformal_pce.pce.solution import MOST_INDUCING

_Learner = Callable[[Training], FoldModel]
# Operations that the folds of least squares may take. A request waits for them, so this is about a second.
_OLS_WORK = 2e9


def fit_auto(dataset: Dataset, options: Options, limits: Limits, progress: Progress) -> CrossValidated:
    """Fit the Bayesian expansion."""
    folds = _deal(len(dataset), options, limits)
    alternative = SparseAlternative(dataset.variables.marginals, len(dataset), limits)
    return _fit(dataset, folds, partial(learners.learn_auto, alternative=alternative), progress)


def fit_lars(dataset: Dataset, options: Options, limits: Limits, progress: Progress) -> CrossValidated:
    """Fit a sparse expansion. The options' degree is the highest that is tried."""
    folds, marginals = _deal(len(dataset), options, limits), dataset.variables.marginals
    candidates = Candidates.up_to(marginals, len(dataset), options.degree, options.q_norm, limits)
    return _fit(dataset, folds, partial(learners.learn_lars, candidates=candidates), progress)


def fit_adaptive_ols(dataset: Dataset, options: Options, basis: Basis) -> CrossValidated:
    """Calibrate least squares on fixed terms for the adaptive score, whose scale is learned from y."""
    rows, terms = len(dataset), len(basis)
    require_rows_for_folds(rows)
    # Least squares degrades fast as rows near terms, so a fold takes a tenth of the spare rows if it can.
    wanted = min(10 * rows // max(rows - terms, 1), 50, int(_OLS_WORK / (rows * terms**2)))
    rng = np.random.default_rng(options.seed)
    folds = Folds.deal(rows, options.folds, max(wanted, _usual_folds(rows)), rng)
    return _fit(dataset, folds, partial(learners.learn_ols, basis=basis), lambda _: None)


def require_rows_for_folds(rows: int) -> None:
    """Refuse to cross-validate on too few runs."""
    if rows < 3:
        raise InputError("too_few_rows", f"Fitting in folds needs at least 3 runs, and there are {rows}.")


def _usual_folds(rows: int) -> int:
    """Few rows make each one precious to a fold's model. With many, folds only cost time."""
    return 20 if rows <= 64 else 10 if rows <= 5_000 else 5


def _deal(rows: int, options: Options, limits: Limits) -> Folds:
    dealt = Folds.deal(rows, options.folds, _usual_folds(rows), np.random.default_rng(options.seed))
    cells = len(dealt) * (min(rows, MOST_INDUCING) ** 2 + rows)
    limits.check("design_cells", cells, f"numbers in the models of {len(dealt):,} folds")
    return dealt


def _fit(dataset: Dataset, folds: Folds, learner: _Learner, progress: Progress) -> CrossValidated:
    x, y = dataset.x, dataset.y

    def fold_model(rows: IntArray) -> FoldModel:
        return learner(Training(rows, x[rows], y[rows], dataset.variables.marginals))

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
    return CrossValidated(Fitted(tuple(fold_models), folds.labels(), residuals, scales), dataset)
