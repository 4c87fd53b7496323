"""The facts that the models' warnings and errors carry. Each remedy is sent back, and ends its trouble."""

import numpy as np
import pytest

from conformal_pce import Input, InputError, Surrogate
from conformal_pce.analysis.parity import parity
from conformal_pce.common.limits import Limits
from conformal_pce.models.options import Options
from conformal_pce.models.recipe import prepare
from tests.calls import predict, runs, train
from tests.models.cross_validated.fits import dataset

X = np.random.default_rng(0).uniform(1, 2, (40, 2))
WAVE = np.sin(6 * X[:, 0])


def by_code(warnings):
    return {notice.code: notice for notice in warnings}


def refused(call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    return caught.value


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"degree": 12}, "too_few_rows"),
        ({"folds": 41}, "invalid_option"),
        ({"solver": "auto", "q_norm": 0.5, "folds": 2}, "invalid_option"),
    ],
)
def test_a_refused_training_request_is_taken_with_its_remedy(http, fields, code):
    body = runs(**fields)
    problem = http.post("/surrogates", json=body).json()
    assert problem["code"] == code
    assert train(http, body | problem["remedy"])["rows"] == 40


@pytest.mark.parametrize(
    ("significance", "code"),
    [(0.001, "too_few_rows"), (95, "invalid_significance"), ("5%", "invalid_significance")],
)
def test_a_refused_significance_is_taken_with_its_remedy(significance, code):
    surrogate = Surrogate.fit(X, WAVE, degree=5)
    error = refused(surrogate.predict, X[:1], significance)
    assert error.code == code
    assert surrogate.predict(X[:1], **error.remedy).guaranteed_coverage >= 0.9


@pytest.mark.parametrize(("significance", "code"), [(0.001, "rank_clipped"), (0.95, "low_coverage")])
def test_a_doubtful_significance_is_mended_by_its_remedy(http, significance, code):
    surrogate = train(http, runs())["id"]
    fields = {"significance": significance, "clip": True}
    [warning] = predict(http, surrogate, [[1.5, 1.5]], **fields)["warnings"]
    assert warning["code"] == code
    assert predict(http, surrogate, [[1.5, 1.5]], **fields | warning["remedy"])["warnings"] == []


def with_missing_results(results):
    """A surrogate with a fit for each output. Each of the last two outputs has so many results."""
    y = np.column_stack([WAVE, WAVE, WAVE])
    y[results:, 1] = np.nan
    y[:-results, 2] = np.nan
    return Surrogate.fit(X, y, degree=1)


def test_a_significance_that_no_fit_supports_is_taken_with_its_remedy():
    surrogate = with_missing_results(30)
    error = refused(surrogate.predict, X[:1], 0.001)
    assert (error.code, error.remedy) == ("too_few_rows", {"significance": 0.0244})
    assert surrogate.predict(X[:1], **error.remedy).significance == 0.0244


@pytest.mark.parametrize(("results", "least"), [(30, 0.0968), (19, 0.151)])
def test_the_remedy_for_a_joint_band_allows_for_the_split_among_its_fits(results, least):
    surrogate = with_missing_results(results)
    clipped = by_code(surrogate.predict(X[:1], 0.08, joint=True).warnings)["rank_clipped"]
    assert clipped.remedy == {"significance": least}
    assert "rank_clipped" not in by_code(surrogate.predict(X[:1], joint=True, **clipped.remedy).warnings)


def test_too_few_groups_are_refused_with_a_remedy_for_new_points_and_for_parity():
    x = np.column_stack([np.repeat(X[:8, 0], 5), X[:, 1]])
    groups = np.repeat(np.arange(8), 5)
    surrogate = Surrogate.fit(x, WAVE, degree=1, groups=groups)
    error = refused(surrogate.predict, [[1.5, 1.5]])
    assert (error.code, error.remedy) == ("too_few_rows", {"significance": 0.112})
    assert surrogate.predict([[1.5, 1.5]], **error.remedy).guaranteed_coverage > 0
    [fit] = surrogate._trained.fits
    assert refused(parity, fit, 0, 0.05).remedy == error.remedy
    assert parity(fit, 0, **error.remedy).grouped


def test_a_poor_fit_names_its_outputs_and_offers_the_default_solver():
    options = {"outputs": ["plane", "wave"], "degree": 1, "folds": 3}
    y = np.column_stack([X.sum(axis=1), WAVE])
    poor = by_code(Surrogate.fit(X, y, **options).warnings)["poor_fit"]
    assert poor.outputs == ("wave",)
    assert "poor_fit" not in by_code(Surrogate.fit(X, y, **options | poor.remedy).warnings)


def test_a_poor_fit_by_the_default_solver_has_no_remedy():
    noise = np.random.default_rng(1).random(40)
    assert by_code(Surrogate.fit(X, noise, folds=2).warnings)["poor_fit"].facts == {"outputs": ("y",)}


def test_too_few_results_name_their_output_and_keep_the_remedy():
    y = np.column_stack([WAVE, np.where(np.arange(40) < 12, WAVE, np.nan)])
    error = refused(Surrogate.fit, X, y, outputs=["full", "sparse"], degree=4)
    assert error.facts == {"outputs": ("sparse",), "remedy": {"degree": 3}}
    assert Surrogate.fit(X, y, **error.remedy).predict(X[:1]).prediction.shape == (1, 2)


def test_a_capped_degree_names_its_input():
    x = np.column_stack([X[:, 0], np.arange(40) % 3])
    surrogate = Surrogate.fit(x, WAVE, inputs=["smooth", "stepped"], degree=4)
    assert by_code(surrogate.warnings)["degree_capped"].inputs == ("stepped",)


def test_a_run_that_alone_decides_a_term_is_counted_among_the_rows_that_were_sent():
    x = np.column_stack([X[:, 0], np.arange(40) == 30])
    y = np.where(np.arange(40) < 5, np.nan, WAVE)
    assert by_code(Surrogate.fit(x, y, degree=1).warnings)["leverage_one"].rows == (30,)


def test_a_category_that_lost_terms_is_named_and_the_remedy_uses_it_fully():
    alloys = [f"alloy {letter}" for letter in "abcde" * 8]
    lines = [f"{a},{b},{alloy},{y}" for (a, b), alloy, y in zip(X, alloys, WAVE, strict=True)]
    text = "\n".join(["a,b,alloy,y", *lines]).encode()
    options = {"outputs": ["y"], "degree": 4, "folds": 2}
    dropped = by_code(Surrogate.fit(text, **options).warnings)["terms_dropped"]
    assert dropped.inputs == ("alloy",)
    assert "terms_dropped" not in by_code(Surrogate.fit(text, **options | dropped.remedy).warnings)


def test_a_variance_that_overflows_names_its_output():
    wide = Input("a", {"type": "normal", "mean": 1.5, "std": 1e3})
    y = np.column_stack([WAVE, 1e149 * WAVE])
    surrogate = Surrogate.fit(X[:, :1], y, inputs=[wide], outputs=["small", "huge"], degree=3)
    assert refused(surrogate.statistics).facts == {"outputs": ("huge",)}


def test_a_long_fit_offers_the_usual_folds_only_if_they_are_quick():
    x = np.random.default_rng(0).random((2_000, 9))
    study = dataset(x, x.sum(axis=1))
    limits = Limits(design_cells=10**10)
    [long_fit] = prepare(study, Options(folds=2_000), limits).warnings
    assert prepare(study, Options(**long_fit.remedy), limits).warnings == ()
    [for_added_runs] = prepare(study, Options(folds=2_000), limits, inherited=True).warnings
    assert for_added_runs.remedy is None

    x = np.random.default_rng(0).random((2_000, 100))
    [long_fit] = prepare(dataset(x, x[:, :16]), Options(folds=20), limits).warnings
    assert long_fit.remedy is None
