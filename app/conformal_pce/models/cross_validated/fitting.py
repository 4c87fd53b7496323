"""Fit a model for each fold, and one on all rows. A fold's learner is never handed the fold's rows."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from conformal_pce.common.arrays import IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.conformal.folds import Folds
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.distributions.marginal import Marginal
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

# A learner takes the rows of one fold model. It is made anew for the distributions that those rows give.
_Learner = Callable[[Training], FoldModel]
_Recipe = Callable[[tuple[Marginal, ...]], _Learner]
# Operations that the folds of least squares may take. A request waits for them, so this is about a second.
_OLS_WORK = 2e9


def fit_in_folds(
    dataset: Dataset, options: Options, limits: Limits, progress: Progress
) -> list[CrossValidated]:
    """Fit `auto` or `lars`. Return its calibration by rows and then, if there are groups, that by groups."""
    rows = len(dataset)

    def recipe(marginals: tuple[Marginal, ...]) -> _Learner:
        if options.solver == "auto":
            return partial(learners.learn_auto, alternative=SparseAlternative(marginals, rows, limits))
        candidates = Candidates.up_to(marginals, rows, options.degree, options.q_norm, limits)
        return partial(learners.learn_lars, candidates=candidates)

    units = [None, dataset.groups] if dataset.groups else [None]
    dealt = [_deal(rows, groups, options, _usual_folds(rows)) for groups in units]
    count = sum(map(len, dealt))
    cells = count * (min(rows, MOST_INDUCING) ** 2 + rows)
    limits.check("design_cells", cells, f"numbers in the models of {count:,} folds")
    fitter = _Fitter(dataset, recipe, lambda done: progress(done / (count + 1)))
    whole = fitter.fit(dealt[0].order)
    return [fitter.calibrate(folds, groups, whole) for folds, groups in zip(dealt, units, strict=True)]


def fit_adaptive_ols(
    dataset: Dataset, options: Options, basis: Basis, groups: Groups | None
) -> CrossValidated:
    """Calibrate least squares on fixed terms for the adaptive score, whose scale is learned from y."""
    rows, terms = len(dataset), len(basis)
    require_rows_for_folds(rows)

    def recipe(marginals: tuple[Marginal, ...]) -> _Learner:
        possible = (basis.indices <= [own.max_degree for own in marginals]).all(axis=1)
        return partial(learners.learn_ols, basis=Basis(marginals, basis.indices[possible]))

    # Least squares degrades fast as rows near terms, so a fold takes a tenth of the spare rows if it can.
    units = len(groups or dataset)
    wanted = min(10 * units // max(units - terms, 1), 50, int(_OLS_WORK / (rows * terms**2)))
    folds = _deal(rows, groups, options, max(wanted, _usual_folds(rows)))
    fitter = _Fitter(dataset, recipe, lambda _: None)
    return fitter.calibrate(folds, groups, fitter.fit(folds.order))


def require_rows_for_folds(rows: int) -> None:
    """Refuse to cross-validate on too few runs."""
    if rows < 3:
        raise InputError("too_few_rows", f"Fitting in folds needs at least 3 runs, and there are {rows}.")


def _usual_folds(rows: int) -> int:
    """Few rows make each one precious to a fold's model. With many, folds only cost time."""
    return 20 if rows <= 64 else 10 if rows <= 5_000 else 5


def _deal(rows: int, groups: Groups | None, options: Options, usual: int) -> Folds:
    rng = np.random.default_rng(options.seed)
    if groups is None:
        return Folds.deal(rows, options.folds, usual, rng)
    count = options.folds and min(options.folds, len(groups))
    return Folds.deal(len(groups), count, usual, rng).of_rows(groups.labels, rng)


class _Fitter:
    """Fits models to rows of one dataset, and tells `progress` how many it has made."""

    def __init__(self, dataset: Dataset, recipe: _Recipe, progress: Callable[[int], None]) -> None:
        self._dataset, self._recipe, self._progress = dataset, lru_cache(maxsize=1)(recipe), progress
        self._done = 0

    def fit(self, rows: IntArray) -> FoldModel:
        """Fit these rows, in random order. Nothing of the others reaches the learner, not even their x."""
        own = self._dataset.subset(rows) if len(rows) < len(self._dataset) else self._dataset.take(rows)
        fold_model = self._recipe(own.variables.marginals)(
            Training(rows, own.x, own.y, own.variables.marginals)
        )
        self._done += 1
        self._progress(self._done)
        return fold_model

    def calibrate(self, folds: Folds, groups: Groups | None, whole: FoldModel) -> CrossValidated:
        x, y = self._dataset.x, self._dataset.y
        fold_models, (residuals, scales) = [], np.empty((2, *y.shape))
        for fold in range(len(folds)):
            kept, held = folds.split(fold)
            # Folds of groups leave the rows in the order of their folds, and a learner samples the first.
            fold_models.append(self.fit(np.random.default_rng(fold).permutation(kept) if groups else kept))
            predictions, scales[held] = evaluate(fold_models[-1], x[held], adaptive=True)
            residuals[held] = y[held] - predictions
        # A polynomial that overflows at a held-out row has missed it by more than any number.
        residuals, scales = np.nan_to_num(residuals, nan=np.finfo(float).max), np.nan_to_num(scales, nan=1.0)
        return CrossValidated(
            Fitted((*fold_models, whole), folds.labels(), residuals, scales), self._dataset, groups
        )
