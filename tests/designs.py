"""The ways in which engineers lay out runs, on the unit cube. Tests and the coverage benchmark share them."""

import itertools

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from conformal_pce import Input
from conformal_pce.study.functions import OTL

UNIT = {"type": "uniform", "lower": 0, "upper": 1}


def unit_inputs(count):
    return [Input(distribution=UNIT)] * count


def otl(u):
    lower, upper = np.array([own.support for own in OTL.marginals]).T
    return OTL.evaluate(lower + u * (upper - lower))


def latin_hypercube(rng, rows, inputs):
    return qmc.LatinHypercube(inputs, rng=rng).random(rows)


def sobol(rng, rows, inputs):
    return qmc.Sobol(inputs, rng=rng).random_base2((rows - 1).bit_length())[:rows]


def grid(levels, inputs):
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=inputs)))


def composite(inputs):
    """A central composite design whose axial points lie on the faces."""
    axes = 0.5 * np.vstack([np.eye(inputs), -np.eye(inputs), np.zeros(inputs)])
    return np.vstack([0.2 + 0.6 * grid(2, inputs), 0.5 + axes])


def one_at_a_time(steps, inputs):
    return 0.5 + np.vstack([np.outer(np.linspace(-0.5, 0.5, steps), axis) for axis in np.eye(inputs)])


def replicates(rng, designs, repeats, inputs):
    return np.repeat(rng.random((designs, inputs)), repeats, axis=0)


def sweeps(rng, designs, steps, inputs):
    """Each design is swept over the same values of the first input."""
    return np.column_stack(
        [np.tile(np.linspace(0, 1, steps), designs), replicates(rng, designs, steps, inputs - 1)]
    )


def saltelli(rng, samples, inputs):
    a, b = rng.random((2, samples, inputs))
    return np.vstack([a, b, *(np.where(swapped, b, a) for swapped in np.eye(inputs, dtype=bool))])


def crowd(rng, spread, close, inputs, radius=0.03):
    """Random runs, and then many around one point, as an optimiser leaves them."""
    near = rng.uniform(0.2, 0.8, inputs) + rng.uniform(-radius, radius, (close, inputs))
    return np.vstack([rng.random((spread, inputs)), near])


def taguchi():
    """Six columns of the L27 array."""
    a, b, c = 2 * grid(3, 3).T
    return np.column_stack([a, b, c, (a + b) % 3, (a + 2 * b) % 3, (a + c) % 3]) / 2


def half_fraction(inputs):
    corners = grid(2, inputs - 1)
    return np.column_stack([corners, corners.sum(axis=1) % 2])


def with_extras(rng, plan, count):
    return np.vstack([plan, rng.random((count, plan.shape[1]))])


def measured(rng, plan, noise=0.002):
    """The inputs as an instrument read them, rather than as they were set."""
    return np.clip(plan + rng.normal(0, noise, plan.shape), 0, 1)


def trajectories(rng, count, steps, inputs):
    start, end = rng.random((2, count, 1, inputs))
    return (start + np.linspace(0, 0.6, steps)[:, None] * (end - start)).reshape(-1, inputs)


def walk(rng, steps, inputs, stride=0.05):
    """A random walk that is reflected at the faces."""
    return np.abs((1.5 + np.cumsum(rng.normal(0, stride, (steps, inputs)), axis=0)) % 2 - 1)


def history(rng, method, runs, inputs):
    """The first points that Nelder-Mead or differential evolution tries."""
    tried, best, bounds = [], rng.uniform(0.2, 0.8, inputs), [(0, 1)] * inputs

    def cost(x):
        tried.append(x.copy())
        return np.square(x - best).sum() + np.sin(3 * (x - best).sum()) ** 2 / 3

    if method == "evolution":
        optimize.differential_evolution(cost, bounds, popsize=4, maxiter=runs // 8, polish=False, rng=rng)
    else:
        optimize.minimize(cost, rng.uniform(0.1, 0.9, inputs), method=method, bounds=bounds)
    return np.array(tried[:runs])


ROUGH = {
    "wave, then a step": (1, 40, lambda x: np.where(x[:, 0] < 0.6, np.sin(14 * x[:, 0]), 0.5 - x[:, 0])),
    "step": (1, 20, lambda x: (x[:, 0] > 0.43) + 0.3 * x[:, 0]),
    "kink": (1, 25, lambda x: np.abs(x[:, 0] - 0.37)),
    "chirp": (1, 30, lambda x: np.sin(25 * x[:, 0] ** 2)),
    "slanted step": (2, 50, lambda x: (x[:, 0] + 0.6 * x[:, 1] > 0.8) + 0.5 * x[:, 1] ** 2),
    "slanted kink": (2, 30, lambda x: np.abs(x[:, 0] - x[:, 1]) + x[:, 0]),
    "round chirp": (2, 60, lambda x: np.sin(12 * (x**2).sum(axis=1))),
    "switch": (3, 100, lambda x: np.where(x[:, 0] < 0.5, np.sin(6 * x[:, 1]), x[:, 2] + 1)),
}
"""Steps, kinks and chirps on the unit cube, each with its number of inputs and of runs."""
