import doctest
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import conformal_pce
from conformal_pce import InputError, Surrogate
from conformal_pce.common.limits import Limits
from conformal_pce.models import snapshot
from conformal_pce.models.base import State
from conformal_pce.server.http.replies import dumps
from tests.calls import runs, train


def parameters(function):
    return list(inspect.signature(function).parameters)


def test_the_public_face_keeps_what_it_has_promised():
    assert {"Error", "Input", "InputError", "Prediction", "Surrogate"} <= set(conformal_pce.__all__)
    assert all(getattr(conformal_pce, name) for name in conformal_pce.__all__)
    assert parameters(conformal_pce.Input) == ["name", "distribution", "unit"]
    assert parameters(Surrogate.fit)[:9] == [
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
    assert parameters(Surrogate.predict)[1:8] == [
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
    assert Surrogate.fit(x, x[:, 0], solver="ols")._trained.options.degree == 4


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
    restored = Surrogate(snapshot.restore(snapshot.capture(surrogate._trained)), Limits())
    for joint in (False, True):
        expected = surrogate.predict(surrogate.x, joint=joint).upper
        np.testing.assert_array_equal(restored.predict(surrogate.x, joint=joint).upper, expected)


def test_a_snapshot_with_any_array_cut_short_or_missing_is_refused(surrogate):
    state = snapshot.capture(surrogate._trained)
    for name, array in state.arrays.items():
        others = {key: value for key, value in state.arrays.items() if key != name}
        for arrays in (others, others | {name: array[:-1]}, others | {name: array * np.nan}):
            with pytest.raises(InputError, match="not a valid"):
                snapshot.restore(State(state.spec, arrays))


def test_a_snapshot_grows_in_proportion_to_the_rows():
    def size(rows):
        x = np.random.default_rng(0).random((rows, 3))
        return sum(
            a.nbytes for a in snapshot.capture(Surrogate.fit(x, x[:, 0], degree=3)._trained).arrays.values()
        )

    assert size(10_000) < 10 * size(1_000)


def test_data_frames_are_matched_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((40, 2)), columns=["b", "a"])
    for inputs in (None, ["a", "b"]):
        fitted = Surrogate.fit(frame, 3 * frame["a"], inputs=inputs, outputs="Cd", degree=1)
        assert fitted.statistics().outputs["Cd"].sobol_total == pytest.approx({"a": 1, "b": 0})
        assert fitted.predict(pd.DataFrame({"a": [0.5], "b": [0.1]})).prediction == pytest.approx([1.5])
        with pytest.raises(InputError, match="No column is named 'a'"):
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


def test_a_fitted_model_cannot_be_changed_through_what_it_hands_out():
    x = np.random.default_rng(0).random((40, 2))
    expected = Surrogate.fit(x, np.exp(x), degree=2)
    fitted = pickle.loads(pickle.dumps(expected))
    for array in (fitted.x, fitted.y):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 0
        array.flags.writeable = True
        array[:] = 0
    fitted.accuracy.clear()
    fitted.inputs[0].distribution["upper"] = 9
    assert fitted.export() == expected.export()
    assert fitted.accuracy == expected.accuracy
    np.testing.assert_array_equal(fitted.predict(x).upper, expected.predict(x).upper)


def test_a_surrogate_shows_what_it_is_and_only_what_is_public(surrogate):
    assert repr(surrogate).startswith("<Surrogate: x1, x2 -> y1, y2; ols, 40 runs, lowest Q2 0.99")
    public = {name: getattr(Surrogate, name) for name in dir(surrogate) if not name.startswith("_")}
    page = (Path(__file__).parents[1] / "docs" / "library.md").read_text()
    assert [name for name, member in public.items() if not member.__doc__ or f".{name}" not in page] == []
    assert doctest.testmod(inspect.getmodule(Surrogate)) == (0, 5)


def test_a_file_a_frame_columns_and_records_give_the_model_of_the_arrays(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["a", "b", "c"])
    frame.to_csv(path := tmp_path / "runs.csv", sep=";", decimal=",")
    expected = Surrogate.fit(frame[["a", "b"]].to_numpy(), frame["c"], degree=2).predict(
        frame[["a", "b"]].to_numpy()
    )
    for given in (path, str(path), path.read_bytes(), frame, frame.to_dict("list"), frame.to_dict("records")):
        fitted = Surrogate.fit(given, degree=2)
        assert fitted.outputs == ("c",)
        np.testing.assert_array_equal(fitted.predict(given).upper, expected.upper)
        assert fitted.validate(given).verdict == "inconclusive"
    assert [
        i.name for i in Surrogate.fit(path, degree=1, outputs="a", ignore="b", decimal="comma").inputs
    ] == ["c"]
    with pytest.raises(InputError, match="Cannot read"):
        Surrogate.fit(tmp_path / "absent.csv")


def test_a_saved_surrogate_loads_with_its_name_and_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    x = np.random.default_rng(0).random((30, 2))
    fitted = Surrogate.fit(x, np.exp(x[:, 0]), solver="lars", folds=3, name="beam")
    fitted.save(path := tmp_path / "beam.json")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        Surrogate.fit(x, x[:, 1], degree=1).save(path)
    loaded = Surrogate.load(path)
    assert (loaded.name, list(tmp_path.iterdir())) == ("beam", [path])
    np.testing.assert_array_equal(loaded.predict(x).upper, fitted.predict(x).upper)


def test_added_runs_give_the_model_of_all_the_runs_and_keep_the_guarantee_only_if_random():
    x = np.random.default_rng(0).random((50, 2))
    first, whole = (Surrogate.fit(x[:rows], np.exp(x[:rows, 0]), degree=2) for rows in (30, 50))
    added = first.add_runs(x[30:], np.exp(x[30:, 0]), exchangeable=True)
    assert added.export() == whole.export()
    assert first.add_runs(x[30:], np.exp(x[30:, 0])).predict(x).guaranteed_coverage is None


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.propagate(samples=1),
        lambda s: s.propagate(quantiles=[95]),
        lambda s: s.propagate(threshold=float("nan")),
        lambda s: s.suggest(0),
        lambda s: s.suggest(seed=-1),
        lambda s: s.export("fortran"),
        lambda s: s.validate(s.x, s.y, method="none"),
    ],
)
def test_analysis_options_that_make_no_sense_are_refused(surrogate, call):
    with pytest.raises(InputError) as refusal:
        call(surrogate)
    assert refusal.value.code == "invalid_option"


@pytest.mark.parametrize("options", [{"degree": 2}, {"folds": 3}])
def test_a_model_moves_between_the_library_and_the_service_and_answers_alike(http, tmp_path, options):
    x = np.random.default_rng(0).random((60, 2))
    y = np.column_stack([np.exp(x[:, 0] * x[:, 1]), np.abs(x[:, 0] - 0.4)])
    Surrogate.fit(x[:40], y[:40], **options).save(tmp_path / "saved.json")
    imported = http.post(
        "/surrogates/import", content=(tmp_path / "saved.json").read_bytes()
    ).raise_for_status()
    path = imported.headers["location"]
    local = Surrogate.load(http.get(f"{path}/export").content)
    assert local.export() == (tmp_path / "saved.json").read_bytes()
    new = {"x": x[40:].tolist()}
    questions = {
        "predict": new,
        "gradient": new,
        "validate": new | {"y": y[40:].tolist()},
        "propagate": {"threshold": 1.5, "samples": 500},
        "suggest": {"count": 3},
    }
    replies = {route: http.post(f"{path}/{route}", json=body).json() for route, body in questions.items()}
    for route, reply in (replies | {"statistics": http.get(f"{path}/statistics").json()}).items():
        result = getattr(local, route)(**questions.get(route, {}))
        assert reply == {"surrogate_id": imported.json()["id"]} | json.loads(dumps(result))
    assert local.export("c", joint=True) == http.get(f"{path}/export?format=c&joint=true").content


def test_a_frame_with_units_in_its_headings_and_one_of_its_rows_are_matched_by_name():
    frame = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["load [kN]", "width"])
    fitted = Surrogate.fit(frame.assign(stress=3 * frame["load [kN]"]), degree=1)
    assert fitted.predict(frame).prediction == pytest.approx(3 * frame["load [kN]"])
    assert fitted.predict(pd.Series({"width": 0.1, "load": 0.5})).prediction == pytest.approx([1.5])
    with pytest.raises(TypeError, match="signifcance"):
        fitted.predict(frame, signifcance=0.1)


def test_the_short_way_and_the_full_route_agree(http):
    path = f"/surrogates/{train(http, runs())['id']}/predict"
    for body in (
        {"x": [[1.5, 1.5]]},
        {"x": [[1.5, 3], [1.2, 1.1]], "significance": 0.2, "method": "jackknife"},
    ):
        full = http.post(path, json=body | {"variance": "coefficients"}).json()
        assert [http.post(path, json=body).json() for _ in range(3)] == [full] * 3
