"""Fit a model for each fold, and one on all rows. A fold's learner is never handed the fold's rows."""

from collections.abc import Sequence
from functools import lru_cache, partial
from pkgutil import resolve_name

import numpy as np

from conformal_pce.common.arrays import IntArray
from conformal_pce.common.cores import in_processes, one_blas_thread
from conformal_pce.common.limits import Limits
from conformal_pce.conformal.constants import FOR_NEW_MODELS, BoundsConstants
from conformal_pce.conformal.fences import Fences
from conformal_pce.conformal.folds import Folds
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.groups import Groups
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.errors import InputError
from conformal_pce.models.base import Progress
from conformal_pce.models.cross_validated.assembly import Training
from conformal_pce.models.cross_validated.component import FoldModel, evaluate
from conformal_pce.models.cross_validated.effort import Effort
from conformal_pce.models.cross_validated.learners import Learner, LearnerFactory, learn_ols
from conformal_pce.models.cross_validated.model import CrossValidated
from conformal_pce.models.cross_validated.storage import Fitted
from conformal_pce.models.options import Options
from conformal_pce.models.solvers import Refitting
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.solution import MOST_INDUCING

# Operations that the folds of least squares may take. A request waits for them, so this is about a second.
_OLS_WORK = 2e9


def effort_of_folds(dataset: Dataset, options: Options, refitting: Refitting, limits: Limits) -> Effort:
    """Estimate what `fit_in_folds` takes, and refuse folds whose models would be too large to keep."""
    rows = len(dataset)
    count = sum(len(folds) for folds, _ in _calibrations(dataset, options))
    cells = count * (min(rows, MOST_INDUCING) ** 2 + rows)
    limits.check("design_cells", cells, f"numbers in the models of {count:,} folds")
    return Effort.of(dataset, refitting, count + 1)


def fit_in_folds(
    dataset: Dataset, options: Options, refitting: Refitting, limits: Limits, progress: Progress
) -> list[CrossValidated]:
    """Return the model's calibration by rows and then, if there are groups, that by groups."""
    calibrations = _calibrations(dataset, options)
    row_folds, _ = calibrations[0]
    # The rows of each fit: first all of them, and then those that each fold of each calibration keeps.
    samples = [row_folds.order]
    for folds, groups in calibrations:
        samples += _kept(folds, groups)
    effort = Effort.of(dataset, refitting, len(samples))
    learn = partial(_learn, refitting.learner, options, limits, len(dataset))
    fitted = []
    for fold_model in in_processes(partial(_fit, dataset, learn), samples, effort.seconds, effort.processes):
        fitted.append(fold_model)
        progress(len(fitted) / len(samples))

    whole, *of_folds = fitted
    models = []
    with one_blas_thread:
        for folds, groups in calibrations:
            fold_models = (*of_folds[: len(folds)], whole)
            del of_folds[: len(folds)]
            models.append(_calibrate(dataset, folds, groups, fold_models, FOR_NEW_MODELS, refitting.fenced))
    return models


def fit_adaptive_ols(
    dataset: Dataset, options: Options, basis: Basis, groups: Groups | None, constants: BoundsConstants
) -> CrossValidated:
    """Calibrate least squares on fixed terms for the adaptive score, whose scale is learned from y."""
    rows = len(dataset)
    terms = len(basis)
    require_rows_for_folds(rows)

    @lru_cache(maxsize=1)
    def possible(marginals: Sequence[Marginal]) -> Basis:
        caps = [marginal.max_degree for marginal in marginals]
        return Basis(marginals, basis.indices[(basis.indices <= caps).all(axis=1)])

    def learn(training: Training) -> FoldModel:
        return learn_ols(training, possible(training.marginals))

    # Least squares degrades fast as rows near terms, so a fold takes a tenth of the spare rows if it can.
    units = len(groups or dataset)
    spare = max(units - terms, 1)
    affordable = int(_OLS_WORK / (rows * terms**2))
    wanted = min(10 * units // spare, 50, affordable)
    folds = _assign_folds(rows, groups, options, max(wanted, _usual_folds(rows)))
    samples = [*_kept(folds, groups), folds.order]
    fold_models = tuple(_fit(dataset, learn, sample) for sample in samples)
    return _calibrate(dataset, folds, groups, fold_models, constants, fenced=False)


def require_rows_for_folds(rows: int) -> None:
    """Refuse to cross-validate on too few runs."""
    if rows < 3:
        raise InputError("too_few_rows", f"Fitting in folds needs at least 3 runs, and there are {rows}.")


def _usual_folds(rows: int) -> int:
    """Few rows make each one precious to a fold's model. With many, folds only cost time."""
    if rows <= 64:
        return 20
    return 10 if rows <= 5_000 else 5


def _calibrations(dataset: Dataset, options: Options) -> list[tuple[Folds, Groups | None]]:
    rows = len(dataset)
    groupings = [None, dataset.groups] if dataset.groups else [None]
    return [(_assign_folds(rows, groups, options, _usual_folds(rows)), groups) for groups in groupings]


def _assign_folds(rows: int, groups: Groups | None, options: Options, usual: int) -> Folds:
    rng = np.random.default_rng(options.seed)
    if groups is None:
        return Folds.assign(rows, options.folds, usual, rng)
    count = options.folds and min(options.folds, len(groups))
    return Folds.assign(len(groups), count, usual, rng).of_rows(groups.labels, rng)


def _kept(folds: Folds, groups: Groups | None) -> list[IntArray]:
    """Each fold's training rows. A learner samples the first, so those sorted by group are shuffled."""
    kept = [folds.split(fold)[0] for fold in range(len(folds))]
    if not groups:
        return kept
    return [np.random.default_rng(fold).permutation(rows) for fold, rows in enumerate(kept)]


def _fit(dataset: Dataset, learn: Learner, rows: IntArray) -> FoldModel:
    """Fit these rows, in random order. Of the others, not even x reaches the learner, once groups are set."""
    whole = len(rows) == len(dataset)
    runs = dataset.take(rows) if whole else dataset.subset(rows)
    groups = len(np.unique(dataset.groups.labels[rows])) if dataset.groups else None
    with np.errstate(all="ignore"):
        return learn(Training(rows, runs.x, runs.y, runs.variables.marginals, whole, groups))


def _learn(factory: str, options: Options, limits: Limits, rows: int, training: Training) -> FoldModel:
    learner = _learner(factory, tuple(training.marginals), options, limits, rows)
    return learner(training)


@lru_cache(maxsize=1)
def _learner(
    factory: str, marginals: tuple[Marginal, ...], options: Options, limits: Limits, rows: int
) -> Learner:
    """The candidate terms depend on the distributions alone, so folds share them if those are declared."""
    prepare: LearnerFactory = resolve_name(factory)
    return prepare(marginals, rows, options, limits)


def _calibrate(
    dataset: Dataset,
    folds: Folds,
    groups: Groups | None,
    fold_models: tuple[FoldModel, ...],
    constants: BoundsConstants,
    fenced: bool,
) -> CrossValidated:
    x = dataset.x
    y = dataset.y
    labels = folds.labels()
    residuals, scales = np.empty((2, *y.shape))
    for fold in range(len(folds)):
        _, held = folds.split(fold)
        predictions, scales[held] = evaluate(fold_models[fold], x[held], adaptive=True)
        residuals[held] = y[held] - predictions
    # A polynomial that overflows at a held-out row has missed it by more than any number.
    residuals = np.nan_to_num(residuals, nan=np.finfo(float).max)
    scales = np.nan_to_num(scales, nan=1.0)
    fences = Fences.around(x, y, labels) if fenced else None
    return CrossValidated(Fitted(fold_models, labels, residuals, scales, fences, constants), dataset, groups)
