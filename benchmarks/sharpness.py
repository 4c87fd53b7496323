"""The default model's 95% bounds against tuned peers, by interval score (Gneiting and Raftery, 2007).

The score is the width, plus 40 times the distance by which the truth falls outside. Lower is better. The best
variant of each peer is picked after the fact, which favours the peers.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import sharpness_peers as peers
from benchmarks.measure import Report
from benchmarks.sharpness_cases import FUNCTIONS, TABLES, Case, table_from_file
from conformal_pce import Input, Surrogate

OURS = ("auto", "lars")
# A lower ratio counts as this in the mean, so that a few exact fits cannot carry it.
FLOOR = 0.1


def trial(case: Case, seed: int) -> dict[str, list[tuple[float, float]]]:
    """The score and the coverage of each variant of our solvers and of the peers."""
    x, y, points, truth = case.split(seed)
    inputs = case.marginals and [Input(distribution=marginal.spec()) for marginal in case.marginals]
    fits = {solver: [peers.bounds_of(Surrogate.fit(x, y, inputs=inputs, solver=solver))] for solver in OURS}

    def judge(bounds: peers.Pair) -> tuple[float, float]:
        lower, upper = bounds(points)
        outside = np.abs(truth - np.clip(truth, lower, upper))
        return np.mean(upper - lower + 2 * outside / peers.SIGNIFICANCE), np.mean(outside == 0)

    return {name: list(map(judge, own)) for name, own in (fits | peers.fit_peers(x, y)).items()}


def compare(report: Report, kind: str, cases: Sequence[Case], seeds: int) -> None:
    found = []
    for case in cases:
        trials = [trial(case, seed) for seed in range(seeds)]
        names = [name for name in trials[0] if all(own[name] for own in trials)]
        best = {name: min(np.mean([own[name] for own in trials], axis=0).tolist()) for name in names}
        rival = min(score for name, (score, _) in best.items() if name not in OURS)
        cells = [
            f"{name} {min(score / rival, 999):.2f} ({share:.2f})" for name, (score, share) in best.items()
        ]
        print(f"{case.name:<11}{case.trait:<17}{case.rows:>4}  {'; '.join(cells)}", flush=True)
        found.append((best["auto"][0] / rival, best["auto"][1]))
    ratios, coverages = np.transpose(found)
    mean = np.exp(np.log(np.maximum(ratios, FLOOR)).mean())
    report.add(f"auto, {kind}: lowest coverage", coverages.min(), ">=", 0.93)
    report.add(f"auto, {kind}: score over the best peer's, geometric mean", mean, "<=", 0.9)
    report.add(f"auto, {kind}: score over the best peer's, worst", ratios.max(), "<=", 1.3)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--table",
        nargs=4,
        action="append",
        default=[],
        metavar=("CSV", "INPUTS", "OUTPUT", "RUNS"),
        help="add a table: its file, its number of inputs, its output's name and the runs to train on",
    )
    arguments, report = parser.parse_args(), Report()
    print("Score over the best peer's (999 stands for more too), and coverage in brackets")
    compare(report, "functions", FUNCTIONS, arguments.seeds)
    compare(
        report, "real tables", [*TABLES, *(table_from_file(*own) for own in arguments.table)], arguments.seeds
    )
    return report.missed


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
