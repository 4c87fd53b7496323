"""UM-Bridge through its real Python client, and what the other clients are known to send."""

import json

import numpy as np
import pytest
import umbridge

from tests.calls import predict, refusal, runs, train, unique_name
from tests.servers import Server

POINT = [1.2, 1.5, 1.8]


def two_outputs(**fields):
    x = runs(30, inputs=3)["x"]
    return {"x": x, "y": [[np.exp(a) / c, a * b] for a, b, c in x], "name": unique_name()} | fields


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def name(http):
    return train(http, two_outputs(degree=2))["name"]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("guarded"), api_keys="full", read_only_keys="look") as server:
        train(server.http, two_outputs(degree=2, name="part"), headers={"Authorization": "Bearer full"})
        yield server


def fault(reply, status=400):
    assert reply.status_code == status, reply.text
    assert list(reply.json()) == ["error"]
    assert list(reply.json()["error"]) == ["type", "message"]
    return reply.json()["error"]["type"]


@pytest.mark.parametrize("options", [{"degree": 2}, {"solver": "lars", "folds": 2}, {"folds": 2}])
def test_the_python_client_evaluates_and_differentiates(server, http, options):
    name = train(http, two_outputs(**options))["name"]
    model = umbridge.HTTPModel(server.url, name)
    jacobian = np.array(http.post(f"/surrogates/{name}/gradient", json={"x": POINT}).json()["gradient"][0])
    assert (model.get_input_sizes(), model.get_output_sizes()) == ([3], [2])
    assert model([POINT]) == predict(http, name, POINT, method="none")["prediction"]
    assert model.gradient(0, 0, [POINT], [2, -1]) == pytest.approx([2, -1] @ jacobian)
    assert model.apply_jacobian(0, 0, [POINT], [1, 0, 3]) == pytest.approx(jacobian @ [1, 0, 3])
    assert not model.supports_apply_hessian()


@pytest.mark.parametrize("credentials", ["any:look", "full:"])
def test_the_python_client_sends_a_key_in_its_url(guarded, credentials):
    model = umbridge.HTTPModel(guarded.url.replace("//", f"//{credentials}@"), "part")
    assert model([POINT])[0][1] == pytest.approx(1.8)
    assert model.gradient(0, 0, [POINT], [0, 1]) == pytest.approx([1.5, 1.2, 0], abs=1e-9)


def test_a_missing_key_takes_the_protocols_shape(guarded):
    for reply in (guarded.http.get("/Info"), guarded.http.post("/Evaluate", json={}, auth=("a", "wrong"))):
        assert fault(reply, 401) == "InvalidInput"
        assert reply.headers["www-authenticate"].startswith("Basic")


def test_a_read_only_key_may_ask_anything_but_add_no_runs(guarded):
    def post(path, body):
        return guarded.http.post(path, json=body, auth=("", "look"))

    rows, marginal = {"x": [POINT], "y": [[1, 2]]}, {"type": "exponential", "rate": 1}
    bodies = {
        "validate": rows,
        "gradient": {"x": POINT},
        "propagate": {"samples": 9},
        "suggest": {"count": 1},
    }
    assert {post(f"/surrogates/part/{route}", body).status_code for route, body in bodies.items()} == {200}
    assert post("/designs", {"inputs": {"distribution": marginal}, "count": 1}).status_code == 200
    refusal(post("/surrogates/part/runs", rows), 403, "read_only_key")


@pytest.mark.parametrize(
    ("config", "parts"),
    [
        ({"bounds": True}, ["prediction", "lower", "upper"]),
        ({"significance": 0.2}, ["prediction", "lower", "upper"]),
        ({"bounds": "upper", "significance": 0.2, "joint": True}, ["upper"]),
        ({"bounds": "lower"}, ["lower"]),
    ],
)
def test_config_chooses_the_bounds_in_the_one_vector(server, http, name, config, parts):
    model = umbridge.HTTPModel(server.url, name)
    expected = predict(http, name, POINT, **{field: v for field, v in config.items() if field != "bounds"})
    assert model([POINT], config) == [[value for part in parts for value in expected[part][0]]]
    assert model.get_output_sizes(config) == [2 * len(parts)]


def test_config_pins_a_version(server, http):
    name = train(http, runs(name=unique_name()))["name"]
    train(http, runs(inputs=3, name=name))
    model = umbridge.HTTPModel(server.url, name)
    assert (model.get_input_sizes(), model.get_input_sizes({"version": 1})) == ([3], [2])


def test_info_has_a_number_for_its_version_and_no_other_keys(http, name):
    unnamed, info = train(http, runs())["id"], http.get("/Info").json()
    assert (list(info), info["protocolVersion"]) == (["protocolVersion", "models"], 1.0)
    assert {name, unnamed} <= set(info["models"])


@pytest.mark.parametrize("config", [None, [], {}])
@pytest.mark.parametrize("headers", [{}, {"Content-Type": "text/plain"}])
def test_other_clients_habits_are_understood(http, config, headers):
    """MATLAB writes a vector of one as a bare number."""
    name = train(http, runs(inputs=1, name=unique_name()))["name"]
    body = {"name": name, "input": [1.5], "sens": 2, "inWrt": 0.0, "outWrt": 0, "config": config}
    reply = http.post("/Gradient", content=json.dumps(body), headers=headers).json()
    assert reply == {"output": [pytest.approx(2 * np.exp(1.5) * 0.5 / 1.5**2, rel=0.05)]}


@pytest.mark.parametrize(
    ("path", "change", "kind"),
    [
        ("/Evaluate", {"name": "no such model", "input": []}, "ModelNotFound"),
        ("/Evaluate", {"config": {"version": 99}}, "ModelNotFound"),
        ("/Evaluate", {"input": [[1, 2]]}, "InvalidInput"),
        ("/Evaluate", {"input": POINT}, "InvalidInput"),
        ("/Evaluate", {"input": [[1, 2, float("nan")]]}, "InvalidInput"),
        ("/Evaluate", {"config": {"signifcance": 0.1}}, "InvalidInput"),
        ("/Evaluate", {"config": {"bounds": True, "method": "none"}}, "InvalidInput"),
        ("/Evaluate", {"config": {"extrapolate": False}, "input": [[9, 9, 9]]}, "InvalidInput"),
        ("/Gradient", {"sens": [1]}, "InvalidInput"),
        ("/Gradient", {"sens": [1, 1], "outWrt": 1}, "InvalidInput"),
        ("/Gradient", {"sens": [1e308, 1e308]}, "InvalidInput"),
        ("/ApplyJacobian", {"vec": POINT, "config": {"bounds": "upper"}}, "UnsupportedFeature"),
        ("/ApplyHessian", {}, "UnsupportedFeature"),
    ],
)
def test_every_failure_takes_the_protocols_shape(http, name, path, change, kind):
    assert fault(http.post(path, content=json.dumps({"name": name, "input": [POINT]} | change))) == kind


def test_failures_before_the_route_take_it_too(http):
    assert fault(http.post("/Evaluate", content="{oops")) == "InvalidInput"
    assert fault(http.get("/Evaluate"), 405) == "InvalidInput"
    assert fault(http.get("/Info", headers={"Origin": "http://127.0.0.1:1"}), 403) == "InvalidInput"


def test_matlabs_default_indices_are_refused_with_the_right_call(http):
    name = train(http, runs(name=unique_name()))["name"]
    body = {"name": name, "input": [[1.5, 1.5]], "config": {}}
    for path, vector in (("/Gradient", {"sens": 1}), ("/ApplyJacobian", {"vec": [1, 0]})):
        refused = http.post(path, json=body | vector | {"inWrt": 1, "outWrt": 1})
        assert "pass 0, 0" in refused.json()["error"]["message"]
        assert http.post(path, json=body | vector | {"inWrt": 0, "outWrt": 0}).json()["output"]
