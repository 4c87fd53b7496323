import json
import shutil
import socket
import subprocess

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.calls import await_state, predict, refusal, runs, submit, train
from tests.databases import empty_database, unavailable
from tests.servers import Process, Server, survivors, wait_for


def half_sent_training(server):
    """Return a connection whose request has been admitted, and lacks its last byte."""
    body = json.dumps(runs()).encode()
    connection = socket.create_connection(("127.0.0.1", server.http.base_url.port), 30)
    head = b"POST /surrogates HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
    connection.sendall(head + b"Content-Length: %d\r\n\r\n" % len(body))
    assert connection.recv(100).startswith(b"HTTP/1.1 100")
    connection.sendall(body[:-1])
    return connection


def test_a_full_server_answers_429_and_a_stopping_one_finishes_what_it_holds(tmp_path):
    with Server(tmp_path, concurrent_requests=1) as server, half_sent_training(server) as held:
        busy = server.http.get("/surrogates")
        refusal(busy, 429, "too_many_requests")
        assert busy.headers["retry-after"]
        assert server.http.get("/readyz").is_success
        server.process.terminate()
        with pytest.raises(subprocess.TimeoutExpired):
            server.process.wait(0.5)
        held.sendall(b"}")
        assert held.recv(100).startswith(b"HTTP/1.1 201")
        assert server.process.wait(30) == 0


def test_each_request_has_an_id_that_its_log_line_carries(server):
    assert server.http.get("/surrogates").headers["x-request-id"]
    assert (
        server.http.get("/nowhere", headers={"X-Request-ID": "trace-7"}).headers["x-request-id"] == "trace-7"
    )
    entry = json.loads(server.await_log(r'.*"trace-7".*\n')[0])
    assert (entry["path"], entry["status"]) == ("/nowhere", 404)


@pytest.mark.slow
def test_metrics_add_up_over_several_processes_and_none_outlives_the_server(tmp_path):
    with Server(tmp_path, "--workers", "2") as server:
        identifier = train(server.http, runs())["id"]
        for _ in range(40):
            with httpx.Client(base_url=server.url, trust_env=False, verify=False) as fresh:
                predict(fresh, identifier, [1, 1])
        labels = {"method": "POST", "route": "/surrogates/{id}/predict", "status": "200"}

        def counted():
            text = httpx.get(f"{server.url}/metrics", trust_env=False, verify=False).text
            assert identifier not in text
            return [
                s.value
                for family in text_string_to_metric_families(text)
                for s in family.samples
                if s.labels == labels
            ]

        wait_for(lambda: counted() == [40])
        assert all(counted() == [40] for _ in range(10))
        children = server.kill()
        assert len(children) >= 2
        wait_for(lambda: not survivors(children), 20)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cache_bytes": "lots"}, "CPCE_CACHE_BYTES"),
        ({"database_url": "oracle://me:secret@db"}, "CPCE_DATABASE_URL"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(tmp_path, settings, cause):
    refused = Process(tmp_path, "serve", "--port", "0", **settings)
    assert refused.process.wait(60) == 1
    assert cause in refused.log
    assert "secret" not in refused.log
    assert len(refused.log.splitlines()) == 1


@pytest.mark.slow
def test_a_backup_of_a_live_registry_restores_to_the_same_predictions(database_url, tmp_path):
    kind, copy = database_url.partition(":")[0], tmp_path / "copy"
    if kind == "postgresql" and not shutil.which("pg_restore"):
        unavailable("the PostgreSQL client is not installed")
    with Server(tmp_path, database_url=database_url, fit_processes=0) as server:
        job = submit(server.http, runs())
        before = predict(server.http, train(server.http, runs(name="kept"))["id"], [1, 1])
        server.http.put("/surrogates/kept/aliases/production")
        codes = [
            Process(tmp_path, "backup", copy, database_url=database_url).process.wait(60) for _ in range(2)
        ]
        assert codes == [0, 1]
    (fresh := tmp_path / "restored").mkdir()
    with empty_database(kind, fresh) as url:
        if kind == "sqlite":
            shutil.copy(copy, fresh / "registry.db")
        else:
            subprocess.run(["pg_restore", "--no-owner", f"--dbname={url}", copy], check=True)
        with Server(fresh, database_url=url) as server:
            assert predict(server.http, "kept@production", [1, 1]) == before
            assert train(server.http, runs(name="kept"))["version"] == 2
            assert await_state(server.http, job, "succeeded", "failed")["error"] is None
