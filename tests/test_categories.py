"""Inputs that are text or booleans, through the library."""

import itertools

import numpy as np
import pandas as pd
import pytest

from conformal_pce import Input, InputError, Surrogate, design
from conformal_pce.bayesian import hyperprior
from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.warping import Box
from conformal_pce.distributions import Categorical

DENSITY = {"oak": 0.7, "glass": 2.5, "lead": 11.3, "cork": 0.2}
WOODS = {"type": "categorical", "values": list(DENSITY)}
UNIT = {"type": "uniform", "lower": 0, "upper": 1}


def study(rows=80, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"stuff": rng.choice(list(DENSITY), rows), "size": rng.random(rows)})
    return frame.assign(mass=frame.stuff.map(DENSITY) * frame["size"] + noise * rng.normal(size=rows))


def codes(result):
    return {notice.code for notice in result.warnings}


def refusal(code, call, *arguments, **options):
    with pytest.raises(InputError) as caught:
        call(*arguments, **options)
    assert caught.value.code == code
    return str(caught.value)


@pytest.fixture(scope="module")
def fitted():
    return Surrogate.fit(study(), outputs=["mass"], degree=2)


def test_contrasts_are_orthonormal_under_the_probabilities():
    p = np.random.default_rng(0).dirichlet(np.ones(64))
    table = Categorical([f"level {n}" for n in range(64)], p.tolist()).contrasts
    np.testing.assert_allclose((table * p) @ table.T, np.eye(64), atol=1e-10)


def test_the_kernel_treats_all_pairs_of_levels_alike():
    x = np.arange(5.0)[:, None]
    box = Box.around(x, [Categorical(list("abcde"))])
    start = hyperprior.Hyperprior.about(np.zeros(1), box.levels, (0, 0, 0)).start()
    angles = box.angles(np.zeros(1), hyperprior.angular_ranges(start))
    kernel = Kernel(angles, *hyperprior.variances(start, hyperprior.shapes(20), box.levels))
    matrix = Sections(kernel, x, np.arange(5)).values(x)
    same, other = matrix[0, 0], matrix[0, 1]
    assert same > other
    np.testing.assert_allclose(matrix, other + (same - other) * np.eye(5), atol=1e-5)


@pytest.mark.parametrize("options", [{"degree": 2}, {"solver": "lars", "folds": 4}, {"folds": 4}])
def test_every_solver_learns_the_levels_and_their_sobol_indices(options):
    runs = study()
    inputs = [Input("stuff", WOODS | {"probabilities": [0.1, 0.2, 0.3, 0.4]}), Input("size", UNIT)]
    surrogate = Surrogate.load(
        Surrogate.fit(runs[["stuff", "size"]], runs.mass, inputs=inputs, **options).export()
    )
    found = surrogate.predict([[name, 0.5] for name in DENSITY]).prediction
    density, p = np.array(list(DENSITY.values())), np.array([0.1, 0.2, 0.3, 0.4])
    np.testing.assert_allclose(found, density / 2, atol=1e-4)
    [statistics] = surrogate.statistics().outputs.values()
    variance = p @ density**2 / 3 - (p @ density) ** 2 / 4
    assert statistics.variance == pytest.approx(variance, rel=1e-3)
    assert statistics.sobol_first["size"] == pytest.approx((p @ density) ** 2 / 12 / variance, rel=1e-3)
    np.testing.assert_allclose(surrogate.gradient(["lead", 0.5]).gradient, [[0, 11.3]], atol=1e-3)


def test_bounds_equal_those_of_refits_on_indicator_columns():
    runs, new = study(40, noise=0.1), study(5, seed=1)

    def columns(frame):
        levels = np.column_stack([frame.stuff == name for name in DENSITY]).astype(float)
        return np.column_stack([levels, levels * frame[["size"]].to_numpy(), frame["size"] ** 2])

    x, y = columns(runs), runs.mass.to_numpy()
    refits = [np.linalg.lstsq(np.delete(x, m, 0), np.delete(y, m), rcond=None)[0] for m in range(40)]
    tops = [columns(new) @ c + abs(y[m] - x[m] @ c) for m, c in enumerate(refits)]
    found = Surrogate.fit(runs, outputs=["mass"], degree=2).predict(new[["stuff", "size"]], 0.1)
    np.testing.assert_allclose(found.upper, np.sort(tops, axis=0)[36], atol=1e-9)


def test_levels_share_what_they_have_in_common():
    rng = np.random.default_rng(0)
    level, x, shifts = rng.integers(20, size=400), rng.random(400), rng.normal(size=20)
    level[:20] = range(20)
    rows, y = [[f"lot {n}", v] for n, v in zip(level, x, strict=True)], np.sin(9 * x) + shifts[level]
    found = Surrogate.fit(rows[:70], y[:70], folds=3).predict(rows[70:], method="none")
    assert np.abs(found.prediction - y[70:]).mean() < 0.02


def test_case_and_spaces_are_forgiven_and_an_unknown_level_is_refused(fitted):
    assert fitted.predict([[" LEAD\u00a0", 0.5]]).prediction == pytest.approx([5.65])
    assert "'cork', 'glass', 'lead', 'oak'" in refusal("unknown_level", fitted.predict, [["iron", 0.5]])
    refusal("unknown_level", fitted.predict, np.array([[1.0, 0.5]]))
    assert codes(fitted.predict([[None, 0.5], ["oak", 0.5]])) == {"input_omitted"}


def test_spellings_are_merged_with_a_warning_but_short_symbols_are_not():
    runs = study().replace({"oak": "Co", "glass": "CO"})
    runs.loc[runs.index[runs.stuff == "lead"][:2], "stuff"] = "Lead "
    surrogate = Surrogate.fit(runs, outputs=["mass"], degree=2)
    assert surrogate.inputs[0].distribution["values"] == ["CO", "Co", "cork", "lead"]
    assert codes(surrogate) == {"levels_merged", "levels_alike"}
    assert surrogate.predict([["Co", 1], ["CO", 1]]).prediction == pytest.approx([0.7, 2.5])
    refusal("unknown_level", surrogate.predict, [["co", 1]])


def test_booleans_and_numbers_can_be_levels():
    x = list(itertools.product([True, False], [2, 1, 316], np.linspace(0, 1, 7).tolist()))
    inputs = [Input("lid", {"type": "categorical", "values": [True, False]})]
    inputs += [Input("grade", {"type": "categorical", "values": [2, 1, "316"]}), Input("size", UNIT)]
    surrogate = Surrogate.fit(x, [10 * a + b + c for a, b, c in x], inputs=inputs, degree=1)
    for query in ([[True, "1", 0.5]], np.array([[1, 1, 0.5]]), b"lid,grade,size\nWAHR,1.0,0.5\n"):
        assert surrogate.predict(query).prediction == pytest.approx([11.5])


@pytest.mark.parametrize("query", [[0.2, 0.9], [[0.2], [0.9]], {"size": [0.2, 0.9]}, b"0.2\n0.9\n"])
def test_a_query_without_a_detected_level_gets_the_mean_and_bounds_for_any(query):
    surrogate = Surrogate.fit(study(noise=0.1), outputs=["mass"], degree=2)
    each = [surrogate.predict([[name, 0.2], [name, 0.9]]) for name in DENSITY]
    found = surrogate.predict(query)
    np.testing.assert_allclose(found.prediction, np.mean([own.prediction for own in each], axis=0))
    np.testing.assert_allclose(found.lower, np.min([own.lower for own in each], axis=0))
    np.testing.assert_allclose(found.upper, np.max([own.upper for own in each], axis=0))
    assert (codes(found), found.guaranteed_coverage) == ({"input_omitted"}, 0.9)
    slopes = surrogate.gradient(query)
    assert (slopes.inputs, slopes.gradient.shape) == (("size",), (2, 1))


def test_a_declared_level_is_required_and_one_that_was_never_run_has_no_guarantee():
    inputs = [Input("stuff", WOODS | {"values": ["oak", "tin", "glass", "lead", "cork"]}), "size"]
    surrogate = Surrogate.fit(study(), inputs=inputs, outputs=["mass"], degree=2)
    refusal("missing_column", surrogate.predict, {"size": [0.5]})
    found = surrogate.predict([["oak", 0.5], ["tin", 0.5]])
    assert (found.extrapolated.tolist(), found.guaranteed_coverage) == ([1], None)
    assert 0.1 < found.prediction[1] < 5.65
    assert surrogate.predict([["tin", 0.5]]).guaranteed_coverage is None


def test_added_runs_may_bring_a_level_or_lack_the_input(fitted):
    extended = fitted.add_runs(study(40, 1).replace({"oak": "ash", "lead": "LEAD"}))
    assert extended.inputs[0].distribution["values"] == ["cork", "glass", "lead", "oak", "ash"]
    assert extended.predict([["ash", 0.5], ["lead", 0.5]]).prediction == pytest.approx([0.35, 5.65])
    without = fitted.add_runs([0.1, 0.2], [1, 2])
    assert ([own.name for own in without.inputs], "input_omitted" in codes(without)) == (["size"], True)
    assert fitted.validate(study(60, 2)).outputs["mass"].rmse < 1e-9


def test_a_level_of_failed_runs_alone_is_dropped():
    runs = study()
    runs.loc[runs.stuff == "glass", "mass"] = np.nan
    surrogate = Surrogate.fit(runs, outputs=["mass"], degree=2)
    assert surrogate.inputs[0].distribution["values"] == ["cork", "lead", "oak"]
    assert surrogate.predict([["oak", 0.5]]).prediction == pytest.approx([0.35])


def test_a_detected_category_never_costs_a_degree_that_the_numbers_could_have():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(rng.random((40, 3)), columns=list("abc")).assign(
        lot=[f"lot {n % 12}" for n in range(40)]
    )
    surrogate = Surrogate.fit(runs.assign(y=runs.a * runs.b + np.arange(40) % 12), outputs=["y"], degree=2)
    assert "terms_dropped" in codes(surrogate)
    assert surrogate.predict([[0.5, 0.5, 0.5, "lot 3"]]).prediction == pytest.approx([3.25])


def test_designs_suggestions_and_runs_come_back_as_text(fitted):
    points = design([Input("stuff", WOODS), Input("size", UNIT, "m")], 8, "lhs", seed=0)
    assert (sorted(points.x[:, 0]), points.units) == (sorted(2 * list(DENSITY)), (None, "m"))
    assert fitted.predict(points.x).prediction == pytest.approx([DENSITY[a] * b for a, b in points.x])
    assert set(Surrogate.fit(study(noise=0.1), degree=2).suggest(12).x[:, 0]) == set(DENSITY)
    assert fitted.x[:, 0].tolist() == study().stuff.tolist()


@pytest.mark.parametrize(
    "values", [[], "oak", ["a", "a"], [1, "1.0"], [""], ["a\0"], [None], list(map(str, range(65)))]
)
def test_unusable_levels_are_refused(values):
    assert "categorical" in refusal("invalid_distribution", Categorical, values)


@pytest.mark.parametrize("probabilities", [[], [1.0], [0.0, 1.0], [0.5, 0.6], ["discrete", 0.5]])
def test_unusable_probabilities_are_blamed_on_the_categorical_distribution(probabilities):
    message = refusal("invalid_distribution", Categorical, ["oak", "ash"], probabilities)
    assert message.startswith("The categorical distribution needs")
    assert "probabilities" in message


def test_a_column_with_too_many_levels_is_skipped_or_refused():
    runs = study(400).assign(stuff=[f"lot {n % 65}" for n in range(400)])
    assert "categorical_column" in codes(Surrogate.fit(runs, outputs=["mass"], degree=1))
    refusal("too_many_levels", Surrogate.fit, runs, inputs=["stuff", "size"], outputs=["mass"])


def test_omitted_levels_keep_to_combinations_that_occur_and_to_what_each_output_has_seen():
    runs = study(noise=0.1)
    twins = Surrogate.fit(runs.assign(code="m-" + runs.stuff)[["stuff", "code", "size", "mass"]], degree=2)
    assert (twins.predict([0.5]).guaranteed_coverage, codes(twins.predict([0.5]))) == (0.9, {"input_omitted"})
    partly = Surrogate.fit(
        runs.assign(cost=runs.mass.where(runs.stuff != "lead")), outputs=["mass", "cost"], degree=1
    )
    assert partly.predict([0.5]).guaranteed_coverage is None


def test_the_training_runs_cannot_validate_a_model_by_omitting_their_level(fitted):
    assert fitted.validate(study()[["size", "mass"]]).verdict == "inconclusive"


def test_a_flat_row_with_a_boolean_is_one_point():
    runs = study().assign(stuff=lambda own: own.stuff == "lead")
    surrogate = Surrogate.fit(runs, outputs=["mass"], degree=2)
    assert surrogate.predict([True, 0.5]).prediction == pytest.approx([5.65], abs=0.1)


def test_a_level_with_one_run_is_named():
    runs = study()
    runs.loc[5, "stuff"] = "glas"
    assert "rare_level" in codes(Surrogate.fit(runs, outputs=["mass"], degree=1))
