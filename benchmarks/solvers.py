"""The time and memory of `auto`: against a Gaussian process with CV+, and as the problem grows."""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import sharpness_peers as peers
from benchmarks.measure import Report, against
from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.study.functions import OTL, PISTON, WING_WEIGHT


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result and its processor time, which a busy machine disturbs less than the clock's."""
    start = time.process_time()
    return work(), time.process_time() - start


def against_the_process(report: Report, rows: int, seeds: int) -> None:
    """Totals over three functions. The two sides take turns."""
    totals = np.zeros((2, 2))
    for function in (OTL, PISTON, WING_WEIGHT):
        for seed in range(seeds):
            rng = np.random.default_rng(seed)
            (x, y), (points, _) = function.sample(rows, rng), function.sample(10_000, rng)
            for total, fit in zip(totals, (_auto, peers.gaussian_process_cv_plus), strict=True):
                bounds, training = timed(partial(fit, x, y))
                total += training, min(timed(partial(bounds, points))[1] for _ in range(2))
    for what, (ours, theirs) in zip(("training", "10,000 bounds"), totals.T / (3 * seeds), strict=True):
        report.add(
            f"auto over GP with CV+: {what}, M = {rows}", ours / theirs, "<=", 1, against(ours, theirs)
        )


def _auto(x: FloatArray, y: FloatArray) -> peers.Pair:
    return peers.bounds_of(Surrogate.fit(x, y))


def _interacting(rows: int, inputs: int) -> tuple[FloatArray, FloatArray]:
    """Every input matters, and with all the others, so no small basis is enough."""
    x = np.random.default_rng(0).random((rows, inputs))
    return x, np.sin(x @ (2 / np.arange(1, inputs + 1))) + np.hypot(x[:, 0] + 0.1, x[:, 1] * x[:, 2])


def many_rows(report: Report) -> None:
    tracemalloc.start()
    (few, short), (many, long) = (
        timed(partial(Surrogate.fit, *_interacting(rows, 10))) for rows in (2_000, 20_000)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report.add("auto: training time, M = 20,000 over M = 2,000", long / short, "<=", 12, against(long, short))
    report.add(
        "auto: error, M = 20,000 over M = 2,000", many.accuracy["y"].rmse / few.accuracy["y"].rmse, "<=", 1
    )
    report.add("auto: peak memory of those fits, GB", peak / 1e9, "<=", 2)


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
    with threadpool_limits(1):
        Surrogate.fit(*_interacting(20, 3))
        against_the_process(results, rows=100, seeds=3)
        against_the_process(results, rows=300, seeds=1)
        for benchmark in (many_outputs, many_inputs, many_rows):
            benchmark(results)
    sys.exit(results.missed)
