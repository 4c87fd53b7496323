"""The time and memory of `auto`: as the problem grows, and on a busy host. The memory needs Linux."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks import piston
from benchmarks import sharpness_peers as peers
from benchmarks.measure import Report, against, timed
from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.cores import cores
from tests.servers import Server


def _interacting(rows: int, inputs: int) -> tuple[FloatArray, FloatArray]:
    """Every input matters, and with all the others, so no small basis is enough."""
    x = np.random.default_rng(0).random((rows, inputs))
    return x, np.sin(x @ (2 / np.arange(1, inputs + 1))) + np.hypot(x[:, 0] + 0.1, x[:, 1] * x[:, 2])


def served_fit(server: Server, x: FloatArray, y: FloatArray) -> tuple[float, float, float]:
    """The seconds, the peak bytes of all the server's processes together, and the error."""
    body, peak, processes = piston.encode(x=x, y=y), 0, [psutil.Process(server.process.pid)]
    with ThreadPoolExecutor(1) as pool:
        start, reply = (
            time.perf_counter(),
            pool.submit(server.http.post, "/surrogates", content=body, timeout=None),
        )
        while not wait([reply], timeout=0.2).done:
            with suppress(psutil.NoSuchProcess):
                # The proportional set size counts the pages that forks share once.
                peak = max(peak, sum(own.memory_full_info().pss for own in processes + server.descendants()))
    return (
        time.perf_counter() - start,
        peak,
        reply.result().raise_for_status().json()["accuracy"]["y"]["rmse"],
    )


def many_rows(report: Report, server: Server) -> None:
    (short, _, few), (long, peak, many) = (
        served_fit(server, *_interacting(rows, 10)) for rows in (2_000, 20_000)
    )
    report.add("auto: training time, M = 20,000 over M = 2,000", long / short, "<=", 4, against(long, short))
    report.add("auto: error, M = 20,000 over M = 2,000", many / few, "<=", 1)
    report.add("auto: peak memory of the whole server at M = 20,000, GB", peak / 1e9, "<=", 1)


def beside_other_work(report: Report, server: Server) -> None:
    x, y = _interacting(60, 4)
    idle = served_fit(server, x, y)[0]
    spinners = [
        subprocess.Popen([sys.executable, "-c", "for _ in range(10**10): pass"]) for _ in range(cores())
    ]
    try:
        busy = served_fit(server, x, y)[0]
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()
    report.add(
        "auto: training time on 60 runs, with every core busy over idle",
        busy / idle,
        "<=",
        4,
        against(busy, idle),
    )


def many_inputs(report: Report) -> None:
    x, y = _interacting(2_500, 50)
    surrogate, seconds = timed(partial(Surrogate.fit, x[:500], y[:500]))
    lower, upper = peers.bounds_of(surrogate)(x[500:])
    coverage = np.mean((lower <= y[500:]) & (y[500:] <= upper))
    detail = f"Q2 {surrogate.accuracy['y'].q2:.4f}, {seconds:.0f} s"
    report.add("auto: coverage with 50 inputs and 500 rows", coverage, ">=", 0.93, detail)


def many_outputs(report: Report) -> None:
    x, times = np.random.default_rng(0).random((200, 4)), np.linspace(0.1, 3, 1_000)
    curves = (1 + x[:, :1]) * np.exp(-x[:, 1:2] * times) * np.cos((2 + x[:, 2:3]) * times + x[:, 3:])
    (_, many), (_, one) = (timed(partial(Surrogate.fit, x, y)) for y in (curves, curves[:, 500]))
    report.add(
        "auto: training time, a curve of 1,000 outputs over one", many / one, "<=", 10, against(many, one)
    )


if __name__ == "__main__":
    results = Report()
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as running:
        served_fit(running, *_interacting(20, 3))
        beside_other_work(results, running)
        many_rows(results, running)
    many_outputs(results)
    many_inputs(results)
    sys.exit(results.missed)
