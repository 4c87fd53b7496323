"""What the pages are sent, against plain references. These need no browser."""

import numpy as np
import pytest

from tests import designs
from tests.calls import predict, refusal, runs, train
from tests.server.web.visits import csv


def fetch(http, stored, what, **query):
    reply = http.get(f"/ui/api/surrogates/{stored['id']}/{what}", params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_pages_allow_no_inline_code_and_stay_out_of_the_api_document(http):
    for path in ("/", "/ui/train", "/docs", "/ui/surrogates/absent"):
        policy = http.get(path).headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
    paths = http.get("/openapi.json").json()["paths"]
    assert not [path for path in paths if path == "/" or path.startswith("/ui")]


def test_parity_shows_real_refits_without_each_run(http):
    body = runs(30, inputs=2, degree=1)
    parity = fetch(http, train(http, body), "parity", output=0, significance=0.2)
    design, y = np.column_stack([np.ones(30), body["x"]]), np.array(body["y"])
    held_out = [design[m] @ np.linalg.lstsq(np.delete(design, m, 0), np.delete(y, m))[0] for m in range(30)]
    assert np.allclose(parity["predicted"], held_out)
    # The rank is ceil(0.8 * 31) = 25.
    assert (parity["inside"], parity["missed"]) == (25, sorted(np.argsort(np.abs(y - held_out))[25:]))


def test_thinning_keeps_the_worst_run(http):
    body = runs(5000)
    body["y"][1234] += 0.5
    parity = fetch(http, train(http, body), "parity", output=0, significance=0.05)
    assert len(parity["actual"]) < 1100
    assert parity["actual"].index(body["y"][1234]) in parity["missed"]


def test_widths_are_those_of_the_api(http):
    body = runs(60)
    stored = train(http, body | {"y": [[y, 100 * y**2] for y in body["y"]]})
    widths = fetch(http, stored, "widths", output=1)
    assert widths["significance"][0] == 0.02
    for significance, median in zip(widths["significance"], widths["median"], strict=True):
        at = predict(http, stored["id"], runs(400, seed=1)["x"], significance=significance)
        assert median == pytest.approx(np.median(np.subtract(at["upper"], at["lower"])[:, 1]), rel=0.02)
    refusal(http.get(f"/ui/api/surrogates/{stored['id']}/widths?output=2"), 404, "unknown_output")


def test_sliders_stay_among_the_runs_and_start_where_tied_inputs_agree(http):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 1, (2, 90))
    x = np.column_stack(
        [a, b, a + b, 10 ** rng.uniform(-9, -3, 90), rng.choice([2, 3, 7], 90), np.full(90, 4)]
    )
    stored = train(http, {"x": x.tolist(), "y": (a * b).tolist(), "degree": 1})
    sliders = fetch(http, stored, "sliders")
    for slider, column in zip(sliders, x.T, strict=True):
        assert column.min() <= min(slider["stops"]) <= slider["start"] <= max(slider["stops"]) <= column.max()
    assert (sliders[3]["log"], sliders[4]["stops"], sliders[5]["stops"]) == (True, [2, 3, 7], [4])
    assert predict(http, stored["id"], [[slider["start"] for slider in sliders]])["extrapolated"] == []


@pytest.mark.parametrize("headings", [["t", "column 1", "Column2", "1"], ["a", "", "A", "b"], []])
def test_a_previewed_column_is_the_one_that_its_reference_trains_on(http, headings):
    table = np.random.default_rng(0).uniform(1, 2, (20, 4))
    files = {"data": csv(headings, table)}
    references = [
        column["reference"] for column in http.post("/ui/api/preview", files=files).json()["columns"]
    ]
    chosen = {
        "inputs": [references[3], references[1]],
        "outputs": [references[2], references[0]],
        "degree": 1,
    }
    fitted = http.get(f"/surrogates/{train(http, files=files, data=chosen)['id']}/data").json()
    assert np.allclose(np.hstack([fitted["x"], fitted["y"]]), table[:, [3, 1, 2, 0]])


def test_a_table_with_a_bad_cell_is_previewed_in_the_roles_that_training_would_give(http):
    a, b = np.random.default_rng(0).uniform(1, 3, (2, 48))
    text = "a,b,y,feasible\n" + "".join(f"{p},{q},{p * q},{p * q < 3}\n" for p, q in zip(a, b, strict=True))
    sound, faulty = (
        http.post("/ui/api/preview", files={"data": own.encode()}).json()
        for own in (text, text.replace(str(a[5]), "<1"))
    )
    assert sound["refusal"] is None and faulty["refusal"]["code"] == "not_a_number"
    for reply in (sound, faulty):
        assert [column["role"] for column in reply["columns"]] == ["input", "input", "output", "skipped"]


def test_a_sweep_keeps_the_verdict_on_its_point_apart_from_that_on_its_rows(http):
    body = runs(60)
    stored = train(http, body | {"y": [[y, y**2, 1 / y] for y in body["y"]]})
    path, rows = f"/ui/api/surrogates/{stored['id']}/sweep", [[1.2, 1.5], [9, 1.5]]
    asked = {"x": [*rows, [1.5, 1.5]], "outputs": [2, 0], "significance": 0.1}
    found, expected = http.post(path, json=asked).json(), predict(http, stored["id"], rows, significance=0.1)
    assert np.array_equal(found["upper"], np.array(expected["upper"]).T[[2, 0]])
    assert found["warnings"] == expected["warnings"] != []
    assert found["here"]["warnings"] == [] and found["here"]["guaranteed_coverage"] > 0
    refusal(http.post(path, json=asked | {"outputs": [3]}))
    refusal(http.post(path, json=asked | {"x": [[1.5]]}))


def test_rounded_runs_of_known_groups_are_checked_as_they_are_validated(http):
    rng = np.random.default_rng(0)
    x = designs.sweeps(rng, 30, 6, 3) + 1
    more = np.column_stack([rng.uniform(1.1, 1.9, 60), x[::3, 1:]])
    y, results = (own[:, 0] + np.sin(9 * own[:, 1] * own[:, 2]) for own in (x, more))
    path = f"/surrogates/{train(http, {'x': x.tolist(), 'y': y.tolist(), 'degree': 5})['id']}"
    asked = {"x": more.round(6).tolist(), "y": results.tolist()}
    checks = http.post(f"/ui/api{path}/checks", json=asked).json()
    width = http.post(f"{path}/validate", json=asked).json()["outputs"]["y"]["mean_width"]
    assert np.subtract(checks["upper"], checks["lower"]).mean() == pytest.approx(width)
