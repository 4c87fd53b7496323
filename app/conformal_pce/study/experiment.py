"""What an experiment is, and the two ways of drawing its runs: afresh, or by reshuffling a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError
from conformal_pce.study.functions import Function

TABLE_SIGNIFICANCES = (0.05, 0.01)


@dataclass(frozen=True)
class Design:
    """A total degree P, and a number M of training rows."""

    degree: int
    rows: int


@dataclass(frozen=True)
class Split:
    """One seed's runs. A design of M rows trains on the first M, and all designs share the test runs."""

    x: FloatArray
    y: FloatArray
    test_x: FloatArray
    test_y: FloatArray


@dataclass(frozen=True)
class Experiment:
    """`name` goes into file names, and `title` is for people."""

    name: str
    title: str
    marginals: tuple[Marginal, ...]
    designs: tuple[Design, ...]
    significances: tuple[float, ...]
    draw: Callable[[np.random.Generator], Split]


def sampled(function: Function, title: str, designs: Sequence[Design], test_points: int) -> Experiment:
    """Draw new training and test runs of a function for each seed."""
    most = max(design.rows for design in designs)

    def draw(rng: np.random.Generator) -> Split:
        return Split(*function.sample(most, rng), *function.sample(test_points, rng))

    return Experiment(function.name, title, function.marginals, tuple(designs), (0.05,), draw)


def reshuffled(
    name: str,
    title: str,
    marginals: tuple[Marginal, ...],
    x: FloatArray,
    y: FloatArray,
    degrees: Sequence[int],
    sizes: Sequence[int],
) -> Experiment:
    """Shuffle a table for each seed. The rows that the largest design leaves over are the test runs."""
    most = max(sizes)
    if most >= len(x):
        raise InputError(
            "too_few_rows",
            f"Training on {most} rows leaves none of the table's {len(x)} usable runs to test on. "
            "Ask for fewer with --rows.",
        )

    def draw(rng: np.random.Generator) -> Split:
        train, test = np.split(rng.permutation(len(x)), [most])
        return Split(x[train], y[train], x[test], y[test])

    designs = tuple(Design(degree, rows) for degree in sorted(set(degrees)) for rows in sorted(set(sizes)))
    return Experiment(name, title, marginals, designs, TABLE_SIGNIFICANCES, draw)
