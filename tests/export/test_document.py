import copy
import hashlib
import json
import random

import numpy as np
import pytest

from conformal_pce import InputError, Surrogate
from conformal_pce.models.snapshot import FORMAT_VERSION
from tests.calls import predict, refusal, runs, train, unique_name
from tests.export.models import queries
from tests.servers import Server


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("elsewhere")) as server:
        yield server.http


def exported(http, reference):
    return http.get(f"/surrogates/{reference}/export?format=json").raise_for_status().content


def test_an_export_round_trips_exactly_through_another_registry(http, elsewhere, trained):
    case, original = trained
    document = exported(http, original["id"])
    reformatted = json.dumps(json.loads(document), indent=1, sort_keys=True)
    imported = elsewhere.post("/surrogates/import", content=reformatted).raise_for_status().json()
    assert {key for key in original if original[key] != imported[key]} == {"id", "created_at"}
    assert json.loads(exported(elsewhere, imported["id"])) == json.loads(document)
    for choice in ({}, {"score": "adaptive", "joint": True}):
        here = predict(http, original["id"], queries(case).tolist(), **choice)
        there = predict(elsewhere, imported["id"], queries(case).tolist(), **choice)
        assert here == there | {"surrogate_id": original["id"]}


def test_an_import_is_the_next_version_of_its_own_name_or_of_another(http):
    name, other = unique_name(), unique_name()
    document = exported(http, train(http, runs(name=name))["id"])
    again = http.post("/surrogates/import", content=document).json()
    renamed = http.post("/surrogates/import", files={"data": document}, data={"name": other}).json()
    assert [(s["name"], s["version"]) for s in (again, renamed)] == [(name, 2), (other, 1)]


def test_an_edited_truncated_or_newer_export_is_refused(http):
    text = exported(http, train(http, runs())["id"])
    edited = json.loads(text)
    edited["arrays"]["model.residuals"]["values"][0] /= 2
    assert "checksum" in refusal(http.post("/surrogates/import", json=edited))
    edited = json.loads(text)
    edited["surrogate"]["inputs"][0]["distribution"]["upper"] = 5
    assert "checksum" in refusal(http.post("/surrogates/import", json=edited))
    refusal(http.post("/surrogates/import", json=edited | {"format_version": 99}), code="format_too_new")
    for body in (text[:-9], b"", b"[]", json.dumps(runs())):
        refusal(http.post("/surrogates/import", content=body))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"uniform"', '"loguniform"'),
        ('"x1"', '"width"'),
        ('"mm"', '"m"'),
        (f'"format_version":{FORMAT_VERSION}', '"format_version":1'),
    ],
)
def test_an_export_whose_text_was_edited_is_refused(http, old, new):
    text = exported(http, train(http, runs() | {"inputs": [{"unit": "mm"}, {}]})["id"]).decode()
    assert old in text
    assert "checksum" in refusal(http.post("/surrogates/import", content=text.replace(old, new, 1)))


def places(value):
    for key in value if isinstance(value, dict) else range(min(len(value), 3)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def numbers(value):
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list):
        return [number for item in value for number in numbers(item)]
    return [value] if isinstance(value, int | float) else []


def zeroed(value):
    if isinstance(value, dict):
        return {key: zeroed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [zeroed(item) for item in value]
    return 0 if isinstance(value, int | float) else value


def with_checksum(document):
    """Sign the damage, by the documented rule, so that the checks behind the checksum are reached."""
    try:
        arrays = {key: array["values"] for key, array in document["arrays"].items()}
    except (TypeError, AttributeError, KeyError):
        return document
    doubles = np.array(numbers([document["surrogate"], arrays]), "<f8") + 0.0
    checksum = hashlib.sha256(doubles.tobytes()).hexdigest()
    if document["format_version"] != 1:
        shapes = {key: [array["type"], array["shape"]] for key, array in document["arrays"].items()}
        outline = json.dumps([zeroed(document["surrogate"]), shapes], sort_keys=True, separators=(",", ":"))
        checksum = hashlib.sha256((outline + checksum).encode()).hexdigest()
    return document | {"checksum": checksum}


@pytest.mark.slow
def test_no_damage_to_a_document_makes_the_server_fail(http, trained):
    case, original = trained
    document, rng = json.loads(exported(http, original["id"])), random.Random(0)
    assert with_checksum(document) == document
    statuses = set()
    for _ in range(25):
        damaged = copy.deepcopy(document)
        container, key = rng.choice(list(places(damaged)))
        container[key] = rng.choice([None, -1, 0, 7, 10**12, 1e300, 1e-300, "text", [], {}, True])
        reply = http.post("/surrogates/import", json=with_checksum(damaged))
        statuses.add(reply.status_code)
        if reply.is_success:
            path = reply.headers["location"]
            statuses.add(http.post(f"{path}/predict", json={"x": queries(case).tolist()}).status_code)
            statuses.add(http.get(f"{path}/export?format=c").status_code)
    assert 422 in statuses
    assert max(statuses) < 500


@pytest.mark.parametrize("value", [None, -1, "text", [], [[]], [[{}]] * 4, {}])
def test_a_damaged_model_in_an_earlier_format_is_refused(value):
    x = np.random.default_rng(0).random((12, 1))
    document = json.loads(Surrogate.fit(x, x[:, 0] ** 2, solver="lars", degree=2, folds=2).export())
    del document["surrogate"]["format_version"], document["surrogate"]["model"]["constants"]
    for [header] in document["surrogate"]["model"]["members"]:
        del header["expansion"]
    document["format_version"] = 3
    Surrogate.load(json.dumps(with_checksum(document)).encode())

    for field in ("kind", "members", "degree", "modes", "anchors"):
        damaged = copy.deepcopy(document)
        model = damaged["surrogate"]["model"]
        container = model if field in model else model["members"][0][0]
        if container.get(field) == value:
            continue
        container[field] = value
        with pytest.raises(InputError, match="not a valid"):
            Surrogate.load(json.dumps(with_checksum(damaged)).encode())


def edited(document, key, place, value):
    values = list(document["arrays"][key]["values"])
    values[place] = value
    arrays = document["arrays"] | {key: document["arrays"][key] | {"values": values}}
    return with_checksum(document | {"arrays": arrays})


@pytest.mark.slow
def test_an_absurd_number_in_any_array_is_refused(http, trained):
    document, rng = json.loads(exported(http, trained[1]["id"])), random.Random(0)
    for key, array in document["arrays"].items():
        if array["type"] == "float64" and array["values"] and key != "x":
            damaged = edited(document, key, rng.randrange(len(array["values"])), rng.choice([1e300, -1e100]))
            assert http.post("/surrogates/import", json=damaged).status_code == 422, key


@pytest.mark.parametrize(("place", "value"), [(1, 1e300), (-1, 1e300), (-1, 1e-300), (2, 50.0)])
def test_a_triangle_that_does_not_belong_to_the_runs_is_refused(http, place, value):
    document = json.loads(exported(http, train(http, runs())["id"]))
    damaged = edited(document, "model.triangle", place, value)
    assert "triangle" in refusal(http.post("/surrogates/import", json=damaged), code="invalid_model")


@pytest.mark.parametrize(
    "options", [{"degree": 6}, {"solver": "lars", "degree": 4, "folds": 3}, {"folds": 3}]
)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-120, 1e120), (1e120, 1e-120)])
def test_a_sound_model_in_extreme_units_with_a_remote_run_is_taken(options, x_unit, y_unit, tmp_path):
    x = np.random.default_rng(0).random((40, 2))
    y = np.column_stack([np.exp(3 * x[:, 0] * x[:, 1]), np.arange(40) == 7])
    x[0, 0] = 1e4
    fitted = Surrogate.fit(x * x_unit, y * y_unit, **options)
    fitted.save(tmp_path / "model.json")
    assert np.array_equal(Surrogate.load(tmp_path / "model.json").y, fitted.y)


@pytest.mark.parametrize(("degree", "remote"), [(16, 3), (16, 10), (2, 3)])
def test_grouped_least_squares_is_taken_however_ill_conditioned(degree, remote):
    rng = np.random.default_rng(0)
    x = rng.random((120, 1))
    x[5] = remote
    y = np.sin(3 * x[:, 0]) + 0.01 * rng.normal(size=120)
    fitted = Surrogate.fit(x, y, degree=degree, groups=np.arange(120) // 3)
    assert np.array_equal(Surrogate.load(fitted.export()).predict(x / 2).upper, fitted.predict(x / 2).upper)


def test_an_edited_residual_of_a_group_is_refused(http):
    document = json.loads(exported(http, train(http, runs(groups=[row // 2 for row in range(40)]))["id"]))
    damaged = edited(document, "by_group.residuals", 3, document["arrays"]["y"]["values"][3] / 10)
    assert "its own runs" in refusal(http.post("/surrogates/import", json=damaged), code="invalid_model")
