"""The slow, plain reference: real refits, on NumPy's own Legendre polynomials."""

import itertools
import math
from fractions import Fraction

import numpy as np

from conformal_pce import Input


def uniform_inputs(count, lower=-1.0, upper=1.0):
    return [Input(distribution={"type": "uniform", "lower": lower, "upper": upper})] * count


def legendre_design(x, degree):
    columns = [np.polynomial.legendre.legvander(column, degree) for column in x.T]
    terms = [t for t in itertools.product(range(degree + 1), repeat=x.shape[1]) if sum(t) <= degree]
    terms.sort(key=lambda term: (sum(term), [-j for j in term]))
    return np.column_stack(
        [np.prod([c[:, j] for c, j in zip(columns, t, strict=True)], axis=0) for t in terms]
    )


def exact_rank(significance, rows):
    return math.ceil((1 - Fraction(str(significance))) * (rows + 1))


def solve(design, y):
    """Least squares that drops each column which adds no rank to those before it."""
    kept = list(range(design.shape[1]))
    if np.linalg.matrix_rank(design, rtol=1e-11) < len(kept):
        kept = []
        for k in range(design.shape[1]):
            if np.linalg.matrix_rank(design[:, [*kept, k]], rtol=1e-11) > len(kept):
                kept.append(k)
    coefficients = np.zeros((design.shape[1], *y.shape[1:]))
    coefficients[kept] = np.linalg.lstsq(design[:, kept], y, rcond=None)[0]
    return coefficients


def refits(design, y):
    """The coefficients without each row in turn."""
    return np.array([solve(np.delete(design, m, 0), np.delete(y, m, 0)) for m in range(len(y))])


def refit_bounds(x, y, degree, queries, significance, method="jackknife+"):
    design, at = legendre_design(x, degree), legendre_design(queries, degree)
    without = refits(design, y)
    scores = np.abs(y - np.sum(design * without, axis=1))
    k = exact_rank(significance, len(y))
    centres = at @ without.T if method == "jackknife+" else (at @ solve(design, y))[:, None]
    return np.sort(centres - scores, axis=1)[:, -k], np.sort(centres + scores, axis=1)[:, k - 1]
