"""The speed of `auto` over HTTP, against one Gaussian process of scikit-learn in process."""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import orjson
from threadpoolctl import threadpool_limits

from benchmarks import piston
from benchmarks.measure import Report, against, best_times, timed
from benchmarks.sharpness_peers import matern_process
from conformal_pce.common.cores import cores
from conformal_pce.study.functions import OTL, PISTON, Function
from tests.servers import Server

ROWS, SEEDS, SINGLES = 300, 3, 200
TARGETS = {"training": 1.5, "10,000 points with bounds": 2, "one point, less an empty request": 3.5}


def call(connection: HTTPConnection, path: str, body: bytes | None = None) -> bytes:
    connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
    reply = connection.getresponse()
    content = reply.read()
    assert reply.status in (200, 201), content
    return content


def repeated(work: Callable[..., object], *arguments: object) -> Callable[[], object]:
    return lambda: [work(*arguments) for _ in range(SINGLES)]


def trial(connection: HTTPConnection, function: Function, seed: int) -> list[tuple[float, float]]:
    """Our time and the peer's, for each of the targets."""
    rng = np.random.default_rng(seed)
    (x, y), (points, _) = function.sample(ROWS, rng), function.sample(10_000, rng)
    reply, ours = timed(partial(call, connection, "/surrogates", piston.encode(x=x, y=y)))
    # The peer at its quickest: the best of three fits, which start at lengths of twice the inputs' ranges.
    fits = [timed(partial(matern_process, x, y, starts=1, length=4.0)) for _ in range(3)]
    peer, theirs = min(fits, key=lambda fit: fit[1])
    predict = partial(call, connection, f"/surrogates/{orjson.loads(reply)['id']}/predict")
    # These do not take turns, since the peer's BLAS threads hold the cores for a while after each call.
    (their_batch,) = best_times(partial(peer, points), rounds=7)
    (our_batch,) = best_times(partial(predict, piston.encode(x=points)), rounds=7)
    single, empty, alone = best_times(
        repeated(predict, piston.encode(x=points[:1])),
        repeated(call, connection, "/healthz"),
        repeated(peer, points[:1]),
        rounds=5,
    )
    return [(ours, theirs), (our_batch, their_batch), ((single - empty) / SINGLES, alone / SINGLES)]


if __name__ == "__main__":
    report = Report()
    # The peer gets the threads that it has by default, which `make bench` takes from every benchmark.
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, threadpool_limits(cores()):
        connection = HTTPConnection(server.http.base_url.host, server.http.base_url.port)
        x, y = OTL.sample(20, np.random.default_rng(0))
        call(connection, "/surrogates", piston.encode(x=x, y=y))
        for function in (PISTON, OTL):
            means = np.mean([trial(connection, function, seed) for seed in range(SEEDS)], axis=0)
            for (what, target), (ours, theirs) in zip(TARGETS.items(), means, strict=True):
                report.add(
                    f"auto over one GP, {function.name}: {what}",
                    ours / theirs,
                    "<=",
                    target,
                    against(ours, theirs),
                )
    sys.exit(report.missed)
