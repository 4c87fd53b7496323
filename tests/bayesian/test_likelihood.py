import numpy as np
import pytest

from conformal_pce.bayesian import hyperprior
from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.likelihood import Likelihood
from conformal_pce.bayesian.link import LogLink
from conformal_pce.bayesian.warping import Box
from conformal_pce.distributions import Categorical, Uniform

X = np.column_stack([np.random.default_rng(0).random((30, 3)), np.arange(30) % 4])
Y = np.column_stack([np.exp(2 * X[:, 0] * X[:, 1]) + X[:, 2], np.sin(4 * X[:, 2]) + X[:, 3] % 2])
BOX = Box.around(X, [*[Uniform(0, 1)] * 3, Categorical(list("abcd"))])


def evidence_and_parameters(y, link):
    hyper = hyperprior.Hyperprior.about(
        np.array([0.5, -1.0, 0.0, 0.0]), BOX.levels, link.shifts if link else (0.0, 0.0, 0.0)
    )
    parameters = hyper.start() + np.random.default_rng(1).normal(0, 0.3, len(hyper.mean))
    return Likelihood(BOX.positions(X), y, hyper, (9, 9), link), parameters


@pytest.mark.parametrize(("y", "link"), [(Y[:, :1], None), (Y[:, :1], LogLink.suited_to(Y[:, 0])), (Y, None)])
def test_the_gradient_matches_finite_differences_and_the_curvature_is_positive(y, link):
    likelihood, parameters = evidence_and_parameters(y, link)
    gradient, curvature = likelihood.derivatives(likelihood.at(parameters))
    steps = 1e-5 * np.eye(len(parameters))
    expected = [
        (likelihood.at(parameters + s).cost - likelihood.at(parameters - s).cost) / 2e-5 for s in steps
    ]
    np.testing.assert_allclose(gradient, expected, atol=1e-5)
    assert np.linalg.eigvalsh(curvature).min() > 0


def test_the_cost_is_the_likelihood_under_the_kernel_that_is_stored():
    likelihood, parameters = evidence_and_parameters(Y[:, :1], None)
    angles = BOX.angles(
        hyperprior.input_parameters(parameters)[hyperprior.WARP], hyperprior.angular_ranges(parameters)
    )
    kernel = Kernel(angles, *hyperprior.variances(parameters, hyperprior.shapes(9), BOX.levels))
    matrix = Sections(kernel, X, np.arange(30)).values(X) + np.exp(parameters[hyperprior.NOISE]) * np.eye(30)
    z, hyper = Y[:, 0] - Y[:, 0].mean(), likelihood.hyperprior
    away = parameters - hyper.mean
    twice = 30 * np.log(z @ np.linalg.solve(matrix, z) / 30) + np.linalg.slogdet(matrix)[1]
    assert 2 * likelihood.at(parameters).cost == pytest.approx(twice + away @ hyper.precision @ away)
