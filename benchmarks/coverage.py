"""Coverage of 95% bounds over designs, functions and solvers. A guarantee that is stated must hold."""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from conformal_pce import Surrogate
from conformal_pce.common.arrays import FloatArray
from tests import designs

INPUTS, QUERIES, TARGET = 4, 400, 0.93
_Draw = Callable[[np.random.Generator], FloatArray]
# Each design, and whether it must keep a guarantee.
DESIGNS: dict[str, tuple[_Draw, bool]] = {
    "Random": (lambda rng: rng.random((80, INPUTS)), True),
    "Latin hypercube": (lambda rng: designs.latin_hypercube(rng, 80, INPUTS), True),
    "Sobol": (lambda rng: designs.sobol(rng, 80, INPUTS), True),
    "Replicates": (lambda rng: designs.replicates(rng, 30, 3, INPUTS), True),
    "Sweeps": (lambda rng: designs.sweeps(rng, 25, 4, INPUTS), True),
    "Saltelli": (lambda rng: designs.saltelli(rng, 20, INPUTS), True),
    "Grid": (lambda _: designs.grid(3, INPUTS), False),
    "Composite": (lambda _: designs.composite(INPUTS), False),
    "One at a time": (lambda _: designs.one_at_a_time(20, INPUTS), False),
    "One at a time, and a random run": (
        lambda rng: designs.with_extras(rng, designs.one_at_a_time(20, INPUTS), 1),
        False,
    ),
    "Grid with measured inputs": (lambda rng: designs.measured(rng, designs.grid(3, INPUTS)), False),
    "Random runs, then a crowd": (lambda rng: designs.crowd(rng, 20, 60, INPUTS), False),
    "Random walk": (lambda rng: designs.walk(rng, 80, INPUTS), False),
}
FUNCTIONS = ("smooth", "kinked", "noisy")
SOLVERS = {"auto": {}, "lars": {"solver": "lars", "degree": 4}, "ols": {"degree": 2}}


def simulate(kind: str, x: FloatArray, rng: np.random.Generator) -> FloatArray:
    smooth = np.exp(x[:, 0] * x[:, 1]) + np.sin(3 * x[:, 2]) / (1 + x[:, 3])
    if kind == "kinked":
        return np.asarray(np.abs(x[:, 0] - x[:, 1]) + np.maximum(x[:, 2], x[:, 3] ** 2))
    return np.asarray(smooth + (kind == "noisy") * rng.normal(0, 0.05, len(x)))


def trial(design: str, solver: str, kind: str, seed: int) -> tuple[float, bool]:
    """Return the coverage of new points, and whether a guarantee was stated for them."""
    rng = np.random.default_rng([seed, FUNCTIONS.index(kind)])
    x = DESIGNS[design][0](rng)
    new = (
        designs.sweeps(rng, QUERIES // 4, 4, INPUTS) if design == "Sweeps" else rng.random((QUERIES, INPUTS))
    )
    surrogate = Surrogate.fit(
        x, simulate(kind, x, rng), inputs=designs.unit_inputs(INPUTS), **SOLVERS[solver]
    )
    at, y = surrogate.predict(new), simulate(kind, new, rng)
    return float(np.mean((at.lower <= y) & (y <= at.upper))), at.guaranteed_coverage is not None


def cell(found: FloatArray, must_state: bool) -> tuple[str, bool]:
    """Sum up (function, seed, 2) trials. Each function must reach the target within two standard errors."""
    shares, stated = found[..., 0], found[..., 1].astype(bool)
    text = " / ".join(f"{own.mean():.2f}" for own in shares)
    if not stated.any():
        return f"None ({text})", not must_state
    # One model's own coverage scatters by about 0.03, which a few seeds can understate.
    covers = [
        own[s].mean() + 2 * max(own[s].std(), 0.03) / np.sqrt(s.sum()) >= TARGET
        for own, s in zip(shares, stated, strict=True)
        if s.any()
    ]
    return text + ("" if stated.all() else f", stated for {stated.mean():.0%}"), all(covers) and (
        stated.all() or not must_state
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=3, default=[3, 6, 100], help="for auto, lars and ols")
    seeds, missed = dict(zip(SOLVERS, parser.parse_args().seeds, strict=True)), []
    print(f"| Design | {' | '.join(f'`{solver}`' for solver in SOLVERS)} |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for design, (_, must_state) in DESIGNS.items():
            cells = []
            for solver, count in seeds.items():
                # Where no guarantee is due, the figure only shows what was avoided.
                tasks = list(
                    product([design], [solver], FUNCTIONS, range(count if must_state else -(-count // 3)))
                )
                found = np.array(list(pool.map(trial, *zip(*tasks, strict=True))))
                text, met = cell(found.reshape(len(FUNCTIONS), -1, 2), must_state)
                cells.append(text)
                missed += [] if met else [f"{design} with {solver}"]
            print(f"| {design} | {' | '.join(cells)} |", flush=True)
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
