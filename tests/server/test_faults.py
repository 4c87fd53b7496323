"""The database goes away, or its disk fills."""

import sqlite3
import subprocess
import time
from contextlib import closing

import pytest

from conformal_pce.errors import StorageError
from conformal_pce.server.registry.cache import LEASE_SECONDS
from conformal_pce.server.registry.database import Database
from tests.calls import await_state, predict, refusal, runs, slow_runs, submit, train
from tests.databases import unavailable
from tests.relay import Relay
from tests.servers import Server, survivors, wait_for


@pytest.mark.slow
def test_an_outage_gives_503_and_everything_recovers_with_no_restart(postgresql_url, tmp_path):
    with closing(Relay(postgresql_url)) as relay, Server(tmp_path, database_url=relay.url) as server:
        http = server.http
        known = train(http, runs(name="known"))["id"]
        before, job = predict(http, known, [1, 1]), submit(http, slow_runs())
        await_state(http, job, "running")
        relay.cut()
        time.sleep(2 * LEASE_SECONDS)
        for reply in (
            http.get("/readyz"),
            http.post("/surrogates", json=runs()),
            http.delete("/surrogates/known"),
        ):
            assert "127.0.0.1" not in refusal(reply, 503, "database_unavailable")
            assert reply.headers["retry-after"]
        assert http.get("/healthz").is_success
        assert http.get("/metrics").is_success
        assert predict(http, known, [1, 1]) == before
        relay.up = True
        wait_for(lambda: http.get("/readyz").is_success)
        assert train(http, runs(name="known"))["version"] == 2
        for path in (job, submit(http, runs())):
            assert await_state(http, path, "succeeded", "failed")["state"] == "succeeded"


@pytest.mark.slow
def test_a_server_stops_when_asked_although_its_database_is_away(postgresql_url, tmp_path):
    with closing(Relay(postgresql_url)) as relay, Server(tmp_path, database_url=relay.url) as server:
        job = submit(server.http, slow_runs())
        await_state(server.http, job, "running")
        relay.cut()
        children = server.descendants()
        assert server.stop() == 0
        wait_for(lambda: not survivors(children), 20)
    with Server(tmp_path, database_url=postgresql_url, worker_timeout=2) as server:
        assert await_state(server.http, job, "succeeded", "failed")["state"] == "succeeded"


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    try:
        subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", disk], check=True, capture_output=True
        )
    except (OSError, subprocess.CalledProcessError):
        unavailable("mounting a small file system needs root on Linux")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_harms_nothing(small_disk, tmp_path):
    with Server(tmp_path, database_url=f"sqlite:///{small_disk}/registry.db") as server:
        kept = train(server.http, runs(name="kept"))["id"]
        too_large = runs(100_000, name="kept")
        assert "disk is full" in refusal(server.http.post("/surrogates", json=too_large), 507, "storage_full")
        job = await_state(
            server.http, submit(server.http, runs(3000, inputs=6, degree=6)), "failed", "succeeded"
        )
        assert job["error"]["code"] == "storage_full"
        assert predict(server.http, "kept", [1, 1])["surrogate_id"] == kept
        assert train(server.http, runs(name="kept"))["version"] == 2
        with closing(sqlite3.connect(small_disk / "registry.db")) as plain:
            assert plain.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def test_postgresqls_own_disk_full_error_is_reported_as_such(postgresql_url):
    refused = pytest.raises(StorageError, match="disk is full")
    with closing(Database(postgresql_url)) as database, refused, database.write() as connection:
        connection.exec_driver_sql("DO $$ BEGIN RAISE disk_full; END $$")
