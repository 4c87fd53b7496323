import csv
import io
import json

import numpy as np
import pytest

from conformal_pce import Surrogate
from tests.calls import predict, refusal, runs, train, unique_name

POINTS = [[1.2, 1.7], [1.5, 1.5], [9.0, 1.5]]
NAMED = {"inputs": ["width", "load"], "outputs": ["stress"]}


@pytest.fixture(scope="module")
def beam(http):
    return train(http, runs() | NAMED)["id"]


def test_training_answers_with_the_surrogate_and_where_it_is(http):
    marginal = {"type": "uniform", "lower": 1, "upper": 2}
    reply = http.post(
        "/surrogates", json=runs(inputs=1) | {"inputs": [{"unit": "kg", "distribution": marginal}]}
    )
    surrogate = reply.json()
    assert reply.status_code == 201
    assert http.get(reply.headers["location"]).json() == surrogate
    assert surrogate["inputs"] == [{"name": "x1", "unit": "kg", "distribution": marginal, "inferred": False}]
    expected = {
        "outputs": ["y"],
        "solver": "ols",
        "degree": 2,
        "rows": 40,
        "terms": 3,
        "version": 1,
        "warnings": [],
    }
    assert expected.items() <= surrogate.items()
    assert surrogate["min_significance"] == pytest.approx(1 / 41)
    assert 0.99 < surrogate["accuracy"]["y"]["q2"] < 1


def test_the_service_gives_the_librarys_numbers_and_the_documented_defaults(http, beam):
    expected = Surrogate.fit(runs()["x"], runs()["y"], degree=2).predict(POINTS)
    for _ in range(3):
        answer = predict(http, beam, POINTS)
        for part in ("prediction", "lower", "upper"):
            np.testing.assert_allclose(answer[part], getattr(expected, part), rtol=1e-12)
    defaults = {
        "significance": 0.05,
        "method": "jackknife+",
        "score": "absolute",
        "calibration": "leave-one-out",
    }
    assert (
        defaults | {"guaranteed_coverage": 0.9, "extrapolated": [2], "surrogate_id": beam}
    ).items() <= answer.items()


def test_other_methods_promise_nothing(http, beam):
    assert predict(http, beam, POINTS, method="jackknife")["guaranteed_coverage"] is None
    bare = predict(http, beam, POINTS, method="none", significance=1e-6)
    assert (bare["lower"], bare["upper"], bare["guaranteed_coverage"]) == (None, None, None)


def test_several_outputs_come_as_rows(http):
    body = runs()
    surrogate = train(http, body | {"y": [[y, -y] for y in body["y"]]})
    answer = predict(http, surrogate["id"], POINTS, joint=True)
    assert answer["outputs"] == ["y1", "y2"]
    np.testing.assert_allclose(np.array(answer["upper"])[:, 0], -np.array(answer["lower"])[:, 1])
    assert set(http.get(f"/surrogates/{surrogate['id']}/statistics").json()["outputs"]) == {"y1", "y2"}


@pytest.mark.parametrize(
    "x",
    [
        [1.2, 1.7],
        [{"LOAD ": 1.7, "width": 1.2}],
        {"load": [1.7], "width": [1.2]},
        {"load": 1.7, "width": 1.2},
    ],
)
def test_a_query_may_be_flat_or_keyed_by_name(http, beam, x):
    assert predict(http, beam, x)["upper"] == predict(http, beam, POINTS[:1])["upper"]


def test_matlabs_flat_lists_and_bare_values_are_understood(http):
    body = {
        "x": list(range(20)),
        "y": list(range(0, 40, 2)),
        "degree": 1.0,
        "inputs": {"name": "t"},
        "outputs": "v",
    }
    surrogate = train(http, body)
    assert predict(http, surrogate["id"], 3)["prediction"] == pytest.approx([6])
    assert predict(http, surrogate["id"], [3, 4])["prediction"] == pytest.approx([6, 8])


def test_training_rows_may_be_keyed_by_name(http, beam):
    body = runs()
    records = [{"width": width, "load": load} for width, load in body["x"]]
    surrogate = train(http, body | {"x": records, "y": {"stress": body["y"]}})
    assert surrogate["outputs"] == ["stress"]
    assert predict(http, surrogate["id"], records)["upper"] == predict(http, beam, records)["upper"]


def as_csv(body, header="width [mm],load [N],stress [MPa]"):
    return "\n".join(
        [header, *(",".join(map(repr, [*x, y])) for x, y in zip(body["x"], body["y"], strict=True))]
    )


def test_a_file_trains_the_same_model_as_a_form_or_as_the_body(http, beam):
    columns = dict(zip(["x", "load", "y"], [*zip(*runs()["x"], strict=True), runs()["y"]], strict=True))
    for request in (
        {"files": {"data": as_csv(runs())}, "data": {"degree": "2", "outputs": "stress"}},
        {"files": {"data": json.dumps(runs())}},
        {"content": as_csv(runs()), "params": {"degree": 2}},
        {"content": json.dumps(columns), "params": {"degree": 2}},
    ):
        surrogate = train(http, **request)
        assert predict(http, surrogate["id"], POINTS)["upper"] == pytest.approx(
            predict(http, beam, POINTS)["upper"]
        )


def test_the_reply_says_how_a_file_was_read(http):
    inputs = [
        {"name": "load", "distribution": {"type": "uniform", "lower": 1, "upper": 2}},
        {"name": "width"},
    ]
    surrogate = train(
        http, files={"data": as_csv(runs())}, data={"degree": "2", "inputs": json.dumps(inputs)}
    )
    assert [(i["name"], i["unit"], i["inferred"]) for i in surrogate["inputs"]] == [
        ("load", "N", False),
        ("width", "mm", True),
    ]
    assert [warning["code"] for warning in surrogate["warnings"]] == ["output_assumed"]
    assert surrogate["file"]["header_line"] == 1


def test_a_query_file_is_matched_by_name_and_its_faults_are_named_by_line(http, beam):
    path = f"/surrogates/{beam}/predict?method=jackknife+"
    assert (
        http.post(path, content="load,width\n1.7,1.2\n").json()["upper"]
        == predict(http, beam, POINTS[:1])["upper"]
    )
    assert "line 3" in refusal(http.post(path, content="load,width\n1.7,1.2\n1.5,NaN\n"))


@pytest.mark.parametrize("content_type", [None, "application/x-www-form-urlencoded", "text/plain"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_read_whatever_the_content_type_and_encoding(http, beam, content_type, encoding):
    headers = {"Content-Type": content_type} if content_type else {}
    reply = http.post(
        f"/surrogates/{beam}/predict", content=json.dumps({"x": POINTS}).encode(encoding), headers=headers
    )
    assert reply.json() == predict(http, beam, POINTS)


def test_results_that_are_null_nan_or_infinite_are_failed_runs(http):
    body = runs(name="NaN " + unique_name())
    body["y"][:3] = None, float("nan"), -float("inf")
    surrogate = train(http, content=json.dumps(body))
    assert (surrogate["rows"], surrogate["name"]) == (37, body["name"])
    assert "rows 0, 1, 2" in surrogate["warnings"][0]["message"]


def test_arrays_travel_both_ways_as_npy(http, beam):
    query = io.BytesIO()
    np.save(query, np.array(POINTS))
    expected = predict(http, beam, POINTS, significance=0.1)

    def ask(accept):
        headers = {"Content-Type": "application/x-npy", "Accept": accept}
        return http.post(
            f"/surrogates/{beam}/predict?significance=0.1", content=query.getvalue(), headers=headers
        )

    reply = ask("application/x-npy")
    assert np.load(io.BytesIO(reply.content)).T.tolist() == [
        expected[p] for p in ("prediction", "lower", "upper")
    ]
    assert (reply.headers["cpce-extrapolated-rows"], reply.headers["cpce-guaranteed-coverage"]) == (
        "1",
        "0.8",
    )
    archive = np.load(io.BytesIO(ask("application/x-npz").content))
    assert archive["extrapolated"].tolist() == [2]
    assert json.loads(archive["json"].tobytes())["warnings"] == expected["warnings"]
    refusal(ask("image/png"), 406)


def test_a_csv_reply_holds_the_numbers_and_no_formula(http):
    surrogate = train(http, runs(outputs=["=1+1"]))["id"]
    reply = http.post(
        f"/surrogates/{surrogate}/predict", json={"x": POINTS}, headers={"Accept": "text/csv, */*;q=0.1"}
    )
    header, *rows = csv.reader(io.StringIO(reply.text))
    assert not any(cell.startswith("=") for cell in header)
    assert [float(row[2]) for row in rows] == predict(http, surrogate, POINTS)["upper"]
    assert [row[3] for row in rows] == ["0", "0", "1"]


def test_a_repeated_call_answers_exactly_as_the_full_route_does(http):
    levels = {"name": "n", "distribution": {"type": "integer", "lower": 1, "upper": 4}}
    skewed = {"name": "k", "distribution": {"type": "loguniform", "lower": 1, "upper": 2}}
    x = [[row % 4 + 1, point[0]] for row, point in enumerate(runs()["x"])]
    body = runs() | {"x": x, "y": [[n * k**3, n / k] for n, k in x], "inputs": [levels, skewed]}
    path = f"/surrogates/{train(http, body)['id']}/predict"
    points = (
        [2, 1.5],
        [2, 1.5],
        [3, 1.1],
        [2.5, 1.5],
        [2, 7],
        [2, -1],
        [1e200, 1],
        [2],
        [2, "1"],
        [2, None],
        [True, 1],
    )
    for options in (
        {},
        {"significance": 0.2, "joint": True},
        {"method": "none"},
        {"significance": 0.001, "clip": True},
    ):
        for point in points:
            short = http.post(path, json={"x": [point]} | options)
            full = http.post(path, json={"x": [point], "variance": "coefficients"} | options)
            assert (short.status_code, short.json()) == (full.status_code, full.json())
        batch = http.post(path, json={"x": [[3, 1.1]] * 2} | options).json()
        single = http.post(path, json={"x": [[3, 1.1]]} | options).json()
        assert single["prediction"][0] == pytest.approx(batch["prediction"][0], rel=1e-12)
        assert options.get("method") or single["upper"][0] == pytest.approx(batch["upper"][0], rel=1e-12)
