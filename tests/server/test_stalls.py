"""The database is there, and does not answer. CPCE_TEST_STALL_SECONDS=60 runs the long form."""

import os
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import psycopg
import pytest

from conformal_pce import Client
from tests.calls import await_state, predict, refusal, runs, submit, train, unique_name
from tests.databases import empty_database
from tests.relay import Relay
from tests.servers import Server, wait_for

SECONDS = float(os.environ.get("CPCE_TEST_STALL_SECONDS", "0"))


@pytest.fixture(scope="module")
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stalls")
    with ExitStack() as stack:
        url = stack.enter_context(empty_database(request.param, folder))
        relay = stack.enter_context(closing(Relay(url))) if request.param == "postgresql" else None
        settings = {"database_url": relay.url if relay else url} | (
            {} if SECONDS else {"database_timeout": 1}
        )
        yield SimpleNamespace(http=stack.enter_context(Server(folder, **settings)).http, url=url, relay=relay)


def frozen(site):
    return site.relay.frozen()


@contextmanager
def locked(site):
    if site.relay:
        with psycopg.connect(site.url) as other:
            yield other.execute("LOCK TABLE surrogates")
    else:
        with closing(sqlite3.connect(site.url.removeprefix("sqlite:///"))) as other:
            yield other.execute("BEGIN EXCLUSIVE")


@contextmanager
def backed_up(site):
    """A backup of SQLite is one long read. A writer waits for it, and every new reader for the writer."""
    with closing(sqlite3.connect(site.url.removeprefix("sqlite:///"))) as other:
        yield other.executescript("BEGIN; SELECT id FROM surrogates")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "stall"),
    [("postgresql", frozen), ("postgresql", locked), ("sqlite", locked), ("sqlite", backed_up)],
    indirect=["site"],
    scope="module",
)
def test_cached_models_predict_writes_get_503_and_all_resumes(site, stall):
    http, name, waits = site.http, unique_name(), []
    body, first = runs(name=name), train(http, runs(name=name))
    references, before = [name, f"{name}@1", first["id"]], predict(http, name, [[1, 1]])
    with ThreadPoolExecutor(12) as pool, stall(site):
        writes = [pool.submit(http.post, "/surrogates", json=body, timeout=40) for _ in range(12)]
        end = time.monotonic() + (SECONDS or 1.5)
        while time.monotonic() < end or not all(write.done() for write in writes):
            for own in references:
                reply = http.post(f"/surrogates/{own}/predict", json={"x": [[1, 1]]}, timeout=5)
                assert reply.json() == before
                waits.append(reply.elapsed.total_seconds())
            time.sleep(0.05)
        with Client(str(http.base_url), retries=0) as client:
            assert client.get(name, cached=True).description == first
        for write in writes:
            refusal(write.result(), 503, "database_unavailable")
    if SECONDS:
        print(f"The slowest of {len(waits)} predictions took {max(waits):.2f} s.")
        assert max(waits) < 1
    wait_for(lambda: http.get("/readyz").is_success)
    second = train(http, body)
    assert (second["version"], predict(http, name, [1, 1])["surrogate_id"]) == (2, second["id"])
    if SECONDS or stall is frozen:
        assert await_state(http, submit(http, body), "succeeded", "failed")["error"] is None


def test_writes_that_wait_for_the_database_hold_up_no_analysis(tmp_path):
    url = f"sqlite:///{tmp_path / 'registry.db'}"
    with Server(tmp_path, database_url=url, database_timeout=120) as server, ThreadPoolExecutor(12) as pool:
        path = f"/surrogates/{train(server.http, runs())['id']}/statistics"
        before = server.http.get(path).json()
        with locked(SimpleNamespace(url=url, relay=None)):
            writes = [pool.submit(train, server.http, runs()) for _ in range(12)]
            time.sleep(1)
            assert server.http.get(path, timeout=20).json() == before
        assert len({write.result()["id"] for write in writes}) == 12
