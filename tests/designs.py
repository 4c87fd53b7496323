"""The ways in which engineers lay out runs, on the unit cube. Tests and the coverage benchmark share them."""

import itertools

import numpy as np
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
