"""Are optima, posteriors and goal-directed runs right, and what does each analysis cost?

    python -m benchmarks.answers [optima] [margins] [posteriors] [goals] [speed] [--seeds N]

With no part named, all of them run.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import design_problems as problems
from benchmarks.design_problems import Problem
from benchmarks.measure import Report, against
from conformal_pce import Surrogate, design
from conformal_pce.results import Candidate

HEAT_SINK = Path(__file__).parents[1] / "examples" / "heat_sink.csv"
MEASUREMENTS = 200


def best(problem: Problem, surrogate: Surrogate, **options) -> tuple[Candidate, np.ndarray]:
    """The optimum, and what the simulator gives there."""
    point = surrogate.optimize("y0", limits=problem.limits, **options).points[0]
    return point, problem.simulate(np.array(list(point.x.values())))[0]


def meets_limits(problem: Problem, y: np.ndarray) -> bool:
    return all(
        ends.get("lower", -np.inf) <= y[int(name[1:])] <= ends["upper"]
        for name, ends in problem.limits.items()
    )


def optima(report: Report, _seeds: int) -> None:
    for problem in (problems.GRAMACY, problems.G24, problems.HIMMELBLAU, problems.VESSEL):
        point, y = best(problem, problem.fit(problem.sample(200, 0)))
        error = 100 * abs(y[0] / problem.answer - 1) if point.feasible else np.inf
        detail = f"{y[0]:.6g} against {problem.answer:g}; limits met: {meets_limits(problem, y)}"
        report.add(f"{problem.name}, 200 runs: error of the optimum in %", error, "<=", 1, detail)


def margins(report: Report, seeds: int) -> None:
    for problem, rows, options in (
        (problems.GRAMACY, 40, {"folds": 5}),
        (problems.G24, 60, {"degree": 3}),
        (problems.HIMMELBLAU, 40, {"degree": 1}),
    ):
        met = np.zeros(2)
        for seed in range(2 * seeds):
            surrogate = problem.fit(problem.sample(rows, seed), **options)
            met += [
                meets_limits(problem, best(problem, surrogate, method=own)[1])
                for own in ("jackknife+", "none")
            ]
        detail = f"{met[0]:.0f} against {met[1]:.0f} of {2 * seeds} seeds"
        what = f"{problem.name}: limits met, gain from the bounds"
        report.add(what, (met[0] - met[1]) / (2 * seeds), ">=", 0.2, detail)


def posteriors(report: Report, _seeds: int) -> None:
    def sensors(a, b):
        return [np.exp(a) * (1 + b), np.sin(3 * a) + 2 * b**2, 1 / (0.5 + a + b)]

    problem = Problem("sensors", problems.box((0, 1), (0, 1)), sensors, 0.0)
    for label, rows, options, noise in (
        ("auto, 60 runs", 60, {}, 0.01),
        ("auto, 20 runs", 20, {}, 0.001),
        ("degree 2, 40 runs", 40, {"degree": 2}, 0.001),
        ("degree 1, 40 runs", 40, {"degree": 1}, 0.001),
    ):
        rng, held = np.random.default_rng(0), np.zeros((2, 2))
        for trial, truth in enumerate(problem.sample(MEASUREMENTS, 1_000)):
            if not trial % 40:
                surrogate = problem.fit(problem.sample(rows, trial), **options)
            values = problem.simulate(truth)[0] + rng.normal(0, noise, 3)
            observed = {f"y{q}": {"value": value, "std": noise} for q, value in enumerate(values)}
            found = surrogate.infer(observed, seed=trial)
            low, high = np.array([own.interval for own in found.inputs.values()]).T
            held += [(low <= truth) & (truth <= high), [found.consistent] * 2]
        coverage, consistent = held.mean(axis=1) / MEASUREMENTS
        for comparison, target in ((">=", 90), ("<=", 99)):
            what = f"{label}: intervals that hold the input, in %"
            report.add(what, 100 * coverage, comparison, target, f"{consistent:.1%} consistent")


def goals(report: Report, seeds: int) -> None:
    """Each seed adds two batches to the same random runs: once suggested, and once random."""

    def optimum(problem: Problem, surrogate: Surrogate) -> float:
        return best(problem, surrogate, clip=True)[1][0]

    def failure(problem: Problem, surrogate: Surrogate) -> float:
        """Both are counted on the same points, so that only the surrogate's error is left."""
        x = design(problem.inputs, 2**17, "sobol", 0).x
        predicted = surrogate.predict(x, method="none").prediction
        return problem.answer * np.mean(predicted < 0) / np.mean(problem.simulate(x) < 0)

    for problem, first, answer, goal in (
        (problems.GRAMACY, 20, optimum, {"minimize": "y0"}),
        (problems.BRANIN, 16, optimum, {"minimize": "y0"}),
        (problems.HARTMANN, 30, optimum, {"minimize": "y0"}),
        (problems.FOUR_BRANCHES, 30, failure, {}),
        (problems.SINE, 16, failure, {}),
        (problems.OSCILLATOR, 14, failure, {}),
    ):
        errors = []
        for seed in range(seeds):
            random = problem.sample(2 * first, seed)
            chosen = random[:first]
            for _ in range(2):
                runs = problem.fit(chosen, folds=5).suggest(first // 2, seed, limits=problem.limits, **goal)
                chosen = np.vstack([chosen, runs.x])
            errors.append(
                [abs(answer(problem, problem.fit(x, folds=5)) / problem.answer - 1) for x in (chosen, random)]
            )
        (ours, theirs), medians = np.mean(errors, axis=0), np.median(errors, axis=0)
        detail = f"means {ours:.2%} and {theirs:.2%}, medians {medians[0]:.2%} and {medians[1]:.2%}"
        report.add(
            f"{problem.name}, {first} + {first} runs: error over random runs'",
            ours / theirs,
            "<=",
            0.5,
            detail,
        )


def speed(report: Report, _seeds: int) -> None:
    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    surrogate, training = Surrogate.fit(HEAT_SINK), seconds(lambda: Surrogate.fit(HEAT_SINK))
    limit, rare = {"resistance": {"upper": 1.0}}, {"resistance": {"upper": 2.5}}
    tolerance = {"fin_gap": {"type": "normal", "mean": 5, "std": 0.1}, "fins": 12}
    for name, work in {
        "statistics": surrogate.statistics,
        "propagate, with a limit": lambda: surrogate.propagate(limits=limit),
        "propagate, with a rare failure": lambda: surrogate.propagate(limits=rare),
        "propagate, with limits out of reach": lambda: surrogate.propagate(
            limits={"resistance": {"lower": -10, "upper": 100}}
        ),
        "propagate, with a scenario's Sobol indices": lambda: surrogate.propagate(
            inputs=tolerance, sensitivity=True
        ),
        "optimize, with a limit": lambda: surrogate.optimize(maximize="resistance", limits=limit),
        "infer": lambda: surrogate.infer({"resistance": {"value": 0.4, "std": 0.004}}),
        "suggest, for an optimum": lambda: surrogate.suggest(minimize="resistance"),
        "suggest, for a rare failure": lambda: surrogate.suggest(limits=rare),
    }.items():
        taken = seconds(work)
        report.add(f"{name}: time over training's", taken / training, "<=", 3, against(taken, training))


def main() -> None:
    parts = {part.__name__: part for part in (speed, optima, margins, posteriors, goals)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=10)
    given, report = parser.parse_args(), Report()
    for name in given.parts or parts:
        parts[name](report, given.seeds)
    sys.exit(report.missed)


if __name__ == "__main__":
    main()
