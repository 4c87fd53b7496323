import numpy as np
import pandas as pd
import pytest
from mapie.regression import CrossConformalRegressor
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.utils.estimator_checks import parametrize_with_checks

from conformal_pce import Input, InputError
from conformal_pce.estimator import ConformalPCERegressor, SurrogateWarning

X = np.random.default_rng(0).uniform(1, 2, (49, 2))
Y = np.exp(X[:, 0]) / X[:, 1]


@pytest.mark.filterwarnings("ignore::conformal_pce.estimator.SurrogateWarning")
@parametrize_with_checks(
    [ConformalPCERegressor(solver=solver, folds=2) for solver in ("auto", "lars", "ols")]
)
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)


def test_intervals_are_those_of_mapie_in_shape_and_value():
    levels = [0.8, 0.9]
    mapie = CrossConformalRegressor(LinearRegression(), levels, method="plus", cv=LeaveOneOut())
    expected = mapie.fit_conformalize(X, Y).predict_interval(X[:9])
    inputs = [Input(distribution=stats.uniform(1, 1))] * 2
    found = (
        ConformalPCERegressor(degree=1, inputs=inputs, confidence_level=levels)
        .fit(X, Y)
        .predict_interval(X[:9])
    )
    assert found[0].shape == expected[0].shape
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-9)


def test_several_outputs_get_an_axis_before_the_bounds():
    centre, bounds = (
        ConformalPCERegressor(degree=2).fit(X, np.column_stack([Y, -Y, 2 * Y])).predict_interval(X[:5])
    )
    assert (centre.shape, bounds.shape) == ((5, 3), (5, 3, 2, 1))
    np.testing.assert_allclose(bounds[:, 1], -bounds[:, 0, ::-1])


def test_a_search_finds_the_degree_of_a_polynomial_with_a_feature_named_y():
    frame = pd.DataFrame(X, columns=["x", "y"])
    search = GridSearchCV(ConformalPCERegressor(), {"degree": [1, 3]}).fit(frame, frame.x**2 * frame.y)
    assert search.best_params_ == {"degree": 3}
    assert [i.name for i in search.best_estimator_.surrogate_.inputs] == ["x", "y"]
    with pytest.raises(InputError, match="in their order"):
        ConformalPCERegressor(inputs=[Input("y"), Input("x")]).fit(frame, Y)


def test_bounds_outside_the_runs_come_with_a_warning():
    with pytest.warns(SurrogateWarning, match="extrapolation"):
        ConformalPCERegressor(degree=2).fit(X, Y).predict_interval([[5, 1.5]])


def test_a_warning_carries_its_notice():
    estimator = ConformalPCERegressor(degree=2).fit(X, Y)
    with pytest.warns(SurrogateWarning) as caught:
        estimator.predict_interval([[1.5, 1.5], [5, 1.5]])
    notices = tuple(warning.message.notice for warning in caught)
    assert notices == tuple(estimator.surrogate_.predict([[1.5, 1.5], [5, 1.5]]).warnings)


def test_inputs_that_are_out_of_order_are_named():
    frame = pd.DataFrame(np.column_stack([X, Y]), columns=["a", "b", "c"])
    with pytest.raises(InputError) as caught:
        ConformalPCERegressor(inputs=[Input("a"), Input("c"), Input("b")]).fit(frame, Y)
    assert caught.value.inputs == ("c", "b")
