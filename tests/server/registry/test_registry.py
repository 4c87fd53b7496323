"""One suite for both databases, through a real server."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import pytest
import sqlalchemy as sa

from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.schema import surrogates
from tests.calls import predict, refusal, runs, train, unique_name
from tests.databases import KINDS, empty_database
from tests.servers import Server, wait_for


@pytest.fixture(scope="module", params=KINDS)
def url(request, tmp_path_factory):
    with empty_database(request.param, tmp_path_factory.mktemp("registry")) as created:
        yield created


@pytest.fixture(scope="module")
def http(url, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), database_url=url) as server:
        yield server.http


def test_a_name_means_its_newest_version_and_numbers_are_never_reused(http):
    name = "Träger 50% 'x'; " + unique_name()
    quoted = name.replace("%", "%25")
    first, second = (train(http, runs(seed=seed, name=name)) for seed in range(2))
    assert (first["version"], second["version"]) == (1, 2)
    assert predict(http, quoted, [1, 1])["surrogate_id"] == second["id"]
    assert predict(http, f"{quoted}@1", [1, 1])["surrogate_id"] == first["id"]
    assert http.delete(f"/surrogates/{quoted}").status_code == 204
    assert predict(http, quoted, [1, 1])["surrogate_id"] == first["id"]
    refusal(http.post(f"/surrogates/{second['id']}/predict", json={"x": [1, 1]}), 404)
    third = train(http, runs(name=name))
    assert (third["version"], predict(http, quoted, [1, 1])["surrogate_id"]) == (3, third["id"])


def test_an_alias_means_the_version_that_it_was_last_put_on(http):
    name, other = unique_name(), unique_name()
    ids = [train(http, runs(seed=seed, name=own))["id"] for seed, own in enumerate([name] * 3 + [other])]
    alias = f"{name}@production"
    refusal(http.get(f"/surrogates/{alias}"), 404, "surrogate_not_found")
    http.put(f"/surrogates/{name}@2/aliases/staging")
    http.put(f"/surrogates/{other}/aliases/production")
    for reference, meant in [(f"{name}@1", ids[0]), (f"{name}@staging", ids[1]), (ids[1], ids[1])]:
        reply = http.put(f"/surrogates/{reference}/aliases/production").json()
        assert (reply["id"], reply) == (meant, http.get(f"/surrogates/{alias}").json())
        for x in ([1, 1], [[1.0, 1.0]], [[1.0, 1.0]]):
            assert predict(http, alias, x)["surrogate_id"] == meant
        assert (
            http.post("/Evaluate", json={"name": alias, "input": [[1, 1]]}).headers["cpce-surrogate-id"]
            == meant
        )
        assert meant in http.get(f"/ui/surrogates/{alias}").text
    listed = http.get("/surrogates", params={"name": name}).json()["items"]
    assert [item["aliases"] for item in listed] == [[], ["production", "staging"], []]
    assert {name, alias} <= set(http.get("/Info").json()["models"])
    refusal(http.delete(f"/surrogates/{name}@1/aliases/production"), 404, "alias_not_found")
    assert http.delete(f"/surrogates/{name}/aliases/production").status_code == 204
    refusal(http.post(f"/surrogates/{alias}/predict", json={"x": [[1, 1]]}), 404)
    assert predict(http, f"{other}@production", [1, 1])["surrogate_id"] == ids[3]


def test_an_alias_that_could_be_misread_is_refused(http):
    path = f"/surrogates/{train(http, runs(name=unique_name()))['id']}/aliases"
    for alias in ("2", "12345678901", "v2", "Latest", "a@b", "a,b", "a%00", "a%0A", "a" * 65):
        refusal(http.put(f"{path}/{alias}"), 422, "invalid_alias")
    refusal(http.put(f"{path}/production", json={"version": 1}), 422, "unknown_field")
    refusal(http.put(f"/surrogates/{train(http, runs())['id']}/aliases/production"), 422, "no_name")


def test_a_version_with_an_alias_is_never_deleted_even_in_a_race(http):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(10):
            path = f"/surrogates/{train(http, runs(name=unique_name()))['id']}"
            put, delete = pool.submit(http.put, f"{path}/aliases/live"), pool.submit(http.delete, path)
            assert (put.result().status_code, delete.result().status_code) in [(200, 409), (404, 204)]
    path = f"/surrogates/{train(http, runs(name=unique_name()))['id']}"
    http.put(f"{path}/aliases/live")
    assert "live" in refusal(http.delete(path), 409, "surrogate_has_alias")
    assert [http.delete(own).status_code for own in (f"{path}/aliases/live", path)] == [204, 204]


def test_pages_list_every_version_once_newest_first(http):
    name, seen, cursor = unique_name(), [], None
    for _ in range(5):
        train(http, runs(name=name))
    for _ in range(3):
        page = http.get("/surrogates", params={"name": name, "limit": 2, "cursor": cursor}).json()
        seen, cursor = seen + [item["version"] for item in page["items"]], page["next_cursor"]
    assert (seen, cursor) == ([5, 4, 3, 2, 1], None)


def test_the_training_rows_come_back_exactly(http):
    data = http.get(f"/surrogates/{train(http, runs())['id']}/data").json()
    assert data == {"x": runs()["x"], "y": runs()["y"]}


def test_retries_with_one_idempotency_key_make_one_version(http):
    body, headers = runs(name=unique_name()), {"Idempotency-Key": unique_name()}
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: train(http, body, headers=headers), range(6)))
    assert all(reply == replies[0] for reply in replies)
    assert len(http.get("/surrogates", params={"name": body["name"]}).json()["items"]) == 1
    refusal(
        http.post("/surrogates", json=body | {"degree": 1}, headers=headers), 409, "idempotency_key_reused"
    )


def test_a_retried_form_is_recognised_despite_its_new_boundary(http):
    form = {"files": {"data": b"a,b\n1.5,2\n2.5,4\n4,9\n"}, "data": {"degree": "1"}}
    headers = {"Idempotency-Key": unique_name()}
    assert train(http, **form, headers=headers)["id"] == train(http, **form, headers=headers)["id"]


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        ({"arrays": b"PK rubbish"}, "model_corrupted"),
        ({"spec": "{}"}, "model_corrupted"),
        ({"summary": "{cut"}, "model_corrupted"),
        ({"format_version": 99}, "format_too_new"),
    ],
)
def test_a_damaged_model_gives_a_clear_error_and_harms_no_other(http, url, damage, code):
    sound, broken = (train(http, runs())["id"] for _ in range(2))
    with closing(Database(url)) as database, database.write() as connection:
        connection.execute(sa.update(surrogates).where(surrogates.c.id == broken).values(damage))
    assert broken in refusal(http.post(f"/surrogates/{broken}/predict", json={"x": [1, 1]}), 500, code)
    assert predict(http, sound, [1, 1])["surrogate_id"] == sound
    assert {sound, broken} <= {item["id"] for item in http.get("/surrogates").json()["items"]}
    assert http.delete(f"/surrogates/{broken}").status_code == 204


@pytest.mark.slow
def test_every_surrogate_that_got_its_201_survives_kill_9(database_url, tmp_path):
    answers = {}

    def keep_training():
        with suppress(httpx.TransportError):
            for seed in range(5000):
                identifier = train(server.http, runs(seed=seed))["id"]
                answers[identifier] = None
                answers[identifier] = predict(server.http, identifier, [1.5, 1.5])

    with Server(tmp_path, database_url=database_url) as server:
        trainer = threading.Thread(target=keep_training)
        trainer.start()
        wait_for(lambda: len(answers) > 15)
        server.kill()
        trainer.join()
    with Server(tmp_path, database_url=database_url) as server:
        for identifier, before in answers.items():
            assert before in (predict(server.http, identifier, [1.5, 1.5]), None)
