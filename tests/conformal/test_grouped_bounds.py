"""Bounds on grouped runs, against real refits and a weighted quantile in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from conformal_pce import Surrogate
from conformal_pce.conformal.folds import guarantee
from tests.models.cross_validated.fits import plain_part
from tests.refits import legendre_design, solve, uniform_inputs


def quantile(values, labels, significance):
    """The smallest value at which the weight reaches 1 - s, where infinity weighs as much as a group."""
    sizes, reached = np.bincount(labels), Fraction(0)
    for row in np.argsort(values):
        reached += Fraction(1, int(sizes[labels[row]]) * (len(sizes) + 1))
        if reached >= 1 - Fraction(str(significance)):
            return values[row]
    return np.inf


def plus_bounds(centres, radii, labels, significance):
    """From (n, M) centres and radii."""
    pairs = list(zip(centres, np.broadcast_to(radii, centres.shape), strict=True))
    lower = [-quantile(r - c, labels, significance) for c, r in pairs]
    return np.array([lower, [quantile(r + c, labels, significance) for c, r in pairs]])


def study(sizes, seed=0):
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    x = np.column_stack([rng.uniform(-1, 1, len(labels)), rng.uniform(-1, 1, (len(sizes), 2))[labels]])
    order = rng.permutation(len(labels))
    return x[order], labels[order]


def results(x):
    return np.column_stack([np.exp(x[:, 0]) * np.abs(x[:, 1]) + x[:, 2], 1e3 * np.sin(2 * x.sum(axis=1))])


def alone_decides_a_term():
    x, labels = study([3] * 24)
    x[:, 2] = np.where(labels == 5, 0.7, np.where(labels % 2, -0.5, 0.1))
    return x, labels


CASES = {
    "unequal": (*study(np.random.default_rng(1).integers(1, 9, 39)), 2),
    "larger than the basis": (*study([15, 30, 2] * 8), 2),
    "many": (*study([4] * 199), 3),
    "one decides a term": (*alone_decides_a_term(), 2),
    "each decides a term": (*study([6] * 19), 5),
}
QUERIES = np.random.default_rng(2).uniform(-1.2, 1.2, (25, 3))


@pytest.mark.parametrize("significance", [0.05, 0.2])
@pytest.mark.parametrize("case", CASES)
def test_least_squares_gives_the_bounds_of_real_refits(case, significance):
    x, labels, degree = CASES[case]
    y, design, at = results(x), legendre_design(x, degree), legendre_design(QUERIES, degree)
    without = np.array([solve(design[labels != g], y[labels != g]) for g in range(labels.max() + 1)])[labels]
    errors = y - np.einsum("mk,mkq->mq", design, without)
    surrogate = Surrogate.fit(x, y, inputs=uniform_inputs(3), degree=degree, groups=labels)
    plus, plain = (
        surrogate.predict(QUERIES, significance, method=own) for own in ("jackknife+", "jackknife")
    )
    assert (plus.calibration, plus.guaranteed_coverage in (None, 1 - 2 * significance)) == (
        "leave-one-group-out",
        True,
    )
    for q in range(2):
        expected = plus_bounds(at @ without[:, :, q].T, np.abs(errors[:, q]), labels, significance)
        np.testing.assert_allclose(
            [plus.lower[:, q], plus.upper[:, q]], expected, atol=1e-9 * np.abs(expected).max(), rtol=0
        )
        radius = quantile(np.abs(errors[:, q]), labels, significance)
        np.testing.assert_allclose(plain.upper[:, q] - plain.prediction[:, q], radius, rtol=1e-8)
    rmse = np.sqrt(np.mean([np.mean(errors[labels == g, 0] ** 2) for g in range(labels.max() + 1)]))
    assert surrogate.accuracy["y1"].rmse == pytest.approx(rmse, rel=1e-8)


def test_a_joint_band_takes_its_scales_from_the_fit_without_each_group():
    x, labels, degree = CASES["unequal"]
    y, design, at = results(x), legendre_design(x, degree), legendre_design(QUERIES, degree)
    without = np.array([solve(design[labels != g], y[labels != g]) for g in range(39)])
    scales = np.array(
        [np.linalg.norm((y - design @ own)[labels != g], axis=0) for g, own in enumerate(without)]
    )
    scores = (np.abs(y - np.einsum("mk,mkq->mq", design, without[labels])) / scales[labels]).max(axis=1)
    found = Surrogate.fit(x, y, inputs=uniform_inputs(3), degree=degree, groups=labels).predict(
        QUERIES, 0.1, joint=True
    )
    expected = plus_bounds(at @ without[labels, :, 1].T, scores * scales[labels, 1], labels, 0.1)
    np.testing.assert_allclose([found.lower[:, 1], found.upper[:, 1]], expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"solver": "lars", "degree": 3}, {"degree": 2}])
def test_folds_hold_whole_groups_and_give_the_weighted_bounds(options):
    x, labels, _ = CASES["unequal"]
    y = results(x)[:, 0]
    surrogate = Surrogate.fit(x, y, groups=labels, folds=3, **options)
    found, model = (
        surrogate.predict(QUERIES, 0.1, score="adaptive"),
        surrogate._trained.fits[0].by_group.in_folds(),
    )
    assert all(len(set(model.labels[labels == g])) == 1 for g in range(39))
    rows, queries = (
        np.array([plain_part(own[0], at) for own in model.fold_models[:3]])[..., 0] for at in (x, QUERIES)
    )
    centres, scales = rows[model.labels, :, np.arange(len(x))].T
    radii = queries[model.labels, 1].T * np.abs(y - centres) / scales
    expected = plus_bounds(queries[model.labels, 0].T, radii, labels, 0.1)
    np.testing.assert_allclose(
        [found.lower, found.upper], expected.astype(float), atol=1e-8 * y.std(), rtol=0
    )
    assert (found.calibration, found.guaranteed_coverage) == ("3-fold by group", pytest.approx(0.8 - 4 / 42))
    assert guarantee(np.ones(39, dtype=int), 36) == pytest.approx(0.8)


@pytest.mark.parametrize("options", [{"folds": 3}, {"degree": 2}])
def test_a_point_of_a_known_group_keeps_its_bounds_by_rows_beside_one_of_a_new_group(options):
    x, labels, _ = CASES["unequal"]
    points = np.array([[0.3, *x[0, 1:]], [0.3, 0.1, 0.2]])
    grouped, by_rows = (
        Surrogate.fit(x, results(x), inputs=uniform_inputs(3), groups=g, **options) for g in (labels, False)
    )
    both = grouped.predict(points)
    np.testing.assert_allclose(
        both.upper, [by_rows.predict(points[0]).upper[0], grouped.predict(points[1]).upper[0]]
    )
    assert "group" in both.calibration
    assert "group" not in grouped.predict(points[0]).calibration
