"""Published problems of constrained design and of reliability, with their known answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from conformal_pce import Input, Surrogate, design
from conformal_pce.common.arrays import FloatArray


@dataclass(frozen=True)
class Problem:
    """The first output is to be made least, or is the one that fails. The others must stay below 0."""

    name: str
    distributions: list[dict[str, Any]]
    function: Callable[..., list[FloatArray]]
    answer: float
    limits: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def inputs(self) -> list[Input]:
        return [Input(distribution=own) for own in self.distributions]

    def simulate(self, x: FloatArray) -> FloatArray:
        return np.column_stack(self.function(*np.atleast_2d(x).T))

    def sample(self, rows: int, seed: int) -> FloatArray:
        return design(self.inputs, rows, seed=seed).x

    def fit(self, x: FloatArray, **options: Any) -> Surrogate:
        y = self.simulate(x)
        return Surrogate.fit(
            x, y, inputs=self.inputs, outputs=[f"y{q}" for q in range(y.shape[1])], **options
        )


def box(*ranges: tuple[float, float]) -> list[dict[str, Any]]:
    return [{"type": "uniform", "lower": lower, "upper": upper} for lower, upper in ranges]


def normals(*moments: tuple[float, float]) -> list[dict[str, Any]]:
    return [{"type": "normal", "mean": mean, "std": std} for mean, std in moments]


def below_zero(count: int) -> dict[str, dict[str, float]]:
    return {f"y{q}": {"upper": 0.0} for q in range(1, count + 1)}


def _gramacy(a, b):
    return [a + b, 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b)), a**2 + b**2 - 1.5]


def _g24(a, b):
    first = -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2
    return [-a - b, first, -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36]


def _himmelblau(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return [5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141, u, v, w]


def _vessel(shell, head, radius, length):
    """The plates come in sixteenths of an inch."""
    shell, head = shell / 16, head / 16
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def _branin(a, b):
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return [valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10]


def _hartmann(*x):
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]])
    return [-np.exp(-(widths * (np.column_stack(x)[:, None] - centres) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]]


def _four_branches(a, b):
    bowl, along = 3 + 0.1 * (a - b) ** 2, np.abs(a + b) / 2**0.5
    return [np.minimum(bowl - along, 6 / 2**0.5 - np.abs(a - b))]


def _oscillator(mass, first, second, strength, force, duration):
    frequency = np.sqrt((first + second) / mass)
    return [3 * strength - np.abs(2 * force / (mass * frequency**2) * np.sin(frequency * duration / 2))]


def _sine(a, b):
    return [2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20]


GRAMACY = Problem("Gramacy's toy problem", box((0, 1), (0, 1)), _gramacy, 0.5998, below_zero(2))
G24 = Problem("CEC 2006 g24", box((0, 3), (0, 4)), _g24, -5.50801, below_zero(2))
HIMMELBLAU = Problem(
    "CEC 2006 g04",
    box((78, 102), (33, 45), (27, 45), (27, 45), (27, 45)),
    _himmelblau,
    -30665.539,
    {"y1": {"lower": 0, "upper": 92}, "y2": {"lower": 90, "upper": 110}, "y3": {"lower": 20, "upper": 25}},
)
VESSEL = Problem(
    "pressure vessel",
    [{"type": "integer", "lower": 1, "upper": 99}] * 2 + box((10, 200), (10, 200)),
    _vessel,
    6059.714,
    below_zero(3),
)
BRANIN = Problem("Branin", box((-5, 10), (0, 15)), _branin, 0.397887)
HARTMANN = Problem("Hartmann 3", box((0, 1), (0, 1), (0, 1)), _hartmann, -3.86278)

# These answers are the shares of 2^24 Sobol points that fail.
_FAILS = {"y0": {"lower": 0.0}}
FOUR_BRANCHES = Problem("four branches", normals((0, 1), (0, 1)), _four_branches, 4.457e-3, _FAILS)
OSCILLATOR = Problem(
    "oscillator",
    normals((1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)),
    _oscillator,
    2.860e-2,
    _FAILS,
)
SINE = Problem("multimodal sine", normals((1.5, 1), (2.5, 1)), _sine, 3.132e-2, _FAILS)
