"""An upgrade from each release, with that release's own code writing the data and making the calls."""

import json
import subprocess
from itertools import product

import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from tests.calls import await_state, predict, runs, submit, train
from tests.compatibility.releases import RELEASES, Release
from tests.compatibility.test_formats import assert_same_answer, assert_same_description
from tests.servers import Server, environment

QUERY = [[1.2, 1.7], [1.9, 1.1], [2.5, 1.5]]
REPLICATES = runs(x=runs()["x"] * 3, y=np.random.default_rng(0).random(120).tolist())
CLIENT_PROGRAM = """
import numpy as np
from conformal_pce import Client, Input, errors

x = np.random.default_rng(0).uniform(1, 2, (90, 2))
y = x[:, 0] ** 2 + x[:, 1]
inputs = [Input(name, {"type": "uniform", "lower": 1, "upper": 2}) for name in "ab"]
with Client() as client:
    assert client.design(inputs, 8, "lhs", 1).x.shape == (8, 2)
    model = client.train(x[:40], y[:40], inputs=inputs, degree=2, name="old-client")
    at = model.predict({"b": [1.5], "a": [1.2]})
    assert np.allclose([at.prediction, at.lower, at.upper], 2.94) and at.guaranteed_coverage == 0.9
    assert np.allclose(model.gradient([1.2, 1.5]).gradient, [2.4, 1])
    assert model.validate(x[40:], y[40:])["verdict"] == "pass"
    assert abs(model.propagate(3.0)["outputs"]["y"]["mean"]["value"] - 23 / 6) < 1e-3
    assert abs(model.statistics()["outputs"]["y"]["mean"] - 23 / 6) < 1e-9
    assert np.array_equal(model.data()[0], x[:40])
    new = model.suggest(3).x
    assert model.add_runs(new, new[:, 0] ** 2 + new[:, 1]).version == 2
    assert client.import_surrogate(model.export()).version == 3
    assert b"cpce_predict" in model.export("c") and b"def predict" in model.export("python")
    assert client.submit(x, y, solver="lars", folds=2).wait(120).description["rows"] == 90
    client.get("old-client@2").delete()
    assert [own.version for own in client.surrogates("old-client")] == [3, 1]
    try:
        model.predict(x, 0.001)
        raise AssertionError("too few rows were not refused")
    except errors.InputError as error:
        assert error.code == "too_few_rows"
"""


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    return Release(request.param, tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def server(release, tmp_path_factory):
    """Each release counts versions from 1, so it needs a registry to itself."""
    with Server(tmp_path_factory.mktemp("server")) as server:
        yield server


def run(command, server, folder):
    done = subprocess.run(
        command, cwd=folder, env=environment(url=server.url), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_its_registry_its_waiting_job_and_its_export_carry_over(release, database_url, tmp_path):
    keyed = {"content": json.dumps(runs(name="beam")), "headers": {"Idempotency-Key": "first"}}
    with Server(tmp_path, program=release.cpce, database_url=database_url, fit_processes=0) as old:
        stored = old.http.post("/surrogates", **keyed).json()
        answer, export = predict(old.http, "beam", QUERY), old.http.get("/surrogates/beam/export").content
        train(old.http, REPLICATES | {"name": "replicates"})
        replicated = predict(old.http, "replicates", QUERY[:1])
        grouped = submit(old.http, REPLICATES)
        same, other = submit(old.http, runs(name="waiting")), submit(old.http, runs(degree=None, folds=2))
    with Server(tmp_path, database_url=database_url) as new:
        assert_same_description(new.http.get("/surrogates/beam").json(), stored)
        assert new.http.post("/surrogates", **keyed).json()["id"] == stored["id"]
        assert new.http.post("/surrogates/import?name=copy", content=export).status_code == 201
        for job in (same, other):
            assert await_state(new.http, job, "succeeded", "failed")["state"] == "succeeded"
        if release.format_version == 1:
            # That format has no groups, so its calibration took the replicates for independent runs.
            assert replicated["guaranteed_coverage"] == 0.9
            replicated["guaranteed_coverage"] = None
        assert_same_answer(predict(new.http, "replicates", QUERY[:1]), replicated)
        made = await_state(new.http, grouped, "succeeded", "failed")["surrogate_id"]
        assert new.http.get(f"/surrogates/{made}").json()["groups"] == {"count": 40, "detected": True}
        for name in ("beam", "copy", "waiting"):
            assert_same_answer(predict(new.http, name, QUERY), answer)
        assert train(new.http, runs(seed=1, name="beam"))["version"] == 2
        new.http.put("/surrogates/beam@1/aliases/production").raise_for_status()
        assert_same_answer(predict(new.http, "beam@production", QUERY), answer)
    assert json.loads(export)["format_version"] == release.format_version
    np.testing.assert_allclose(Surrogate.load(export).predict(QUERY).upper, answer["upper"], rtol=1e-12)
    with pytest.raises(InputError, match="edited or damaged"):
        Surrogate.load(export.replace(b'"uniform"', b'"loguniform"', 1))


@pytest.mark.slow
def test_its_models_keep_their_bounds_under_every_score(release, tmp_path):
    """Least squares fits the folds of its adaptive score once it is loaded, so only this pins those."""
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 2, (60, 2))
    y = np.column_stack([x[:, 0] > 1.5, np.sin(4 * x[:, 0]) * x[:, 1]])
    inputs = [{"distribution": {"type": "uniform", "lower": 1, "upper": 2}}] * 2
    body = {"x": x.tolist(), "y": y.tolist(), "inputs": inputs, "folds": 3}
    queries = rng.uniform(0.5, 2.5, (20, 2)).tolist()
    with Server(tmp_path, program=release.cpce) as old:
        for solver, degree in (("ols", 3), ("lars", 3), ("auto", None)):
            train(old.http, body | {"name": solver, "solver": solver, "degree": degree})
            surrogate = Surrogate.load(old.http.get(f"/surrogates/{solver}/export").content)
            for score, joint in product(("absolute", "adaptive"), (False, True)):
                recorded = predict(old.http, solver, queries, score=score, joint=joint)
                answer = surrogate.predict(queries, score=score, joint=joint)
                np.testing.assert_allclose(
                    [answer.lower, answer.upper],
                    [recorded["lower"], recorded["upper"]],
                    rtol=0,
                    atol=1e-9,
                    err_msg=f"{solver}, {score}, joint={joint}",
                )


def test_its_client_works_against_this_server(release, server, tmp_path):
    run(release.python(CLIENT_PROGRAM), server, tmp_path)


@pytest.mark.slow
def test_its_command_line_works_against_this_server(release, server, tmp_path):
    header, *rows = (release.examples / "heat_sink.csv").read_text().splitlines()
    for name, own in (("first", rows[:200]), ("more", rows[200:])):
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *own]))
    (tmp_path / "query.csv").write_bytes((release.examples / "heat_sink_query.csv").read_bytes())
    (tmp_path / "inputs.json").write_bytes((release.examples / "heat_sink.json").read_bytes())
    for command, expected in [
        ("train first.csv --name old-cli --degree 2", "200 runs"),
        ("show old-cli", "resistance"),
        ("predict old-cli query.csv", "resistance_upper,extrapolated\n0."),
        ("validate old-cli more.csv", "PASS"),
        ("propagate old-cli --threshold 1", "P(above 1)"),
        ("design inputs.json -n 3", "length,fin_gap"),
        ("suggest old-cli -n 2", "length,fin_gap"),
        ("add-runs old-cli more.csv --exchangeable", "300 runs"),
        ("export old-cli -o saved.json", ""),
        ("import saved.json", "old-cli@3"),
        ("delete old-cli@1", "Deleted old-cli@1"),
        ("list old-cli", "300"),
    ]:
        assert expected in run([*release.cpce, *command.split()], server, tmp_path)
