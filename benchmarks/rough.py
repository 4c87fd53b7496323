"""The error of `auto` on fronts, contacts, poles, plateaus and clipping, against one Matérn 5/2 process."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measure import Report
from benchmarks.rough_functions import TUNED_ON, UNSEEN, Rough
from benchmarks.sharpness_peers import matern_process
from conformal_pce import Surrogate

SEEDS = 6
POINTS = 5_000


def trial(rough: Rough, seed: int) -> tuple[float, float, float]:
    """Our RMSE over the peer's, the ranges by which we pass the true extremes, and the coverage."""
    x, y, points, truth = rough.split(seed, POINTS)
    answer = Surrogate.fit(x, y).predict(points)
    peer, _ = matern_process(x, y, starts=2)(points)
    inside = answer.prediction[((points >= x.min(axis=0)) & (points <= x.max(axis=0))).all(axis=1)]
    overshoot = max(inside.max() - truth.max(), truth.min() - inside.min()) / np.ptp(truth)
    ratio = np.linalg.norm(answer.prediction - truth) / np.linalg.norm(peer - truth)
    return ratio, overshoot, np.mean((answer.lower <= truth) & (truth <= answer.upper))


def main() -> bool:
    report = Report()
    for half, functions in (("tuned on", TUNED_ON), ("unseen", UNSEEN)):
        trials = np.array([[trial(rough, seed) for seed in range(SEEDS)] for rough in functions.values()])
        ratios, overshoots, coverages = np.moveaxis(trials, 2, 0)
        for name, of_function in zip(functions, ratios, strict=True):
            print(f"{name:<20}", np.round(of_function, 2), flush=True)
        report.add(f"{half}: RMSE over the peer's, geometric mean", np.exp(np.log(ratios).mean()), "<=", 1)
        report.add(f"{half}: RMSE over the peer's, worst fit", ratios.max(), "<=", 1.5)
        report.add(f"{half}: ranges beyond the true extremes", overshoots.max(), "<=", 1)
        report.add(f"{half}: lowest mean coverage", coverages.mean(axis=1).min(), ">=", 0.93)
    return report.missed


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
