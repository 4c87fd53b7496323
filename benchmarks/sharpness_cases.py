"""The functions and the table on which solvers are compared. Rows of `x` are samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.datasets import load_diabetes

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Exponential, Gamma, Gumbel, LogNormal, Marginal, Normal, Uniform
from conformal_pce.study.functions import OTL, PISTON, WING_WEIGHT, Function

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


def _declared(function: Function, rows: int, trait: str) -> Case:
    return Case(function.name, trait, rows, function.sample, function.marginals)


def _inferred(function: Function, rows: int, trait: str) -> Case:
    return Case(function.name, trait, rows, function.sample)


def _unit(name: str, inputs: int, evaluate: Callable[[FloatArray], FloatArray]) -> Function:
    return Function(name, (Uniform(0, 1),) * inputs, evaluate)


def _ishigami(x: FloatArray) -> FloatArray:
    first = np.sin(x[:, 0])
    return first + 7 * np.sin(x[:, 1]) ** 2 + 0.1 * first * x[:, 2] ** 4


def _currin(x: FloatArray) -> FloatArray:
    ratio = np.polyval([2300, 1900, 2092, 60], x[:, 0]) / np.polyval([100, 500, 4, 20], x[:, 0])
    return -np.expm1(-0.5 / x[:, 1]) * ratio


def _river(x: FloatArray) -> FloatArray:
    flow, friction, downstream, upstream = x.T
    return downstream + (flow / (300 * friction * np.sqrt((upstream - downstream) / 5_000))) ** 0.6


def _saturation(x: FloatArray) -> FloatArray:
    return x[:, 0] / (1 + x[:, 0] + 0.5 * x[:, 1]) + 0.2 * np.arctan(x[:, 2] * x[:, 1])


def _bumps(x: FloatArray) -> FloatArray:
    return np.exp(-120 * ((x - [0.3, 0.7]) ** 2).sum(axis=1)) - np.exp(
        -40 * ((x - [0.7, 0.35]) ** 2).sum(axis=1)
    )


def _two_modes(x: FloatArray) -> FloatArray:
    return np.minimum(2 - x[:, 0] * (1 + x[:, 1]), 0.8 + x[:, 2] ** 2 + 0.3 * x[:, 3])


def _switch(x: FloatArray) -> FloatArray:
    return np.where(x[:, 0] < 0.6, np.exp(x[:, 1] + 0.5 * x[:, 2]), 0.3 * x[:, 1])


def _few_of_many(x: FloatArray) -> FloatArray:
    return np.exp(x[:, 4] * x[:, 11]) + np.sin(3 * x[:, 17]) * (1 + x[:, 2]) + 0.5 * x[:, 23]


def _growing_noise(rows: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    x = rng.random((rows, 4))
    return x, np.cos(5 * x[:, 1]) + 2 * x[:, 0] * x[:, 2] + rng.normal(0, 0.04 + 0.16 * x[:, 0])


def _diabetes(rows: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """442 patients (Efron, Hastie, Johnstone and Tibshirani, 2004), as shipped with scikit-learn."""
    x, y = load_diabetes(return_X_y=True, scaled=False)
    order = rng.permutation(len(y))[:rows]
    return x[order], y[order]


ISHIGAMI = Function("ishigami", (Uniform(-np.pi, np.pi),) * 3, _ishigami)
_RIVER_INPUTS = (Gumbel(1500, 400), Normal(30, 4), Uniform(49, 51), Uniform(54, 56))
_SKEWED_INPUTS = (LogNormal(log_mean=0, log_std=1), Exponential(1), Gamma(1.5, 1))

CASES = (
    _declared(OTL, 100, "smooth"),
    _declared(PISTON, 150, "smooth"),
    _declared(WING_WEIGHT, 80, "power law"),
    _declared(ISHIGAMI, 100, "oscillating"),
    _declared(_unit("currin", 2, _currin), 40, "few runs"),
    _declared(Function("river", _RIVER_INPUTS, _river), 60, "unbounded distributions"),
    _inferred(Function("saturation", _SKEWED_INPUTS, _saturation), 120, "skewed inputs"),
    _declared(_unit("bumps", 2, _bumps), 150, "narrow bumps"),
    _declared(_unit("two-modes", 4, _two_modes), 150, "a kink"),
    _declared(_unit("switch", 3, _switch), 150, "a step"),
    _declared(_unit("few-of-many", 25, _few_of_many), 120, "20 inert inputs"),
    Case("growing-noise", "uneven noise", 200, _growing_noise),
    Case("diabetes", "real, noisy", 150, _diabetes),
)
