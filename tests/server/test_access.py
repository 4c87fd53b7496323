import re

import httpx
import pytest

from conformal_pce.errors import InputError
from conformal_pce.server.http.access import Access
from conformal_pce.server.settings import Settings
from tests.calls import predict, refusal, runs, train
from tests.servers import Server

FULL, SECOND, READ_ONLY = "full-secret", "second-secret", "reader-secret"
OPEN = {"/healthz", "/readyz"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("keys"), api_keys=f"{FULL}, {SECOND}", read_only_keys=READ_ONLY
    ) as server:
        train(server.http, runs(name="kept"), headers=bearer(FULL))
        yield server


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def every_route(http):
    paths = http.get("/openapi.json").json()["paths"]
    return [(method.upper(), re.sub(r"\{.*?\}", "kept", path)) for path in paths for method in paths[path]]


def test_every_route_but_health_and_the_docs_needs_a_key(guarded):
    routes = every_route(guarded.http)
    assert len(routes) > 10
    for method, path in [*routes, ("GET", "/"), ("GET", "/ui/surrogates/kept"), ("GET", "/nowhere")]:
        for headers in ({}, bearer("wrong"), bearer(FULL[:-1]), {"Authorization": "Basic !"}):
            status = guarded.http.request(method, path, headers=headers).status_code
            assert status == (200 if path in OPEN else 401), (method, path)
    assert guarded.http.get("/docs").status_code == 200


def test_any_listed_key_works_as_a_bearer_token_or_as_basic_credentials(guarded):
    assert guarded.http.get("/surrogates", headers=bearer(SECOND)).status_code == 200
    assert guarded.http.get("/surrogates", auth=("anyone", FULL)).status_code == 200


def test_a_read_only_key_predicts_and_changes_nothing(guarded):
    with httpx.Client(base_url=guarded.url, headers=bearer(READ_ONLY), trust_env=False) as reader:
        before = reader.get("/surrogates").json()
        assert predict(reader, "kept", [1, 1])["upper"]
        for method, path in (
            ("POST", "/surrogates"),
            ("DELETE", "/surrogates/kept"),
            ("DELETE", "/jobs/any"),
        ):
            refusal(reader.request(method, path, json=runs()), 403, "read_only_key")
        for method, path in every_route(reader):
            reader.request(
                method, path, json={"x": runs(seed=1)["x"], "y": runs(seed=1)["y"]}, params={"solver": "ols"}
            )
        assert reader.get("/surrogates").json() == before


def test_keys_never_reach_the_log(guarded):
    guarded.http.get(f"/surrogates?key={FULL}", headers=bearer(FULL))
    guarded.http.get("/surrogates", headers=bearer("mistyped-secret"))
    guarded.await_log('"path":"/surrogates","status":401')
    assert "secret" not in guarded.log


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_another_sites_page_is_refused(http, headers):
    refusal(http.post("/surrogates", json=runs(), headers=headers), 403, "cross_site")
    refusal(http.get("/surrogates", headers=headers), 403, "cross_site")


def test_our_own_pages_and_links_to_them_are_allowed(server):
    train(server.http, runs(), headers={"Origin": server.url})
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert server.http.get("/docs", headers=link).status_code == 200


def test_only_a_server_with_no_key_checks_the_host_name(http, guarded):
    foreign = {"Host": "rebound.example:8000"}
    assert "CPCE_ALLOWED_HOSTS" in refusal(http.get("/surrogates", headers=foreign), 403)
    assert all(
        http.get("/surrogates", headers={"Host": host}).is_success for host in ("localhost:1", "[::1]:2")
    )
    assert guarded.http.get("/surrogates", headers=foreign | bearer(FULL)).is_success
    Access(Settings(allowed_hosts="Rebound.example")).check("GET", "/", {b"host": b"rebound.example:8000"})


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "cluster-node", ""])
def test_listening_beyond_loopback_needs_a_key_or_an_opt_out(host):
    with pytest.raises(InputError, match="CPCE_API_KEYS"):
        Access(Settings(api_keys=" , ")).check_bind(host)
    Access(Settings(api_keys="key")).check_bind(host)
    Access(Settings(allow_no_key=True)).check_bind(host)
