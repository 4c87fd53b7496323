"""Refuses a document whose model no fit of its runs could have given, though its checksum is right.

Each allowance is wide, since refusing a sound model would be worse than taking an edited one.
"""

from collections.abc import Iterator

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.models.base import Model
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.leave_one_out import LeaveGroupOut, LeaveOneOut
from conformal_pce.pce.least_squares import LeastSquares

_ROWS_REPLAYED = 64
_ROUNDING = 1e-4
# How far a model's numbers may exceed all that its runs explain. Less would catch more edits, but the error
# scale of a fold that extrapolates wildly can be the square of its residual.
_ABSURD = 1e60


def faults(fit: Fit) -> Iterator[str]:
    """Yield what is wrong. Take the first alone, since each check relies on those before it."""
    x = fit.dataset.x
    for model in fit.models:
        largest = _ABSURD * _reach(fit.dataset, model)
        for name, array in model.state().arrays.items():
            if np.abs(array).max(initial=0) > largest:
                yield f"a number in its model's `{name}` is absurdly large"
        if not _fits_its_runs(fit.dataset, model):
            yield "its model does not fit its own runs"
    if isinstance(fit.model, LeaveOneOut) and not _factorises(fit.model.least_squares, x):
        yield "its model's `triangle` does not belong to its runs"
    # The run that is fitted best, since a sound model can overflow at a remote one.
    query = Query(x=x[[np.abs(fit.model.residuals).max(axis=1).argmin()]])
    predictor = fit.predictor(Bounds(significance=0.5))
    predictor(query)
    predictor.for_new_groups()(query)


def _reach(dataset: Dataset, model: Model) -> float:
    """A model's numbers are pure, or in the units of an input or an output, or in their inverses."""
    tables = (dataset.x, dataset.y, model.residuals)
    magnitudes = [np.abs(table).max(axis=0) for table in tables]
    spans = [np.ptp(table, axis=0) for table in tables]
    sizes = np.concatenate(magnitudes + spans)
    return float(max(sizes.max(), 1 / sizes[sizes > 0].min(initial=1)))


def _fits_its_runs(dataset: Dataset, model: Model) -> bool:
    rows = _rows(dataset.y, model.residuals)
    y = dataset.y[rows]
    residuals = model.residuals[rows]
    size = np.ptp(dataset.y, axis=0) + np.abs(model.residuals).max(axis=0)
    allowed = _rounding(model) * size + 1e-9 * np.abs(y)
    replayed = y - model.held_out(rows)
    # A held-out prediction that overflowed has no residual to compare.
    overflowed = (np.abs(residuals) > LARGEST) & ~(np.abs(replayed) < np.abs(residuals))
    # The model of all the runs has no stored residuals, so it is only held to their order of magnitude.
    near = np.abs(y - model.predict(dataset.x[rows])) <= 1e7 * allowed
    return bool((((np.abs(replayed - residuals) <= allowed) | overflowed) & near).all())


def _rounding(model: Model) -> float:
    """The share of the largest residual by which a replay can miss, on any machine.

    A left-out group is replayed by a solve with the triangle, which loses digits with its condition number.
    """
    if not isinstance(model, LeaveGroupOut):
        return _ROUNDING
    triangle = model.least_squares.triangle
    scaled = triangle / np.abs(triangle).max(axis=0)
    return max(_ROUNDING, float(np.finfo(float).eps * np.linalg.cond(scaled)))


def _rows(y: FloatArray, residuals: FloatArray) -> IntArray:
    """Rows from all over the table, and those with the largest values, which set the allowances."""
    spread = np.linspace(0, len(y) - 1, _ROWS_REPLAYED).astype(np.int64)
    largest = [np.abs(table).max(axis=1).argmax() for table in (y, residuals)]
    return np.unique([*spread, *largest])


def _factorises(fit: LeastSquares, x: FloatArray) -> bool:
    """Whether R is regular, and R'R v = D'D v for one v. That holds however ill-conditioned the fit."""
    design = fit.basis.design(x)
    triangle = fit.triangle
    lengths = np.linalg.norm(triangle, axis=0)
    v = np.random.default_rng(0).uniform(1, 2, len(lengths)) / lengths
    gaps = triangle.T @ (triangle @ v) - design.T @ (design @ v)
    agrees = np.abs(gaps) <= 1e-6 * len(lengths) * lengths
    return bool((agrees & (np.abs(np.diag(triangle)) > 1e-14 * lengths)).all())
