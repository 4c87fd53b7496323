"""The analyses over HTTP. tests/analysis checks their figures."""

import io
import json

import numpy as np
import pytest

from conformal_pce import Client
from conformal_pce.server.http.replies import dumps
from tests.analysis.models import part
from tests.calls import refusal, runs, train

LIMITS = {"sag": {"upper": 4}}
NEW = {name: runs(200, seed=1)[name] for name in "xy"}


@pytest.fixture(scope="module")
def path(http):
    return f"/surrogates/{train(http, runs(60, inputs=2, outputs=['stress']))['id']}"


def test_validation_reads_a_file_as_it_reads_arrays(http, path):
    table = "stress;x2;x1\n" + "".join(f"{y};{b};{a}\n" for (a, b), y in zip(NEW["x"], NEW["y"], strict=True))
    from_file = http.post(f"{path}/validate", files={"data": table}, data={"significance": "0.1"}).json()
    from_arrays = http.post(f"{path}/validate", json=NEW | {"significance": 0.1}).json()
    assert from_file["outputs"] == from_arrays["outputs"]
    assert (from_file["verdict"], from_file["nominal_coverage"]) == ("pass", 0.9)


def test_validation_flags_shifted_results(http, path):
    report = http.post(f"{path}/validate", json=NEW | {"y": [y * 1.1 for y in NEW["y"]]}).json()
    assert report["verdict"] == report["outputs"]["stress"]["verdict"] == "fail"


def test_gradients_are_the_same_in_every_format(http, path):
    def ask(accept):
        return http.post(f"{path}/gradient", json={"x": [[1.5, 1.5], [9, 1.5]]}, headers={"Accept": accept})

    expected, table = ask("application/json").json(), ask("text/csv")
    assert expected["gradient"][0] == pytest.approx([np.exp(1.5) / 1.5, -np.exp(1.5) / 1.5**2], rel=0.2)
    assert np.load(io.BytesIO(ask("application/x-npy").content)).tolist() == expected["gradient"]
    assert np.load(io.BytesIO(ask("application/x-npz").content))["gradient"].tolist() == expected["gradient"]
    heading, _, last = table.text.splitlines()
    assert heading == "d(stress)/d(x1),d(stress)/d(x2),extrapolated"
    assert json.loads(f"[{last}]") == [*expected["gradient"][1], 1]
    assert table.headers["cpce-warnings"] == "extrapolation,far_beyond_results"


def test_propagation_takes_its_fields_from_the_query_too(http, path):
    fields = {"threshold": {"stress": 3}, "quantiles": [0.1, 0.9], "samples": 500, "seed": 7}
    in_query = http.post(f"{path}/propagate?threshold=3&quantiles=0.1,0.9&samples=500&seed=7").json()
    assert in_query == http.post(f"{path}/propagate", json=fields).json()
    assert 0 < in_query["outputs"]["stress"]["exceedance"]["probability"] < 1
    assert http.post(f"{path}/propagate").json()["outputs"]["stress"]["exceedance"] is None


@pytest.mark.parametrize(
    ("route", "body", "code", "named"),
    [
        ("validate", {"x": [[1, 1]]}, "missing_field", "`y`"),
        ("validate", {"x": [[1, 1]], "y": [1, 2]}, "length_mismatch", "rows"),
        ("validate", {"x": [[1, 1]], "y": [None]}, "no_results", "stress"),
        ("validate", {"x": [[1, None]], "y": [1]}, "not_finite", "x2"),
        ("validate", {"x": [[1e150, 1]], "y": [1]}, "overflow", "units"),
        ("validate", NEW | {"significance": 0.001}, "too_few_rows", "999"),
        ("gradient", {"x": [[1, 1, 1]]}, "wrong_width", "2"),
        ("gradient", {"x": [[1, 1]], "significance": 0.1}, "unknown_field", "significance"),
        ("propagate", {"samples": 10**12}, "limit_query_rows", "samples"),
        ("propagate", {"samples": 1}, "invalid_field", "samples"),
        ("propagate", {"bins": 10**9}, "invalid_field", "bins"),
        ("propagate", {"quantiles": [0.5, 95]}, "invalid_field", "quantiles[1]"),
        ("propagate", {"threshold": "high"}, "invalid_field", "`threshold`: it should be a number"),
        ("propagate", {"threshold": {"strain": 1}}, "unknown_output", "strain"),
        ("propagate", {"seed": -1}, "invalid_field", "seed"),
        ("propagate", {"significance": 95}, "invalid_significance", "0.05"),
        ("propagate", {"limits": {"stress": {"max": 1}}}, "invalid_field", '"upper": 0.4'),
        ("propagate", {"limits": {"stress": 1}}, "invalid_field", "limits.stress"),
        ("propagate", {"inputs": {"x1": [1, 2]}}, "invalid_field", "a number, a level or a distribution"),
        ("propagate", {"correlations": [["x1", "x2"]]}, "invalid_field", "correlations[0]"),
        ("propagate", {"inputs": {"x1": {"mean": 1, "std": 1}}}, "invalid_distribution", "type is missing"),
        ("optimize", {}, "invalid_option", "`minimize`"),
        ("optimize", {"minimize": "stress", "inputs": {"x1": 50}}, "outside_runs", "x1"),
        ("infer", {}, "missing_field", "observations"),
        ("infer", {"observations": {"stress": {"value": 1}}}, "invalid_field", "a value and a std"),
        ("suggest", {"minimize": "strain"}, "unknown_output", "strain"),
    ],
)
def test_bad_input_is_refused_by_name(http, path, route, body, code, named):
    assert named in refusal(http.post(f"{path}/{route}", json=body), 422, code)


@pytest.mark.parametrize(
    ("route", "question"),
    [
        ("propagate", {"inputs": {"material": "wood", "ribs": 3}, "limits": LIMITS, "sensitivity": True}),
        ("propagate", {"correlations": [["width", "ribs", -1]], "limits": {"sag": {"lower": 0}}}),
        ("optimize", {"minimize": "mass", "limits": LIMITS, "count": 2, "method": "none"}),
        ("infer", {"observations": {"sag": {"value": 4, "std": 1}}, "inputs": {"ribs": 2}, "samples": 5}),
        ("suggest", {"maximize": "mass", "limits": LIMITS, "count": 2}),
    ],
)
def test_the_service_and_the_client_answer_as_the_library_does(server, route, question):
    expected = json.loads(dumps(getattr(part("ols"), route)(**question)))
    with Client(server.url) as client:
        remote = client.import_surrogate(part("ols").export())
        found = json.loads(dumps(getattr(remote, route)(**question)))
    reply = server.http.post(f"/surrogates/{remote.id}/{route}", json=question).json()
    assert reply == expected | {"surrogate_id": remote.id} == found | {"surrogate_id": remote.id}
