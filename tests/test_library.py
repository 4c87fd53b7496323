import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import conformal_pce
from conformal_pce import InputError, Surrogate
from conformal_pce.models import snapshot
from conformal_pce.models.base import State


def parameters(function):
    return list(inspect.signature(function).parameters)


def test_the_public_face_keeps_what_it_has_promised():
    assert {"Error", "Input", "InputError", "Prediction", "Surrogate"} <= set(conformal_pce.__all__)
    assert all(getattr(conformal_pce, name) for name in conformal_pce.__all__)
    assert parameters(conformal_pce.Input) == ["name", "distribution", "unit"]
    assert parameters(Surrogate.fit) == [
        "x",
        "y",
        "inputs",
        "outputs",
        "solver",
        "degree",
        "q_norm",
        "folds",
        "seed",
    ]
    assert parameters(Surrogate.predict)[1:] == [
        "x",
        "significance",
        "method",
        "score",
        "joint",
        "clip",
        "variance",
    ]


@pytest.fixture(scope="module")
def surrogate():
    x = np.random.default_rng(0).random((40, 2))
    return Surrogate.fit(x, np.exp(x), degree=2)


def test_later_edits_to_the_callers_arrays_do_not_reach_the_model():
    x = np.random.default_rng(0).random((40, 2))
    fitted, expected = (Surrogate.fit(x, x[:, 0] ** 3, degree=2) for _ in range(2))
    expected = expected.predict([0.5, 0.5]).upper
    x[:] = 0
    assert fitted.predict([0.5, 0.5]).upper == expected


def test_least_squares_with_no_degree_takes_one_from_the_rows_alone():
    x = np.random.default_rng(0).random((40, 2))
    assert Surrogate.fit(x, x[:, 0], solver="ols").options.degree == 4


@pytest.mark.parametrize(
    "options",
    [{"degree": -1}, {"degree": 1.5}, {"solver": "gp"}, {"solver": "auto", "degree": 2}, {"folds": 99}],
)
def test_options_that_cannot_be_honoured_are_refused(options):
    with pytest.raises(InputError) as refusal:
        Surrogate.fit(np.arange(20), np.arange(20), **options)
    assert refusal.value.code == "invalid_option"


@pytest.mark.parametrize("x", [[[1, 2], [3]], [["1", "2"]], [[1j, 2]], [], [[1, 2, 3]], [[np.nan, 1]]])
def test_queries_that_are_not_rows_of_numbers_are_refused(surrogate, x):
    with pytest.raises(InputError):
        surrogate.predict(x)


def test_a_snapshot_restores_to_the_same_bits(surrogate):
    restored = snapshot.restore(snapshot.capture(surrogate))
    for joint in (False, True):
        expected = surrogate.predict(surrogate.x, joint=joint).upper
        np.testing.assert_array_equal(restored.predict(surrogate.x, joint=joint).upper, expected)


def test_a_snapshot_with_any_array_cut_short_or_missing_is_refused(surrogate):
    state = snapshot.capture(surrogate)
    for name, array in state.arrays.items():
        others = {key: value for key, value in state.arrays.items() if key != name}
        for arrays in (others, others | {name: array[:-1]}, others | {name: array * np.nan}):
            with pytest.raises(InputError, match="not a valid"):
                snapshot.restore(State(state.spec, arrays))


def test_a_snapshot_grows_in_proportion_to_the_rows():
    def size(rows):
        x = np.random.default_rng(0).random((rows, 3))
        return sum(a.nbytes for a in snapshot.capture(Surrogate.fit(x, x[:, 0], degree=3)).arrays.values())

    assert size(10_000) < 10 * size(1_000)


def test_data_frames_are_matched_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((40, 2)), columns=["b", "a"])
    for inputs in (None, ["a", "b"]):
        fitted = Surrogate.fit(frame, 3 * frame["a"], inputs=inputs, outputs="Cd", degree=1)
        assert fitted.statistics().outputs["Cd"].sobol_total == pytest.approx({"a": 1, "b": 0})
        assert fitted.predict(pd.DataFrame({"a": [0.5], "b": [0.1]})).prediction == pytest.approx([1.5])
        with pytest.raises(InputError, match="no column 'a'"):
            fitted.predict(frame.rename(columns={"a": "c"}))


def test_none_and_masked_results_are_failed_runs():
    masked = np.ma.masked_greater(np.arange(20.0), 17)
    assert [len(Surrogate.fit(np.arange(20), y, degree=1).x) for y in (masked, masked.tolist())] == [18, 18]


def test_a_used_surrogate_can_be_sent_to_another_process(surrogate):
    for score in ("absolute", "adaptive"):
        expected = surrogate.predict(surrogate.x, score=score).upper
        copy = pickle.loads(pickle.dumps(surrogate))
        np.testing.assert_array_equal(copy.predict(surrogate.x, score=score).upper, expected)


def test_a_confidence_sent_as_the_significance_gets_a_warning(surrogate):
    assert "send 0.05" in surrogate.predict([0.5, 0.5], 0.95).warnings[0].message
