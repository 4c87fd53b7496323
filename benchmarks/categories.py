"""Categorical inputs against hand-made indicator columns.

It takes a made-up study, or the arguments FILE OUTPUT INPUT...
The first 300 rows train the default solver, and the others test its 95% bounds.
"""

import os
import sys
import time

import numpy as np
import pandas as pd

from benchmarks.measure import Report, against
from conformal_pce import Input, Surrogate

TRAINING_ROWS, SIGNIFICANCE = 300, 0.05


def bonded_plates(rows: int = 1_300) -> tuple[pd.DataFrame, pd.Series]:
    """The stiffness of two plates, each of one of 15 materials, whose moduli the table does not give."""
    rng = np.random.default_rng(0)
    moduli, (top, bottom) = rng.uniform(1, 5, 15), rng.integers(15, size=(2, rows))
    share, length, glue = rng.uniform(0.2, 1, (3, rows))
    x = {"top": top.astype(str), "bottom": bottom.astype(str), "share": share, "length": length, "glue": glue}
    frame = pd.DataFrame(x).assign(top=lambda own: "m" + own.top, bottom=lambda own: "m" + own.bottom)
    return frame, pd.Series((share * moduli[top] + (1 - share) * moduli[bottom]) * np.tanh(4 * glue * length))


def measure(x: pd.DataFrame, y: pd.Series) -> tuple[float, float, float]:
    """Return the time to train, the interval score and the coverage."""
    # The training rows may lack a level, so all are declared.
    levels = {
        name: {"type": "categorical", "values": sorted(set(x[name]))}
        for name in x.select_dtypes(exclude="number")
    }
    inputs, start = [Input(name, levels.get(name)) for name in x], time.process_time()
    surrogate = Surrogate.fit(x[:TRAINING_ROWS], y[:TRAINING_ROWS].to_numpy(), inputs=inputs)
    seconds, found = time.process_time() - start, surrogate.predict(x[TRAINING_ROWS:], SIGNIFICANCE)
    truth = y[TRAINING_ROWS:].to_numpy()
    misses = np.maximum(found.lower - truth, 0) + np.maximum(truth - found.upper, 0)
    return seconds, np.mean(found.upper - found.lower + 2 / SIGNIFICANCE * misses), np.mean(misses == 0)


if __name__ == "__main__":
    # The times are this process's own, so the folds must not go to others.
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    if len(sys.argv) > 1:
        table = pd.read_csv(sys.argv[1])
        points, results = table[sys.argv[3:]], table[sys.argv[2]]
    else:
        points, results = bonded_plates()
    (seconds, score, coverage), indicators = (
        measure(points, results),
        measure(pd.get_dummies(points, dtype=float), results),
    )
    report = Report()
    report.add("coverage", coverage, ">=", 0.93)
    print(f"     interval score {score:.3g}, against {indicators[1]:.3g} for indicators")
    report.add(
        "time to train over that of indicators",
        seconds / indicators[0],
        "<=",
        1,
        against(seconds, indicators[0]),
    )
    sys.exit(report.missed)
