"""The scales that let one band cover all the outputs at once.

A row's joint score is its largest residual over the outputs, each divided by its scale. The guarantee holds
for any positive scales that come from the runs which trained that row's model. Tables here have a row for
each fold, and a last one for the model of all the runs. A left-out row or group is a fold too.
"""

import numpy as np
from scipy.sparse import csr_array

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.conformal.constants import BoundsConstants


def least_squares_scales(residuals: FloatArray, errors: FloatArray, labels: IntArray) -> FloatArray:
    """Return the root of each fit's residual sum of squares, which without a fold g falls by e_g' r_g."""
    size = np.abs(residuals).max(axis=0)
    held, own = (
        np.divide(part, size, out=np.zeros_like(part), where=size > 0) for part in (residuals, errors)
    )
    total = (own**2).sum(axis=0)
    # With one spare row every refit is exact. The floor then leaves the ratios of the whole fit.
    floor = 1e-12 * np.where(total > 0, total, 1.0)
    return np.asarray(np.sqrt(np.maximum(total - _by_fold(own * held, labels), floor)) * size)


def scale_floors(
    scales: FloatArray, y: FloatArray, labels: IntArray, constants: BoundsConstants
) -> tuple[BoolArray, FloatArray]:
    """Say which outputs varied in each fold's training runs, and how small a scale may be.

    An output that was constant or sparse has errors near 0, which say nothing of a run that does move it. It
    borrows the scale of the field's other sparse outputs, or else the typical relative error of the rest.
    """
    usual, kept = np.median(y, axis=0), len(y) - np.append(np.bincount(labels), 0)[:, None]
    counts = (y == usual).sum(axis=0) - _by_fold((y == usual).astype(np.float64), labels)
    values = np.tile(usual, (len(kept), 1))
    # Only a large fold can hide the value that most of the other runs have.
    for fold in np.flatnonzero(kept < constants.sparse_share * len(y)):
        values[fold] = np.median(y[labels != fold], axis=0)
        counts[fold] = (y[labels != fold] == values[fold]).sum(axis=0)
    varied, sparse = counts < kept, counts >= constants.sparse_share * kept
    floors = np.zeros_like(scales)
    if varied.all() and sparse.sum(axis=1).max() < constants.fewest_in_a_field:
        return varied, floors
    magnitudes = np.sqrt(np.maximum((y**2).sum(axis=0) - _by_fold(y**2, labels), 1e-300) / kept)
    relative = _median(scales / magnitudes, varied, 1e-9) * np.abs(values)
    floors = np.where(varied, 0.0, np.where(values != 0, relative, _median(scales, varied, 1.0)))
    is_field = (sparse.sum(axis=1) >= constants.fewest_in_a_field) & (sparse & varied).any(axis=1)
    return varied, np.where(is_field[:, None] & sparse, _median(scales, sparse & varied, 1.0), floors)


def _by_fold(values: FloatArray, labels: IntArray) -> FloatArray:
    """Sum the rows of each fold. The model of all the runs leaves out none."""
    rows = len(labels)
    return np.asarray(
        csr_array((np.ones(rows), (labels, np.arange(rows))), (labels.max() + 2, rows)) @ values
    )


def _median(values: FloatArray, among: BoolArray, default: float) -> FloatArray:
    """The upper median of each row's chosen entries, as a column."""
    ordered, counts = np.sort(np.where(among, values, np.inf), axis=1), among.sum(axis=1, keepdims=True)
    return np.where(counts > 0, np.take_along_axis(ordered, counts // 2, axis=1), default)
