from itertools import product

import numpy as np
import pytest

from conformal_pce.bayesian import posterior
from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.modes import Modes
from conformal_pce.bayesian.warping import Box, cosines, sines
from conformal_pce.distributions import Discrete, Gamma, LogNormal, Uniform
from conformal_pce.distributions.joint import JointDistribution

DISTRIBUTIONS = [
    Uniform(0, 1),
    LogNormal(log_mean=0, log_std=0.5),
    Gamma(3, 1),
    Discrete([1, 2, 5], [0.2, 0.5, 0.3]),
]
NOISE = 1e-3


def sample(rows, seed):
    probabilities = np.random.default_rng(seed).random((len(DISTRIBUTIONS), rows))
    return np.column_stack(
        [marginal.ppf(p) for marginal, p in zip(DISTRIBUTIONS, probabilities, strict=True)]
    )


X, QUERIES = sample(60, 0), sample(9, 1)
Z = np.column_stack([np.sin(3 * X[:, 0]) * X[:, 1] + X[:, 3], X.prod(axis=1) / 5])
Z -= Z.mean(axis=0)
KERNEL = Kernel(
    Box.around(X, DISTRIBUTIONS).angles(np.array([0.0, -0.5, 1.5, 0.3]), np.array([1.5, 1.0, 2.0, 1.2])),
    np.array([[1, 0.5, 0.2, 0.05], [1, 0.8, 0.1, 0], [1, 0.3, 0.1, 0.01], [1, 0.4, 0, 0]]),
    np.array([[0, 0.3, 0.2, 0.1], [0, 0, 0, 0], [0, 1.0, 0, 0], [0, 0.2, 0.1, 0]]),
)


def every_term(x):
    """Each term of the tensor basis times its prior deviation."""
    angles, columns = KERNEL.angles(x), []
    for term in map(np.array, product(range(4), repeat=4)):
        variance = KERNEL.product[range(4), term].prod()
        if np.count_nonzero(term) == 1:
            variance += KERNEL.additive[range(4), term].sum()
        columns.append(np.sqrt(variance) * np.cos(term[:, None] * angles).prod(axis=0))
    return np.column_stack(columns)


def ridge(x, z, queries):
    design = every_term(x)
    return every_term(queries) @ np.linalg.solve(design.T @ design + NOISE * np.eye(256), design.T @ z)


def values(functions, x):
    return functions.values(x).T


@pytest.fixture(params=["sections", "modes", "some sections", "modes of many rows"])
def solution(request, monkeypatch):
    if "modes" in request.param:
        monkeypatch.setattr(posterior, "_ROUNDING", 1e-30)
    if " " in request.param:
        monkeypatch.setattr(posterior, "_MOST_EXACT_ROWS", 50)
        monkeypatch.setattr(posterior, "_BLOCK_ROWS", 25)
    found = posterior.condition(KERNEL, NOISE, X, np.arange(60), Z, inducing=320, frugal=False)
    assert isinstance(found.expansion, Modes if "modes" in request.param else Sections)
    return found


@pytest.mark.parametrize("degree", [0, 1, 2, 5, 64])
def test_doubling_gives_the_cosines_and_sines(degree):
    angles = np.linspace(0, np.pi, 50)
    table, multiples = cosines(angles, degree), np.outer(np.arange(degree + 1), angles)
    np.testing.assert_allclose(table, np.cos(multiples), atol=1e-12)
    np.testing.assert_allclose(sines(angles, table), np.sin(multiples), atol=1e-12)


def test_every_form_gives_ridge_regression_on_all_the_terms(solution):
    predicted = values(solution.expansion, QUERIES) @ solution.weights
    np.testing.assert_allclose(predicted, ridge(X, Z, QUERIES), atol=0.01)


def test_leave_one_out_errors_are_those_of_real_refits(solution):
    refits = [ridge(np.delete(X, m, 0), np.delete(Z, m, 0), X[[m]])[0] for m in range(8)]
    np.testing.assert_allclose(solution.errors[:8], Z[:8] - refits, atol=0.01)


def test_the_gradient_matches_finite_differences(solution):
    def predict(x):
        return values(solution.expansion, x) @ solution.weights

    expected = (
        np.stack([predict(QUERIES + s) - predict(QUERIES - s) for s in 1e-5 * np.eye(4)], axis=2) / 2e-5
    )
    np.testing.assert_allclose(solution.expansion.gradient(QUERIES, solution.weights), expected, atol=1e-5)


def test_moments_equal_those_of_a_full_grid_under_discrete_distributions(solution):
    masses = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    levels = [np.linspace(column.min(), column.max(), 5) for column in X.T]
    marginals = tuple(Discrete(own.tolist(), masses.tolist()) for own in levels)
    found = solution.expansion.moments(solution.weights, JointDistribution(("a", "b", "c"), marginals))[1]
    grid = (values(solution.expansion, np.array(list(product(*levels)))) @ solution.weights[:, 1]).reshape(
        (5,) * 4
    )

    def mean(array, axes):
        for axis in sorted(axes, reverse=True):
            array = np.average(array, axis, masses)
        return array

    def explained(*inputs):
        conditional = mean(grid, set(range(4)) - set(inputs))
        return mean(conditional**2, range(len(inputs))) - mean(grid, range(4)) ** 2

    assert (found.mean, found.variance) == pytest.approx((mean(grid, range(4)), explained(0, 1, 2, 3)))
    for n in range(4):
        assert found.first[n] == pytest.approx(explained(n))
        assert found.total[n] == pytest.approx(found.variance - explained(*(set(range(4)) - {n})))
    assert found.second[0, 2] == pytest.approx(explained(0, 2) - explained(0) - explained(2))
