"""Finds inputs that look like results, because the columns before them predict them."""

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray

# More rows and terms notice weaker relations, and slow every upload.
_MOST_ROWS = 400
_MOST_TERMS = 120
# The share of a column's variance that must be predicted in rows left out, and how unlikely that must be by
# chance. Lower bounds find noisier results, and begin to blame inputs that were drawn at random.
_LEAST_Q2 = 0.6
_CHANCE = 1e-7
# Inputs that were drawn with a correlation follow a straight line, with scatter. So a result must follow a
# curve this much more closely, or else have next to no scatter.
_CURVED = 0.8
_EXACT = 1e-3
# A power law with a little noise is straight in logarithms, and so passes for a correlation. Right before a
# result, this much scatter will do. More would blame inputs that were drawn with a correlation of 0.99.
_BESIDE_A_RESULT = 0.01
# Text after the results is more often one of them, so less evidence will do.
_CHANCE_OF_A_VERDICT = 5e-3
_MOST_SHARES = 20


def first_result(x: FloatArray, categorical: BoolArray) -> int | None:
    """Return the first of the trailing columns that look like results, if there are any.

    Results stand together at the end, and a noisy one may hide among them. So this is the start of the run of
    columns in which the predictable ones most outnumber the others.
    """
    x = np.unique(x[_sample_rows(x)], axis=0)
    if x.shape[1] < 2 or len(x) < 8:
        return None
    distinct = np.array([len(np.unique(column)) for column in x.T])
    positive = (x > 0).all(axis=0) & ~categorical
    logs = np.where(positive, np.log(np.maximum(x, 1e-300)), x)
    fits = ((x, 1), (logs, 1), (x, 2), (x, 3), (logs, 2))
    errors = [_errors(values, categorical, richness) for values, richness in fits]
    straight = np.min(errors[:2], axis=0)
    best = np.where(_completes_a_whole(x), 1.0, np.min(errors, axis=0))
    well_fitted = best < 1 - _LEAST_Q2
    beyond_correlation = (best < _CURVED * straight) | (best < _EXACT)
    predictable = well_fitted & beyond_correlation
    # A column with a few values was chosen by someone, and so were those before it.
    chosen = categorical | ((distinct > 1) & (2 * distinct < len(x)))
    votes_against = np.where(chosen, -x.shape[1], -0.9 * (distinct > 1))
    votes = np.where(well_fitted, 1.0, votes_against)
    votes_to_the_end = np.cumsum(votes[::-1])[::-1]
    totals = np.where(predictable, votes_to_the_end, 0.0)
    if totals.max() <= 0:
        return None
    first = int(totals.argmax())
    while first and best[first - 1] < _BESIDE_A_RESULT:
        first -= 1
    return first


def _completes_a_whole(x: FloatArray) -> BoolArray:
    """Mark the columns that make a constant sum with those just before, as the last share of a mix does."""
    marks = np.zeros(x.shape[1], dtype=bool)
    sums = x.copy()
    for shift in range(1, min(_MOST_SHARES, x.shape[1])):
        sums[:, shift:] += x[:, :-shift]
        marks |= np.ptp(sums, axis=0) < _EXACT**0.5 * np.ptp(x, axis=0)
    return np.asarray(marks & (x >= 0).all(axis=0))


def _errors(x: FloatArray, categorical: BoolArray, richness: int) -> FloatArray:
    """Each column's mean squared error in left-out rows, as a share of its variance, or 1 if it may be luck.

    A column is fitted on the earlier ones, with their squares from `richness` 2 and their products at 3. The
    fits are nested, so one QR serves them all.
    """
    spreads = x.std(axis=0)
    z = (x - x.mean(axis=0)) / np.where(spreads > 0, spreads, 1.0)
    terms, fits = _nested_terms(z, categorical, richness)
    q, _ = np.linalg.qr(np.column_stack(terms))
    shares = np.ones(x.shape[1])
    for n, (size, evidence) in enumerate(fits):
        if size <= 1 or evidence <= size + 2:
            continue
        basis = q[:, :size]
        residuals = z[:, n] - basis @ (basis.T @ z[:, n])
        if _chance(np.mean(residuals**2), evidence, size) < _CHANCE:
            leverages = (basis**2).sum(axis=1)
            left_out = residuals / np.maximum(1 - leverages, 1e-3)
            shares[n] = np.mean(left_out**2)
    return shares


def _nested_terms(
    z: FloatArray, categorical: BoolArray, richness: int
) -> tuple[list[FloatArray], list[tuple[int, int]]]:
    """Return the terms, and for each column how many of them precede it and how many rows speak for it."""
    rows = len(z)
    terms = [np.ones(rows)]
    earlier: list[FloatArray] = []
    fits = []
    keys = np.zeros(rows, dtype=np.int64)
    for n, column in enumerate(z.T):
        levels, codes = np.unique(column, return_inverse=True)
        _, keys = np.unique(keys * len(levels) + codes, return_inverse=True)
        is_varying_number = len(levels) > 1 and not categorical[n]
        # Rows that repeat all the columns so far, as in a sweep, are one piece of evidence.
        evidence = int(keys.max()) + 1 if is_varying_number else 0
        fits.append((len(terms), evidence))
        linear = []
        squares = []
        products = []
        if categorical[n]:
            linear = [1.0 * (column == level) for level in levels[1:]]
        elif is_varying_number:
            linear = [column]
            if richness > 1 and len(levels) > 2:
                squares = [column**2]
            if richness > 2:
                products = [column * term for term in earlier]
        for new in (linear, squares, products):
            if len(terms) + len(new) <= min(_MOST_TERMS, rows / 2):
                terms += new
        earlier += linear
    return terms, fits


def depends_on(x: FloatArray, codes: IntArray) -> bool:
    """Whether a category follows from the numbers, as a verdict does and a level that was drawn does not."""
    rows = _sample_rows(x)
    if not len(rows) or not x.shape[1]:
        return False
    sample = x[rows]
    centred = sample - sample.mean(axis=0)
    spreads = sample.std(axis=0).clip(1e-300)
    z = centred[:, :_MOST_TERMS] / spreads[:_MOST_TERMS]
    commonest_code = np.bincount(codes[rows]).argmax()
    commonest = 1.0 * (codes[rows] == commonest_code)
    for terms in (z, np.hstack([z, z**2])):
        design = np.column_stack([np.ones(len(z)), terms])
        coefficients, _, size, _ = np.linalg.lstsq(design, commonest)
        if 1 < size < len(z) and commonest.var():
            unexplained = np.var(commonest - design @ coefficients) / commonest.var()
            if _chance(float(unexplained), len(z), int(size)) < _CHANCE_OF_A_VERDICT:
                return True
    return False


def _sample_rows(x: FloatArray) -> IntArray:
    """Pick rows whose numbers can be squared, in the same way every time."""
    rows = np.flatnonzero((np.abs(x) < 1e100).all(axis=1))
    order = np.random.default_rng(0).permutation(len(rows))
    return rows[order[:_MOST_ROWS]]


def _chance(unexplained: float, rows: int, terms: int) -> float:
    """The probability that unrelated terms leave at most this share of the variance unexplained."""
    return float(stats.beta.cdf(unexplained, (rows - terms) / 2, (terms - 1) / 2))
