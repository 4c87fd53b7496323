"""Finds inputs that look like results, because the columns before them predict them."""

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray

# More rows and terms notice weaker relations, and slow every upload.
_MOST_ROWS, _MOST_TERMS = 400, 120
# The share of a column's variance that must be predicted in rows left out, and how unlikely that must be by
# chance. Lower bounds find noisier results, and begin to blame inputs that were drawn at random.
_LEAST_Q2, _CHANCE = 0.6, 1e-7
# Inputs that were drawn with a correlation follow a straight line, with scatter. So a result must follow a
# curve this much more closely, or else have next to no scatter.
_CURVED, _EXACT = 0.8, 1e-3
# A power law with a little noise is straight in logarithms, and so passes for a correlation. Right before a
# result, this much scatter will do. More would blame inputs that were drawn with a correlation of 0.99.
_BESIDE_A_RESULT = 0.01
# Text after the results is more often one of them, so less evidence will do.
_CHANCE_OF_A_VERDICT = 5e-3


def first_result(x: FloatArray, categorical: BoolArray) -> int | None:
    """Return the first of the trailing columns that look like results, if there are any.

    Results stand together at the end, and a noisy one may hide among them. So this is the start of the run of
    columns in which the predictable ones most outnumber the others.
    """
    x = x[(np.abs(x) < 1e100).all(axis=1)]
    x = np.unique(x[np.random.default_rng(0).permutation(len(x))[:_MOST_ROWS]], axis=0)
    if x.shape[1] < 2 or len(x) < 8:
        return None
    distinct = np.array([len(np.unique(column)) for column in x.T])
    logs = np.where((x > 0).all(axis=0) & ~categorical, np.log(np.maximum(x, 1e-300)), x)
    errors = [
        _errors(own, categorical, degree) for own, degree in ((x, 1), (logs, 1), (x, 2), (x, 3), (logs, 2))
    ]
    straight, best = np.min(errors[:2], axis=0), np.min(errors, axis=0)
    predictable = (best < 1 - _LEAST_Q2) & ((best < _CURVED * straight) | (best < _EXACT))
    # A column with a few values was chosen by someone, and so were those before it.
    chosen = categorical | ((distinct > 1) & (2 * distinct < len(x)))
    votes = np.where(best < 1 - _LEAST_Q2, 1.0, np.where(chosen, -x.shape[1], -0.9 * (distinct > 1)))
    totals = np.where(predictable, np.cumsum(votes[::-1])[::-1], 0.0)
    if totals.max() <= 0:
        return None
    first = int(totals.argmax())
    while first and best[first - 1] < _BESIDE_A_RESULT:
        first -= 1
    return first


def _errors(x: FloatArray, categorical: BoolArray, richness: int) -> FloatArray:
    """Each column's mean squared error in left-out rows, as a share of its variance, or 1 if it may be luck.

    A column is fitted on the earlier ones, with their squares from `richness` 2 and their products at 3. The
    fits are nested, so one QR serves them all.
    """
    rows, spreads = len(x), x.std(axis=0)
    z = (x - x.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    terms, plain, fits, keys = [np.ones(rows)], list[FloatArray](), [], np.zeros(rows, dtype=np.int64)
    for n, column in enumerate(z.T):
        levels, codes = np.unique(column, return_inverse=True)
        keys = np.unique(keys * len(levels) + codes, return_inverse=True)[1]
        # Rows that repeat all the columns so far, as in a sweep, are one piece of evidence.
        fits.append((len(terms), int(keys.max()) + 1 if len(levels) > 1 and not categorical[n] else 0))
        own = (
            [1.0 * (column == level) for level in levels[1:]]
            if categorical[n]
            else [column][: len(levels) - 1]
        )
        squares = [column**2] * (richness > 1 and len(levels) > 2 and not categorical[n])
        products = [a * b for a in own for b in plain] if richness > 2 and not categorical[n] else []
        for new in (own, squares, products):
            if len(terms) + len(new) <= min(_MOST_TERMS, rows / 2):
                terms += new
        plain += own
    q, found = np.linalg.qr(np.column_stack(terms))[0], np.ones(x.shape[1])
    for n, (size, count) in enumerate(fits):
        if size > 1 and count > size + 2:
            errors = z[:, n] - q[:, :size] @ (q[:, :size].T @ z[:, n])
            if stats.beta.cdf(np.mean(errors**2), (count - size) / 2, (size - 1) / 2) < _CHANCE:
                found[n] = np.mean((errors / np.maximum(1 - (q[:, :size] ** 2).sum(axis=1), 1e-3)) ** 2)
    return found


def depends_on(x: FloatArray, codes: IntArray) -> bool:
    """Whether a category follows from the numbers, as a verdict does and a level that was drawn does not."""
    rows = np.flatnonzero((np.abs(x) < 1e100).all(axis=1))
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]]
    if not len(rows) or not x.shape[1]:
        return False
    z = (x[rows] - x[rows].mean(axis=0))[:, :_MOST_TERMS] / x[rows].std(axis=0).clip(1e-300)[:_MOST_TERMS]
    commonest = 1.0 * (codes[rows] == np.bincount(codes[rows]).argmax())
    for terms in (z, np.hstack([z, z**2])):
        design = np.column_stack([np.ones(len(z)), terms])
        coefficients, _, size, _ = np.linalg.lstsq(design, commonest)
        if 1 < size < len(z) and commonest.var():
            unexplained = np.var(commonest - design @ coefficients) / commonest.var()
            if stats.beta.cdf(unexplained, (len(z) - size) / 2, (size - 1) / 2) < _CHANCE_OF_A_VERDICT:
                return True
    return False
