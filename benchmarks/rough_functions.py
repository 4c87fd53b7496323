"""Simulators with fronts, contacts, poles, plateaus and clipping, on the unit cube.

Of these, the default model was tuned on `TUNED_ON` alone. Keep `UNSEEN` for the last check of a change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from conformal_pce.common.arrays import FloatArray


class Rough(NamedTuple):
    inputs: int
    runs: int
    function: Callable[[FloatArray], FloatArray]

    def split(self, seed: int, points: int) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return random runs with their results, and so many other points with theirs."""
        x = np.random.default_rng([seed, self.inputs]).random((self.runs + points, self.inputs))
        y = self.function(x)
        return x[: self.runs], y[: self.runs], x[self.runs :], y[self.runs :]


def _flame_front(x: FloatArray) -> FloatArray:
    heat = x[:, 0] + 0.6 * x[:, 1] * x[:, 2] - 0.3 * x[:, 3]
    return 300 + 25 * x[:, 4] + 10 * heat + 140 * expit(45 * (heat - 0.72))


def _bump_stop(x: FloatArray) -> FloatArray:
    travel = (0.3 + x[:, 0]) / (0.6 + x[:, 1]) - 0.9 - 0.3 * x[:, 2]
    return 2 + x[:, 0] + 60 * np.maximum(travel, 0) ** 1.5


def _resonance(x: FloatArray) -> FloatArray:
    ratio = (0.4 + 0.7 * x[:, 0]) / np.sqrt(0.8 + 0.6 * x[:, 1])
    damping = 0.04 + 0.08 * x[:, 2]
    return (1 + 0.5 * x[:, 3]) / np.hypot(1 - ratio**2, 2 * damping * ratio)


def _yield_plateau(x: FloatArray) -> FloatArray:
    elastic = 500 * (0.2 + x[:, 0]) * (0.5 + x[:, 1]) / (0.7 + 0.6 * x[:, 2]) + 30 * x[:, 3:6].sum(axis=1)
    return np.minimum(elastic, 380 + 60 * x[:, 6])


def _saturated_amplifier(x: FloatArray) -> FloatArray:
    return np.clip((2 + 14 * x[:, 0]) * (x[:, 1] - 0.45), -2.5, 3.0)


def _buckling(x: FloatArray) -> FloatArray:
    load = 0.25 + 0.45 * x[:, 0] + 0.2 * x[:, 1] * x[:, 2] + 0.03 * x[:, 3:8].sum(axis=1)
    return (0.5 + x[:, 8]) * (1 + 0.2 * x[:, 9]) / np.maximum(1 - load, 0.06)


def _shock(x: FloatArray) -> FloatArray:
    behind = np.tanh(30 * (x[:, 0] - 0.35 - 0.4 * x[:, 1] ** 2))
    return 3 + (1 + x[:, 2]) * behind + 0.5 * np.sin(3 * x[:, 1])


def _runaway(x: FloatArray) -> FloatArray:
    release = 2.2 * x[:, 0] + 1.5 * x[:, 1] - 1.8 * x[:, 2] * x[:, 3] + 0.5 * x[:, 4]
    return 25 + 12 * release + 8 * x[:, 5] + 220 * expit(14 * (release - 2.5))


def _hertz_contact(x: FloatArray) -> FloatArray:
    overlap = x[:, 0] + 0.5 * x[:, 1] - 0.7 * x[:, 2] - 0.5
    return 5 + x[:, 4] + 80 * (1 + 0.4 * x[:, 3]) * np.sqrt(np.maximum(overlap, 0))


def _queue(x: FloatArray) -> FloatArray:
    use = np.minimum((0.3 + 0.6 * x[:, 0]) / (0.85 + 0.5 * x[:, 1]), 0.97)
    return use / (1 - use)


def _filter_blocking(x: FloatArray) -> FloatArray:
    porosity = np.maximum(0.5 - 0.3 * x[:, 0] * (0.6 + 0.8 * x[:, 1]), 0.13)
    return (1 + x[:, 2]) * (1 - porosity) ** 2 / porosity**3


def _choked_flow(x: FloatArray) -> FloatArray:
    ratio = np.maximum((0.2 + 0.75 * x[:, 0]) / (1 + 0.5 * x[:, 1]), 0.53)
    area = (1 + x[:, 2]) * (1 + 0.1 * x[:, 4:8].sum(axis=1))
    return area * np.sqrt(ratio**1.43 - ratio**1.71) / np.sqrt(1 + 0.3 * x[:, 3])


def _current_limit(x: FloatArray) -> FloatArray:
    drawn = np.exp(4 * x[:, 0] - 2 * x[:, 1] + x[:, 2] * x[:, 3] + 0.15 * x[:, 4:9].sum(axis=1))
    return np.clip(drawn, 1.5, 30) + 0.5 * x[:, 9]


TUNED_ON = {
    "flame front": Rough(5, 130, _flame_front),
    "bump stop": Rough(3, 90, _bump_stop),
    "resonance": Rough(4, 130, _resonance),
    "yield plateau": Rough(7, 150, _yield_plateau),
    "saturated amplifier": Rough(2, 60, _saturated_amplifier),
    "buckling": Rough(10, 200, _buckling),
    "queue": Rough(2, 60, _queue),
}
UNSEEN = {
    "shock": Rough(3, 100, _shock),
    "runaway": Rough(6, 150, _runaway),
    "Hertz contact": Rough(5, 130, _hertz_contact),
    "filter blocking": Rough(3, 80, _filter_blocking),
    "choked flow": Rough(8, 160, _choked_flow),
    "current limit": Rough(10, 200, _current_limit),
}
