"""The client against a real server."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import conformal_pce.client
from conformal_pce import Client, Input, Surrogate, errors
from conformal_pce.client.documents import notices
from tests.analysis.models import UNIT, points, simulate
from tests.calls import slow_runs, unique_name

X, QUERY = points(40, 0), points(30, 1)
INPUTS = [Input("a", UNIT, "mm"), {"name": "b", "distribution": UNIT}]


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, api_key="") as connected:
        yield connected


@pytest.fixture(scope="module")
def model(client):
    return client.train(X, simulate(X), inputs=INPUTS, outputs=["u", "v"], degree=np.int64(3))


def test_the_public_face_is_small_and_loads_no_server_code():
    assert len(conformal_pce.client.__all__) == 7
    script = "import sys; from conformal_pce import Client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    heavy = {"scipy", "fastapi", "pydantic", "sqlalchemy", "orjson", "msgspec", "conformal_pce.server"}
    assert not heavy & set(loaded.split())


def test_results_are_those_of_the_library(model):
    local = Surrogate.fit(
        X, simulate(X), inputs=[Input("a", UNIT), Input("b", UNIT)], outputs=["u", "v"], degree=3
    )
    for call in (
        lambda m: m.predict(QUERY * 1.1, 0.1, joint=True, score="normalized"),
        lambda m: m.predict(QUERY[0], method="none"),
        lambda m: m.gradient(QUERY),
    ):
        remote = call(model)
        for name, expected in vars(call(local)).items():
            numeric = isinstance(expected, np.ndarray) or name == "score_scale"
            assert getattr(remote, name) == (pytest.approx(expected) if numeric else expected), name


def test_named_columns_go_by_name_in_every_container(model):
    frame, expected = pd.DataFrame({"b": QUERY[:, 1], "a": QUERY[:, 0]}), model.predict(QUERY).upper
    for x in (
        frame,
        frame.assign(label="text"),
        frame.to_dict("list"),
        frame.to_dict("records"),
        frame.to_records(index=False),
        frame.to_csv(index=False).encode(),
        pd.DataFrame(QUERY),
        np.asfortranarray(QUERY),
    ):
        assert np.array_equal(model.predict(x).upper, expected)
    for row in (frame.iloc[3], dict(frame.iloc[3])):
        assert model.predict(row).upper[0] == pytest.approx(expected[3])


def test_frames_and_files_train_with_their_names(client, tmp_path):
    frame = pd.DataFrame({"stress": simulate(X)[:, 0], "width [mm]": X[:, 0], "höhe": X[:, 1]})
    frame.loc[3, "stress"] = np.nan
    frame.to_csv(tmp_path / "runs.csv", index=False)
    for about in (
        client.train(frame, outputs=["stress"], degree=2).description,
        client.train(frame.drop(columns="stress"), frame["stress"], degree=2).description,
        client.train(tmp_path / "runs.csv", outputs=["stress"], degree=2).description,
    ):
        assert [(i["name"], i["unit"]) for i in about["inputs"]] == [("width", "mm"), ("höhe", None)]
        assert (about["outputs"], about["rows"]) == (["stress"], 39)


def test_masked_and_missing_results_are_failed_runs(client):
    masked = np.ma.masked_array(X[:, 0], np.arange(40) < 2)
    for y in (masked, masked.tolist(), pd.Series(masked.tolist(), dtype="Float64")):
        assert client.train(X, y, degree=1).description["rows"] == 38


def test_reports_and_the_design_loop(client, model):
    design = client.design(INPUTS, 100, seed=3)
    assert (design.inputs, design.x.shape, design.seed) == (("a", "b"), (100, 2), 3)
    assert model.validate(design.x, simulate(design.x))["verdict"] == "pass"
    assert model.propagate({"u": 1.2}, samples=500)["outputs"]["u"]["exceedance"]["threshold"] == 1.2
    assert set(model.statistics()["outputs"]) == {"u", "v"}
    x = model.suggest(3).x
    assert np.array_equal(model.add_runs(x, simulate(x)).data()[0], np.vstack([X, x]))


def test_a_handle_keeps_its_version_whatever_the_name(client):
    name = f"a b?#%2F é {unique_name()}"
    first, second = (client.train(X, X[:, 0] + n, name=name, degree=1) for n in range(2))
    assert [found.id for found in client.surrogates(name)] == [second.id, first.id]
    assert client.get(f"{name}@1").id == first.id
    first.delete()
    assert client.get(name).id == second.id


def test_a_queued_fit_reports_progress_and_is_found_again(client):
    seen = []
    assert client.train(X, X[:, 0], solver="lars", folds=2, progress=seen.append).description["rows"] == 40
    assert (len(seen) > 1, seen[-1]) == (True, 1)
    job = client.submit(X, X[:, 0], degree=1)
    assert client.job(job.id).wait().id == job.status()["surrogate_id"]


def test_waiting_can_time_out_and_a_cancelled_fit_says_so(client):
    job = client.submit(**slow_runs())
    with pytest.raises(errors.UnavailableError, match=job.id):
        job.wait(timeout=0)
    job.cancel()
    with pytest.raises(errors.ConflictError, match="cancelled"):
        job.wait()


def test_an_export_imports_as_the_same_model(client, model):
    exported = model.export()
    copy = client.import_surrogate(exported, name := unique_name())
    assert (copy.name, isinstance(json.loads(exported), dict)) == (name, True)
    assert np.array_equal(copy.predict(QUERY).upper, model.predict(QUERY).upper)
    assert model.export("python", 0.1, joint=True) != model.export("python")


@pytest.mark.parametrize(
    ("call", "kind", "code"),
    [
        (lambda c, m: c.get("no such model"), errors.NotFoundError, "surrogate_not_found"),
        (lambda c, m: c.get(f"{m.id}/data"), errors.NotFoundError, "surrogate_not_found"),
        (lambda c, m: c.train("no such file.csv"), errors.InputError, "unreadable_file"),
        (lambda c, m: c.train(X, X[:, 0], degre=2), errors.InputError, "unknown_field"),
        (lambda c, m: m.predict([[1, 2], [3]]), errors.InputError, "ragged_rows"),
        (lambda c, m: m.predict([[1, 2j]]), errors.InputError, "not_a_number"),
        (lambda c, m: m.predict([[1, None]]), errors.InputError, "not_finite"),
        (lambda c, m: m.predict({"a": [1], "c": [2]}), errors.InputError, "missing_column"),
        (lambda c, m: m.predict({"a [m]": [1], "b": [2]}), errors.InputError, "unit_mismatch"),
        (lambda c, m: m.predict(pd.DataFrame(X, columns=["a", "a"])), errors.InputError, "duplicate_column"),
        (lambda c, m: m.propagate(samples=10**9), errors.LimitError, "limit_query_rows"),
    ],
)
def test_errors_are_typed_and_keep_their_code(client, model, call, kind, code):
    with pytest.raises(kind) as raised:
        call(client, model)
    assert raised.value.code == code


def test_warnings_keep_their_severity_and_facts(client):
    y = simulate(X)[:, 0]
    y[:2] = -777
    local = Surrogate.fit(X, y, degree=2)
    remote = client.train(X, y, degree=2)
    assert notices(remote.description["warnings"]) == local.warnings
    assert {"failed_values": [-777]} in [notice.remedy for notice in local.warnings]
    outside = [[0.5, 0.5], [9, 0.5]]
    assert remote.predict(outside).warnings == local.predict(outside).warnings


def test_an_error_keeps_its_facts(client):
    with pytest.raises(errors.InputError) as refused:
        client.train(X, np.arange(40) - 1.5, outputs=[{"name": "gap", "lower": 0}], degree=1)
    assert refused.value.rows == (0, 1)
    assert refused.value.outputs == ("gap",)


def test_a_warning_with_no_severity_gets_the_usual_one():
    codes = ("output_assumed", "extrapolation", "from_a_newer_release")
    read = notices([{"code": code, "message": "As an older server says it."} for code in codes])
    assert [notice.severity for notice in read] == ["note", "caution", "caution"]
    assert [notice.facts for notice in read] == [{}, {}, {}]
    (stated,) = notices([{"code": "output_assumed", "message": "Unusual.", "severity": "caution"}])
    assert stated.severity == "caution"
