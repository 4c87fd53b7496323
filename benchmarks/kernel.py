"""In process: the pruned jackknife+ against plain NumPy, many outputs, and the memory of a fit."""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import piston
from benchmarks.measure import Report, against, best_times
from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.conformal import ranks
from conformal_pce.study.functions import PISTON


def unpruned(surrogate: Surrogate, queries: FloatArray, block_cells: int) -> Callable[[], FloatArray]:
    """Every leave-one-out prediction, in blocks, with all that can be prepared beforehand prepared."""
    fit, rows = surrogate._trained.fits[0].model.least_squares, len(surrogate.x)
    shifts = np.linalg.pinv(fit.basis.design(surrogate.x)) * fit.residuals[:, 0]
    scores, k, step = np.abs(fit.residuals[:, 0]), ranks.rank(0.05, rows) - 1, max(16, block_cells // rows)

    def work() -> FloatArray:
        bounds = np.empty((2, len(queries)))
        for start in range(0, len(queries), step):
            design = fit.basis.design(queries[start : start + step])
            centre, moved = design @ fit.coefficients[:, 0], design @ shifts
            below, above = scores + moved, np.subtract(scores, moved, out=moved)
            below.partition(k)
            above.partition(k)
            bounds[:, start : start + step] = centre - below[:, k], centre + above[:, k]
        return bounds

    return work


def pruning(report: Report) -> None:
    queries = piston.sample(10_000, seed=1)[0]
    for rows, target, rounds in ((2 * piston.TERMS, 1, 9), (1_200, 7, 5), (12_000, 50, 2)):
        surrogate = piston.fit(*piston.sample(rows))
        plain = [unpruned(surrogate, queries, cells) for cells in (50_000, 1_000_000)]
        np.testing.assert_allclose(surrogate.predict(queries).upper, plain[0]()[1], rtol=1e-12)
        ours, *theirs = best_times(partial(surrogate.predict, queries), *plain, rounds=rounds)
        what = f"kernel: speed-up over unpruned NumPy, M = {rows:,}"
        report.add(what, min(theirs) / ours, ">=", target, against(ours, min(theirs)))


def many_outputs(report: Report) -> None:
    x, y = piston.sample(1_200)
    hundred = y[:, None] ** np.linspace(0.5, 2, 100)
    many, one = best_times(
        lambda: piston.fit(x, hundred).accuracy, lambda: piston.fit(x, y).accuracy, rounds=15
    )
    report.add("training: time of 100 outputs over one", many / one, "<=", 3, against(many, one))


def fit_memory(report: Report) -> None:
    x, y = piston.sample(100_000)
    peak, design = peak_bytes(partial(fit_and_bound, x, y, x[:10], 4)), 8 * len(x) * 330
    what = "fit and first bounds, M = 100,000, K = 330: peak in design matrices"
    report.add(what, peak / design, "<=", 3, f"{peak / 1e6:.0f} MB")


def grouped_fit(report: Report) -> None:
    x = piston.sample(100_000)[0]
    swept = np.column_stack([x[:, 0], np.repeat(x[:1_000, 1:], 100, axis=0)])
    works = [partial(fit_and_bound, own, PISTON.evaluate(own), x[:10]) for own in (swept, x)]
    assert works[0]().groups.max() == 999
    grouped, plain = best_times(*works, rounds=2)
    what = "100,000 rows in 1,000 groups over ungrouped, fit and first bounds"
    report.add(f"{what}: time", grouped / plain, "<=", 3, against(grouped, plain))
    grouped, plain = map(peak_bytes, works)
    report.add(f"{what}: memory", grouped / plain, "<=", 3, f"{grouped / 1e6:.0f} MB")


def fit_and_bound(
    x: FloatArray, y: FloatArray, queries: FloatArray, degree: int = piston.DEGREE
) -> Surrogate:
    surrogate = piston.fit(x, y, degree)
    surrogate.predict(queries)
    return surrogate


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    results = Report()
    for benchmark in (pruning, many_outputs, fit_memory, grouped_fit):
        benchmark(results)
    sys.exit(results.missed)
