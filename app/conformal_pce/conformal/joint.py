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
    held_out = np.divide(residuals, size, out=np.zeros_like(residuals), where=size > 0)
    in_sample = np.divide(errors, size, out=np.zeros_like(errors), where=size > 0)
    total = (in_sample**2).sum(axis=0)
    # With one spare row every refit is exact. The floor then leaves the ratios of the whole fit.
    floor = 1e-12 * np.where(total > 0, total, 1.0)
    without_fold = total - _by_fold(in_sample * held_out, labels)
    return np.asarray(np.sqrt(np.maximum(without_fold, floor)) * size)


def scale_floors(
    scales: FloatArray, y: FloatArray, labels: IntArray, constants: BoundsConstants
) -> tuple[BoolArray, FloatArray]:
    """Say which outputs varied in each fold's training runs, and how small a scale may be.

    An output that was constant or sparse has errors near 0, which say nothing of a run that does move it. It
    borrows the scale of the field's other sparse outputs, or else the typical relative error of the rest.
    """
    kept = len(y) - np.append(np.bincount(labels), 0)[:, None]
    medians, counts = _repeated_medians(y, labels, kept < constants.sparse_share * len(y))
    varied = counts < kept
    sparse = counts >= constants.sparse_share * kept
    enough_for_a_field = sparse.sum(axis=1) >= constants.fewest_in_a_field
    if varied.all() and not enough_for_a_field.any():
        return varied, np.zeros_like(scales)

    squares = (y**2).sum(axis=0) - _by_fold(y**2, labels)
    magnitudes = np.sqrt(np.maximum(squares, 1e-300) / kept)
    relative = _median(scales / magnitudes, varied, 1e-9) * np.abs(medians)
    of_constants = np.where(medians != 0, relative, _median(scales, varied, 1.0))
    floors = np.where(varied, 0.0, of_constants)

    is_field = enough_for_a_field & (sparse & varied).any(axis=1)
    of_field = _median(scales, sparse & varied, 1.0)
    return varied, np.where(is_field[:, None] & sparse, of_field, floors)


def _repeated_medians(y: FloatArray, labels: IntArray, large: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The median of each output, and how many of each fold's training runs have that very value.

    Only a `large` fold can hide the value that most of the other runs have, and so needs its own median.
    """
    overall = np.median(y, axis=0)
    repeats = y == overall
    counts = repeats.sum(axis=0) - _by_fold(repeats.astype(np.float64), labels)
    medians = np.tile(overall, (len(large), 1))
    for fold in np.flatnonzero(large):
        training = y[labels != fold]
        medians[fold] = np.median(training, axis=0)
        counts[fold] = (training == medians[fold]).sum(axis=0)
    return medians, counts


def _by_fold(values: FloatArray, labels: IntArray) -> FloatArray:
    """Sum the rows of each fold. The model of all the runs leaves out none."""
    rows = len(labels)
    shape = labels.max() + 2, rows
    membership = csr_array((np.ones(rows), (labels, np.arange(rows))), shape)
    return np.asarray(membership @ values)


def _median(values: FloatArray, among: BoolArray, default: float) -> FloatArray:
    """The upper median of each row's chosen entries, as a column."""
    ordered = np.sort(np.where(among, values, np.inf), axis=1)
    counts = among.sum(axis=1, keepdims=True)
    return np.where(counts > 0, np.take_along_axis(ordered, counts // 2, axis=1), default)
