"""An analytic stand-in for the paper's CFD model of a plate-fin heat sink, whose runs are not public.

It has the paper's nine inputs and their ranges. It is not validated: do not size hardware with it.
"""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Integer, Marginal, Uniform
from conformal_pce.study.functions import Function

INPUTS: tuple[tuple[str, str | None, Marginal], ...] = (
    ("length", "mm", Uniform(50, 200)),
    ("fin_gap", "mm", Uniform(3, 8)),
    ("fin_width", "mm", Uniform(1.4, 4)),
    ("fin_height", "mm", Uniform(16, 45)),
    ("base_height", "mm", Uniform(4, 15)),
    ("fins", None, Integer(5, 25)),
    ("air_speed", "m/s", Uniform(1, 5)),
    ("ambient", "degC", Uniform(25, 45)),
    ("power", "W", Uniform(115, 140)),
)

_ALUMINIUM = 200.0  # conductivity, in W/(m K)
_RADIATION = 0.85 * 5.670374e-8  # an anodised surface's emissivity, times the Stefan-Boltzmann constant
_PRANDTL = 0.71
_MODULE_AREA = 0.045 * 0.018  # in m^2, so that the module fits on the smallest base
_ITERATIONS = 40


@dataclass(frozen=True)
class _Sink:
    """Lengths are in metres."""

    length: FloatArray
    gap: FloatArray
    fin_width: FloatArray
    fin_height: FloatArray
    base_height: FloatArray
    fins: FloatArray

    @property
    def width(self) -> FloatArray:
        return self.fins * self.fin_width + (self.fins - 1) * self.gap

    def convection(self, speed: FloatArray, film: FloatArray) -> FloatArray:
        """Conductance from the fins and the floor between them to the inlet air, in W/K."""
        viscosity = 1.57e-5 * (film / 300) ** 1.75
        conductivity = 0.0263 * (film / 300) ** 0.85
        # The fins block part of the duct, so the air speeds up between them.
        channel_speed = speed * (1 + self.fin_width / self.gap)
        reynolds = channel_speed * self.gap**2 / (viscosity * self.length)
        # The composite correlation for parallel plates blends fully developed and developing laminar flow.
        developed = reynolds * _PRANDTL / 2
        developing = 0.664 * np.sqrt(reynolds + 3.65 * np.sqrt(reynolds)) * _PRANDTL ** (1 / 3)
        nusselt = (developed**-3 + developing**-3) ** (-1 / 3)
        transfer = nusselt * conductivity / self.gap
        slenderness = self.fin_height * np.sqrt(2 * transfer / (_ALUMINIUM * self.fin_width))
        efficiency = np.tanh(slenderness) / slenderness
        perimeter = 2 * self.fins * self.fin_height * efficiency + (self.fins - 1) * self.gap
        return np.asarray(transfer * perimeter * self.length)

    def radiation(self, surface: FloatArray, ambient: FloatArray) -> FloatArray:
        """Conductance from the top and sides of the envelope to the surroundings, in W/K."""
        area = self.length * self.width + 2 * (self.length + self.width) * self.fin_height
        return _RADIATION * area * (surface**2 + ambient**2) * (surface + ambient)

    def conduction(self) -> FloatArray:
        """Resistance through the base, and of spreading from the module as between two discs, in K/W."""
        area = self.length * self.width
        ratio = np.sqrt(_MODULE_AREA / area)
        depth = self.base_height * (np.pi / np.sqrt(area / np.pi) + 1 / np.sqrt(_MODULE_AREA))
        spreading = (1 - ratio) ** 1.5 / (2 * _ALUMINIUM * np.sqrt(_MODULE_AREA) * np.tanh(depth))
        return np.asarray(self.base_height / (_ALUMINIUM * area) + spreading)


def _resistance(x: FloatArray) -> FloatArray:
    """Thermal resistance from the module's footprint to the ambient air, in K/W."""
    length, gap, fin_width, fin_height, base_height = x[:, :5].T / 1000
    fins, speed, celsius, power = x[:, 5:].T
    sink = _Sink(length, gap, fin_width, fin_height, base_height, fins)
    surface = ambient = celsius + 273.15
    # The air's properties and the radiation depend on the temperature sought. Half steps converge.
    for _ in range(_ITERATIONS):
        film = (surface + ambient) / 2
        conductance = sink.convection(speed, film) + sink.radiation(surface, ambient)
        surface = (surface + ambient + power / conductance) / 2
    return np.asarray((surface - ambient) / power + sink.conduction())


HEAT_SINK = Function("heat-sink", tuple(marginal for _, _, marginal in INPUTS), _resistance)
