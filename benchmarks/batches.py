"""Batches over HTTP, against MAPIE and OpenTURNS in process. The memory figure needs Linux."""

import io
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import openturns as ot
from mapie.regression import CrossConformalRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut

from benchmarks import piston
from benchmarks.measure import Report, against, best_times
from conformal_pce.study.functions import PISTON
from tests.servers import Server


def post(http: httpx.Client, path: str, body: bytes, accept: str = "application/json") -> httpx.Response:
    return http.post(path, content=body, headers={"Accept": accept}).raise_for_status()


def against_mapie(report: Report, server: Server) -> None:
    (x, y), queries = piston.sample(1_200), piston.sample(10_000, seed=1)[0]
    training, query = piston.training_body(1_200), piston.encode(x=queries)
    # MAPIE gets the design matrices ready made, so that only its own work is timed.
    design, at = map(piston.fit(x, y)._trained.fits[0].model.least_squares.basis.design, (x, queries))

    def peer() -> None:
        regressor = CrossConformalRegressor(
            LinearRegression(fit_intercept=False), 0.95, method="plus", cv=LeaveOneOut()
        )
        regressor.fit_conformalize(design, y).predict_interval(at)

    (theirs,) = best_times(peer, rounds=1)
    (ours,) = best_times(lambda: post(server.http, piston.train(server.http, training), query))
    report.add(
        "HTTP train and predict: speed-up over MAPIE, M = 1,200",
        theirs / ours,
        ">=",
        200,
        against(ours, theirs),
    )


def against_openturns(report: Report, server: Server) -> None:
    (x, y), queries = piston.sample(1_200), piston.sample(10_000, seed=1)[0]
    marginals = [ot.Uniform(*marginal.support) for marginal in PISTON.marginals]
    terms = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(marginals), piston.TERMS)
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], ot.JointDistribution(marginals), terms, ot.LeastSquaresStrategy()
    )
    algorithm.run()
    peer, query = partial(algorithm.getResult().getMetaModel(), ot.Sample(queries)), piston.encode(x=queries)
    paths = [piston.train(server.http, piston.training_body(rows)) for rows in (1_200, 12_000)]
    np.testing.assert_allclose(
        post(server.http, paths[0], query).json()["prediction"], np.ravel(peer()), rtol=1e-9
    )
    theirs, small, large = best_times(
        peer, *(partial(post, server.http, path, query) for path in paths), rounds=15
    )
    report.add(
        "HTTP jackknife+: speed-up over OpenTURNS with no bounds",
        theirs / small,
        ">=",
        2,
        against(small, theirs),
    )
    report.add(
        "HTTP jackknife+: time at M = 12,000 over M = 1,200", large / small, "<=", 1.5, against(large, small)
    )


def binary_overhead(report: Report, server: Server) -> None:
    queries, body = piston.sample(100_000, seed=1)[0], io.BytesIO()
    np.save(body, queries)
    path, surrogate = (
        piston.train(server.http, piston.training_body(1_200)),
        piston.fit(*piston.sample(1_200)),
    )
    remote = partial(post, server.http, path, body.getvalue(), "application/x-npy")
    ours, local = best_times(remote, partial(surrogate.predict, queries), rounds=15)
    report.add(
        "100,000 points as npy: time over the in-process call", ours / local, "<=", 1.3, against(ours, local)
    )


def million_points(report: Report, server: Server) -> None:
    def status(field: str) -> int:
        return 1024 * int(re.findall(rf"{field}:\s*(\d+)", (process / "status").read_text())[0])

    process = Path(f"/proc/{server.process.pid}")
    path, query = (
        piston.train(server.http, piston.training_body(12_000)),
        piston.encode(x=piston.sample(10**6)[0]),
    )
    (process / "clear_refs").write_text("5")  # Resets the peak.
    before = status("VmRSS")
    reply = post(server.http, path, query)
    beyond = (status("VmHWM") - before - len(query) - len(reply.content)) / 1e6
    detail = f"{reply.elapsed.total_seconds():.1f} s"
    report.add("a million JSON points, M = 12,000: MB beyond request and reply", beyond, "<=", 300, detail)


if __name__ == "__main__":
    results = Report()
    for benchmark in (against_mapie, against_openturns, binary_overhead, million_points):
        with tempfile.TemporaryDirectory() as folder, Server(folder) as running:
            benchmark(results, running)
    sys.exit(results.missed)
