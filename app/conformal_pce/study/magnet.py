"""An analytic stand-in at the size of the paper's Stern-Gerlach magnet, whose runs are not public.

It shares the 14 inputs and their ranges with the paper's field model, and nothing else.
"""

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Uniform
from conformal_pce.study.functions import Function

# x and y of five points, in mm, then the weights of the first four. The paper prints y_5's ends reversed.
_RANGES = (
    (-3.38, -1.38), (5.96, 7.96),
    (-3.38, -1.38), (3.96, 5.96),
    (16, 18), (19, 21),
    (-18, -16), (19, 21),
    (-7, -5), (2, 3),
    (0, 1), (0, 1), (0, 1), (0, 1),
)  # fmt: skip
_TESLA_MILLIMETRES = 0.2  # mu_0 I / (2 pi) for a current of 1 kA


def _field_gradient(x: FloatArray) -> FloatArray:
    """|d|B|/dx| at the origin, in T/m. Each point is a line current that returns through its mirror image."""
    wires = x[:, 0:10:2] + 1j * x[:, 1:10:2]
    currents = np.column_stack([(1 + x[:, 10:]) / 2, np.ones(len(x))])
    field = (currents * (1 / wires.conj() - 1 / wires)).sum(axis=1)
    slope = (currents * (1 / wires.conj() ** 2 - 1 / wires**2)).sum(axis=1)
    slope_of_magnitude = (field.conj() * slope).real / np.abs(field)
    return np.asarray(1000 * _TESLA_MILLIMETRES * np.abs(slope_of_magnitude))


MAGNET = Function("magnet", tuple(Uniform(*ends) for ends in _RANGES), _field_gradient)
