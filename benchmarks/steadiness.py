"""The widest 95% bound of `auto` on steps, kinks and chirps, over many random designs."""

import sys

import numpy as np

from benchmarks.measure import Report
from conformal_pce import Surrogate
from tests.designs import ROUGH

SEEDS = 50

if __name__ == "__main__":
    report = Report()
    for name, (inputs, rows, function) in ROUGH.items():
        widest, shares = [], []
        for seed in range(SEEDS):
            x = np.random.default_rng(seed).random((rows + 2_000, inputs))
            y = function(x)
            answer = Surrogate.fit(x[:rows], y[:rows]).predict(x[rows:])
            inside = ((x[:rows].min(axis=0) <= x[rows:]) & (x[rows:] <= x[:rows].max(axis=0))).all(axis=1)
            widest.append((answer.upper - answer.lower)[inside].max() / np.ptp(y))
            shares.append(np.mean((answer.lower <= y[rows:]) & (y[rows:] <= answer.upper)))
        detail = f"median {np.median(widest):.2f}"
        report.add(
            f"{name}, {rows} runs: widest bounds inside them, over the range", max(widest), "<=", 3, detail
        )
        report.add(f"{name}, {rows} runs: mean coverage", np.mean(shares), ">=", 0.93)
    sys.exit(report.missed)
