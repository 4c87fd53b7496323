"""Single-point predictions under load, on loopback: rate, latency during a fit, and memory."""

import socket
import sys
import tempfile
import time

import numpy as np
import psutil

from benchmarks import empty_app, piston
from benchmarks.measure import Report
from conformal_pce.common.arrays import FloatArray
from tests.calls import await_state, runs, submit
from tests.servers import Server

CONNECTIONS = 8


def drive(server: Server, path: str, count: int, connections: int = CONNECTIONS) -> FloatArray:
    """Send `count` requests, one in flight on each connection. Return the time of each round of them.

    Bare sockets keep the client far cheaper than either server.
    """
    bodies = (piston.encode(x=point[None]) for point in piston.sample(512, seed=1)[0])
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ".encode()
    requests = [head + b"%d\r\n\r\n" % len(body) + body for body in bodies]
    sockets = [socket.create_connection(("127.0.0.1", server.http.base_url.port)) for _ in range(connections)]
    times = np.empty(count // connections)
    for turn in range(len(times)):
        start = time.perf_counter()
        for offset, connection in enumerate(sockets):
            connection.sendall(requests[(turn * connections + offset) % len(requests)])
        for connection in sockets:
            reply = connection.recv(4096)
            if not reply.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(reply)
            while not reply.endswith(b"}"):
                reply = connection.recv(4096) or b"}"
        times[turn] = time.perf_counter() - start
    for connection in sockets:
        connection.close()
    return times


def request_rate(report: Report, server: Server, path: str) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder, program=(sys.executable, empty_app.__file__)) as empty,
    ):
        rounds = [(drive(server, path, 4_000).sum(), drive(empty, "/empty", 4_000).sum()) for _ in range(7)]
    ours, theirs = 4_000 / np.min(rounds, axis=0)
    detail = f"{ours:,.0f} against {theirs:,.0f} a second"
    report.add(
        "single-point jackknife+: rate over an empty FastAPI route's", ours / theirs, ">=", 0.5, detail
    )


def latency_during_a_fit(report: Report, server: Server, path: str) -> None:
    """Least squares takes one core, and `auto` takes them all, so that a request waits for its turn."""
    idle = np.quantile(drive(server, path, 20_000, 1), 0.99)
    x, y = piston.sample(5_000)
    fits = (
        ("ols", runs(45_000, inputs=9, degree=5), 3),
        ("auto", {"x": x.tolist(), "y": y.tolist(), "folds": 40}, 10),
    )
    for solver, body, target in fits:
        job = submit(server.http, body)
        await_state(server.http, job, "running")
        time.sleep(3)
        busy = np.quantile(drive(server, path, 20_000, 1), 0.99)
        server.http.delete(job).raise_for_status()  # Fails if the fit ended before the measurement did.
        detail = f"{busy * 1e3:.2f} ms against {idle * 1e3:.2f} ms"
        report.add(
            f"single-point p99 latency: during a long {solver} fit over idle",
            busy / idle,
            "<=",
            target,
            detail,
        )


def memory_growth(report: Report, server: Server, path: str) -> None:
    process = psutil.Process(server.process.pid)
    before = process.memory_info().rss
    drive(server, path, 100_000)
    after = process.memory_info().rss
    report.add(
        "memory after 100,000 requests over before",
        after / before,
        "<=",
        1.02,
        f"{(after - before) / 1e6:+.1f} MB",
    )


if __name__ == "__main__":
    results = Report()
    with tempfile.TemporaryDirectory() as scratch, Server(scratch) as running:
        predict_path = piston.train(running.http, piston.training_body(1_200))
        for benchmark in (request_rate, memory_growth, latency_during_a_fit):
            benchmark(results, running, predict_path)
    sys.exit(results.missed)
