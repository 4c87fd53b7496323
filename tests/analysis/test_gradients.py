import numpy as np
import pytest

from conformal_pce import Input, Surrogate, design, distributions
from conformal_pce.common.limits import Limits
from conformal_pce.errors import LimitError
from tests.analysis.models import DISTRIBUTIONS, SOLVERS, UNIT, fit, points, two_outputs


def differences(surrogate, x):
    columns = []
    for step in np.diag(1e-4 * surrogate.x.std(axis=0)):
        near, far = (
            surrogate.predict(x + k * step, method="none").prediction
            - surrogate.predict(x - k * step, method="none").prediction
            for k in (1, 2)
        )
        columns.append((8 * near - far) / (12 * step.sum()))
    return np.stack(columns, axis=-1)


def test_these_tests_know_every_distribution():
    assert {marginal["type"] for marginal in DISTRIBUTIONS} == {
        marginal.type for marginal in distributions.FAMILIES if marginal.type != "categorical"
    }


@pytest.mark.parametrize("marginal", DISTRIBUTIONS, ids=lambda marginal: marginal["type"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_gradients_match_finite_differences(solver, marginal):
    x = design([Input("a", marginal), Input("b", UNIT)], 40, seed=1).x
    y = np.tanh((x[:, 0] - x[:, 0].mean()) / x[:, 0].std() / 2) * (1 + x[:, 1]) + 3
    surrogate = fit(x[:30], y[:30], marginal, UNIT, **SOLVERS[solver] | {"folds": 2})
    expected, found = differences(surrogate, x[30:]), surrogate.gradient(x[30:]).gradient
    assert np.all(np.abs(found - expected) <= 1e-4 * np.abs(expected).max(axis=0))
    assert np.abs(expected[:, 0]).max() > 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_several_outputs_give_a_jacobian_for_each_row(solver):
    surrogate, x = two_outputs(solver), points(7, 1)
    expected, found = differences(surrogate, x), surrogate.gradient(x).gradient
    assert found.shape == (7, 2, 2)
    assert np.all(np.abs(found - expected) <= 1e-4 * np.abs(expected).max(axis=0))


def test_the_number_of_derivatives_is_limited():
    with pytest.raises(LimitError, match="derivatives: 28"):
        Surrogate(two_outputs("ols")._trained, Limits(reply_cells=27)).gradient(points(7, 1))
