"""The functions and tables on which solvers are compared. Rows of `x` are samples.

No constant of `auto` was tuned on these. Whoever tunes on one should replace it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer, load_wine

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import LogNormal, Marginal, Normal, Uniform
from conformal_pce.study.functions import Function

TEST_ROWS = 1_000
Draw = Callable[[int, np.random.Generator], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Case:
    """`draw` gives up to so many shuffled rows. Without `marginals`, a solver must infer them."""

    name: str
    trait: str
    rows: int
    draw: Draw
    marginals: tuple[Marginal, ...] | None = None

    def split(self, seed: int) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        x, y = self.draw(self.rows + TEST_ROWS, np.random.default_rng([seed, self.rows]))
        return x[: self.rows], y[: self.rows], x[self.rows :], y[self.rows :]


def _function(
    name: str, trait: str, rows: int, marginals: list[Marginal], evaluate: Callable[..., FloatArray]
) -> Case:
    return Case(
        name, trait, rows, Function(name, tuple(marginals), lambda x: evaluate(*x.T)).sample, tuple(marginals)
    )


def _table(name: str, x: FloatArray, y: FloatArray, rows: int) -> Case:
    def draw(count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        order = rng.permutation(len(y))[:count]
        return x[order], y[order]

    return Case(name, f"{x.shape[1]} inputs", rows, draw)


def table_from_file(path: str, inputs: str, output: str, rows: str) -> Case:
    """A CSV file of numbers under one line of names, with the inputs first."""
    names, numbers = (
        Path(path).read_text().partition("\n")[0].split(","),
        np.loadtxt(path, delimiter=",", skiprows=1),
    )
    return _table(output, numbers[:, : int(inputs)], numbers[:, names.index(output)], int(rows))


def _borehole(radius, reach, upper, head, lower, level, length, conductivity):
    logarithm = np.log(reach / radius)
    drag = 1 + 2 * length * upper / (logarithm * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - level) / (logarithm * drag)


def _branin(a, b):
    return (
        (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )


def _robot_arm(*values):
    return np.abs((np.array(values[:4]) * np.exp(1j * np.cumsum(values[4:], axis=0))).sum(axis=0))


def _resonance(frequency, stiffness, damping):
    ratio = frequency / np.sqrt(stiffness)
    return 1 / np.hypot(1 - ratio**2, 2 * damping * ratio) / stiffness


def _deflection(modulus, sideways, down, width, height):
    return 4e6 / (modulus * width * height) * np.hypot(down / height**2, sideways / width**2)


def _scatter(rows: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    x = rng.random((rows, 4))
    return x, (1 + 4 * x[:, 0]) ** (1 + x[:, 1]) * (1 + x[:, 2] / 3) * rng.lognormal(0, 0.15, rows)


def _uniform(*ranges: tuple[float, float]) -> list[Marginal]:
    return [Uniform(*own) for own in ranges]


_UNIT = _uniform((0, 1))
_WELL = _uniform(
    (0.05, 0.15),
    (100, 5e4),
    (63070, 115600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12045),
)
_BEAM = [
    LogNormal(log_mean=17.2, log_std=0.05),
    Normal(500, 100),
    Normal(1000, 100),
    *_uniform((2, 4), (2, 4)),
]

FUNCTIONS = (
    _function("borehole", "smooth", 80, _WELL, _borehole),
    _function("branin", "few runs", 40, _uniform((-5, 10), (0, 15)), _branin),
    _function("cantilever", "unbounded inputs", 60, _BEAM, _deflection),
    _function("robot-arm", "oscillating", 200, _UNIT * 4 + _uniform((0, 2 * np.pi)) * 4, _robot_arm),
    _function("resonance", "a sharp ridge", 150, _uniform((0.5, 1.5), (0.8, 1.2), (0.03, 0.1)), _resonance),
    _function(
        "worst-load", "kinks", 120, _UNIT * 4, lambda a, b, c, d: np.max([a + b**2, 2 * b * c, 0.4 + d], 0)
    ),
    _function(
        "stall", "a step", 100, _UNIT * 3, lambda a, b, c: np.where(a < 0.6 + b / 5, 2 * a, 0.7) * (1 + c)
    ),
    _function("ringing", "a chirp", 50, _UNIT, lambda t: np.exp(-2 * t) * np.cos(40 * t**1.5)),
    _function(
        "valve", "12 inert inputs", 100, _UNIT * 15, lambda a, b, c, *_: np.tanh(4 * (a - b)) / (1 + c)
    ),
    Case("scatter", "relative noise", 200, _scatter),
)

# Both ship with scikit-learn. The wines are from Forina and others, and the cell nuclei from Wolberg, Street
# and Mangasarian. In each, one measurement is predicted from others.
_WINES, _NUCLEI = load_wine().data, load_breast_cancer().data
TABLES = (
    _table("wine", _WINES[:, 1:], _WINES[:, 0], 100),
    _table("nuclei", _NUCLEI[:, :10], _NUCLEI[:, 23], 150),
)
