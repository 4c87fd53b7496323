"""Long requests, whose callers wait or hang up."""

import asyncio
import json
import socket
import threading
import time
from contextlib import ExitStack

import psutil
import pytest

from conformal_pce.server.app import create_app
from conformal_pce.server.settings import Settings
from tests.calls import predict, runs, train
from tests.servers import Server, wait_for


def long_request(server):
    """Return the open connection of a request that needs minutes, and little memory."""
    body = json.dumps({"samples": 500_000}).encode()
    connection = socket.create_connection(("127.0.0.1", server.http.base_url.port), 30)
    head = b"POST /surrogates/large/propagate HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    connection.sendall(head % len(body) + body)
    return connection


def seconds_used(server):
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def is_idle(server):
    before = seconds_used(server)
    time.sleep(0.5)
    return seconds_used(server) - before < 0.02


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("long"), shutdown_seconds=1, fit_processes=0) as running:
        train(running.http, runs(20_000, inputs=4, degree=5, name="large", y=[n % 97 for n in range(20_000)]))
        train(running.http, runs(name="small"))
        yield running


@pytest.mark.slow
def test_quick_requests_pass_long_ones_which_stop_when_their_callers_leave(server):
    with ExitStack() as stack:
        start = seconds_used(server)
        waiting = [stack.enter_context(long_request(server)) for _ in range(10)]
        wait_for(lambda: seconds_used(server) > start + 1)
        for path in ("/surrogates/small/statistics", "/ui/api/surrogates/small/sliders"):
            assert server.http.get(path, timeout=20).is_success
        assert predict(server.http, train(server.http, runs(), timeout=20)["id"], [1, 1])
        for connection in waiting:
            connection.setblocking(False)
            with pytest.raises(BlockingIOError):
                connection.recv(1)
    start = seconds_used(server)
    wait_for(lambda: is_idle(server), 30)
    assert seconds_used(server) - start < 5
    assert "Traceback" not in server.log


@pytest.mark.slow
def test_sigterm_ends_the_process_although_a_caller_still_waits(server):
    with long_request(server) as connection:
        start = seconds_used(server)
        wait_for(lambda: seconds_used(server) > start + 0.3)
        server.process.terminate()
        assert connection.recv(100).startswith(b"HTTP/1.1 503")
        assert server.process.wait(6) == 0


def test_an_app_that_closes_within_another_program_does_not_end_that_program(tmp_path, monkeypatch):
    exits, messages = [], asyncio.Queue()
    monkeypatch.setattr(threading.Timer, "start", lambda timer: exits.append(timer))
    for kind in ("startup", "shutdown"):
        messages.put_nowait({"type": f"lifespan.{kind}"})
    app = create_app(Settings(database_url=f"sqlite:///{tmp_path}/registry.db"))
    asyncio.run(app({"type": "lifespan"}, messages.get, messages.put))
    assert messages.get_nowait()["type"] == "lifespan.startup.complete"
    assert messages.get_nowait()["type"] == "lifespan.shutdown.complete"
    assert not exits
