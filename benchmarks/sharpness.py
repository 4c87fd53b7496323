"""The default model's 95% bounds against four peers, by interval score (Gneiting and Raftery, 2007).

The score is the width, plus 40 times the distance by which the truth falls outside. Lower is better.
"""

import argparse
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import sharpness_peers as peers
from benchmarks.measure import Report
from benchmarks.sharpness_cases import CASES, Case
from conformal_pce import Input, Surrogate

PEERS = {
    "ols": peers.least_squares,
    "OpenTURNS": peers.openturns_cv_plus,
    "GP": peers.gaussian_process,
    "GP, CV+": peers.gaussian_process_cv_plus,
}
OURS = ("auto", "lars")


def trial(case: Case, seed: int) -> list[tuple[float, float]]:
    """The coverage and the score of each of our solvers, and then of each peer."""
    x, y, points, truth = case.split(seed)
    inputs = case.marginals and [Input(distribution=marginal.spec()) for marginal in case.marginals]
    fits = [peers.bounds_of(Surrogate.fit(x, y, inputs=inputs, solver=solver)) for solver in OURS]
    results = []
    for bounds in fits + [fit(x, y) for fit in PEERS.values()]:
        lower, upper = bounds(points)
        outside = np.abs(truth - np.clip(truth, lower, upper))
        results.append((np.mean(outside == 0), np.mean(upper - lower + 2 * outside / peers.SIGNIFICANCE)))
    return results


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="any of: " + ", ".join(case.name for case in CASES))
    parser.add_argument("--seeds", type=int, default=4)
    arguments = parser.parse_args()
    chosen = [case for case in CASES if case.name in arguments.cases or not arguments.cases]
    if len(chosen) < len(set(arguments.cases)):
        parser.error("unknown case")

    print("Score over the best peer's (999 stands for more too), and coverage in brackets")
    print(f"{'':<36}" + "".join(f"{name:>16}" for name in (*OURS, *PEERS)))
    coverages, ratios = [], []
    for case in chosen:
        coverage, score = np.mean([trial(case, seed) for seed in range(arguments.seeds)], axis=0).T
        score /= score[len(OURS) :].min()
        cells = "".join(
            f"{min(own, 999):>9.2f} ({share:.2f})" for own, share in zip(score, coverage, strict=True)
        )
        print(f"{case.name:<15}{case.trait:<17}{case.rows:>4}{cells}", flush=True)
        coverages.append(coverage[0])
        ratios.append(score[0])

    report = Report()
    report.add("auto: lowest coverage", min(coverages), ">=", 0.93)
    report.add("auto: score over the best peer's, geometric mean", np.exp(np.log(ratios).mean()), "<=", 0.6)
    report.add("auto: score over the best peer's, worst", max(ratios), "<=", 1.3)
    return report.missed


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
