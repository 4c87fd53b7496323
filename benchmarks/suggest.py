"""Does /suggest beat as many random runs, and what does it do to coverage?

    python benchmarks/suggest.py --solver ols --seeds 100

Each seed starts from the same random runs and doubles them in two batches, once with suggested runs and
once with random ones. Both models are scored on the same fresh random points, with the default 95% bounds.
"""

import argparse
from typing import Any

import numpy as np

from conformal_pce import Input, Surrogate
from conformal_pce.common.arrays import FloatArray
from conformal_pce.study.functions import OTL, PISTON, WING_WEIGHT, Function

BATCHES = 2
TEST_POINTS = 4_000
# The function, and the first runs for least squares at degree 2: about one and a half for each term.
CASES = ((OTL, 42), (PISTON, 54), (WING_WEIGHT, 100))
FIRST_RUNS_WITH_FOLDS = 40


def fit(function: Function, x: FloatArray, options: dict[str, Any]) -> Surrogate:
    inputs = [Input(distribution=marginal.spec()) for marginal in function.marginals]
    return Surrogate.fit(x, function.evaluate(x), inputs=inputs, **options)


def score(surrogate: Surrogate, x: FloatArray, y: FloatArray) -> list[float]:
    at = surrogate.predict(x)
    return [np.sqrt(np.mean((y - at.prediction) ** 2)), np.mean((at.lower <= y) & (y <= at.upper))]


def trial(function: Function, first: int, options: dict[str, Any], seed: int) -> list[list[float]]:
    """Return the error and the coverage with suggested runs, then with random ones."""
    rng = np.random.default_rng(seed)
    random, test = function.sample(2 * first, rng)[0], function.sample(TEST_POINTS, rng)
    chosen = random[:first]
    for _ in range(BATCHES):
        # Suggestions come from the fit to all rows, so these models need no more folds than the fewest.
        surrogate = fit(function, chosen, options | {"folds": 2})
        chosen = np.vstack([chosen, surrogate.suggest(first // BATCHES, seed).x])
    return [score(fit(function, x, options), *test) for x in (chosen, random)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--solver", choices=("ols", "lars", "auto"), default="ols")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--folds", type=int, help="Fewer are quicker. They change the bounds, not the error.")
    given = parser.parse_args()
    options = {"degree": 2} if given.solver == "ols" else {"solver": given.solver, "folds": given.folds}
    print("| Solver | Function | Runs | Error ratio | Seeds won | Coverage, suggested | Coverage, random |")
    print("|---|---|---|---|---|---|---|")
    for function, for_least_squares in CASES:
        first = for_least_squares if given.solver == "ols" else FIRST_RUNS_WITH_FOLDS
        results = np.array([trial(function, first, options, seed) for seed in range(given.seeds)])
        logs, coverage = np.log(results[:, 0, 0] / results[:, 1, 0]), results[:, :, 1]
        ratio = np.exp(logs.mean())
        cells = [
            given.solver,
            function.name,
            f"{first} + {first}",
            f"{ratio:.2f} ± {ratio * logs.std(ddof=1) / len(logs) ** 0.5:.2f}",
            f"{np.count_nonzero(logs < 0)} of {len(logs)}",
            *(f"{column.mean():.3f} (least {column.min():.2f})" for column in coverage.T),
        ]
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
