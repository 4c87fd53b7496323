"""Analytic test functions, each with its inputs. Rows of `x` are samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Marginal, Uniform


@dataclass(frozen=True)
class Function:
    """A cheap stand-in for a simulator."""

    name: str
    marginals: tuple[Marginal, ...]
    evaluate: Callable[[FloatArray], FloatArray]

    def sample(self, rows: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draw independent runs."""
        probabilities = rng.random((rows, len(self.marginals)))
        x = np.column_stack(
            [marginal.ppf(p) for marginal, p in zip(self.marginals, probabilities.T, strict=True)]
        )
        return x, self.evaluate(x)


def _otl(x: FloatArray) -> FloatArray:
    """Midpoint voltage of an output-transformerless push-pull circuit. The three terms add."""
    r_b1, r_b2, r_f, r_c1, r_c2, beta = x.T
    base_voltage = 12 * r_b2 / (r_b1 + r_b2)
    share = 1 / (1 + r_f / (beta * (r_c2 + 9)))
    return np.asarray(share * (base_voltage + 0.74) + (1 - share) * 11.35 + share * 0.74 * r_f / r_c1)


def _piston(x: FloatArray) -> FloatArray:
    """Cycle time of a piston. The last factor is T_a / V^2, where the paper misprints T_0 / V^2."""
    mass, surface, initial_volume, spring, pressure, t_ambient, t_gas = x.T
    a = pressure * surface + 19.62 * mass - spring * initial_volume / surface
    energy = pressure * initial_volume / t_gas * t_ambient
    volume = surface * (np.sqrt(a * a + 4 * spring * energy) - a) / (2 * spring)
    stiffness = spring + energy * (surface / volume) ** 2
    return np.asarray(2 * np.pi * np.sqrt(mass / stiffness))


def _wing_weight(x: FloatArray) -> FloatArray:
    """Weight of a light aircraft's wing. The sweep is in degrees."""
    s_w, w_fw, aspect, sweep, q, taper, t_c, n_z, w_dg, w_p = x.T
    cosine = np.cos(np.deg2rad(sweep))
    factors = [s_w, w_fw, aspect / cosine**2, q, taper, 100 * t_c / cosine, n_z * w_dg]
    powers = np.array([0.758, 0.0035, 0.6, 0.006, 0.04, -0.3, 0.49])
    return np.asarray(0.036 * np.prod(np.column_stack(factors) ** powers, axis=1) + s_w * w_p)


def _meromorphic(x: FloatArray) -> FloatArray:
    """A function of one input, with a pole at -2."""
    return 1 / (1 + 0.5 * x[:, 0])


MEROMORPHIC = Function("meromorphic", (Uniform(-1, 1),), _meromorphic)
OTL = Function(
    "otl",
    (
        Uniform(50, 150),  # r_b1
        Uniform(25, 70),  # r_b2
        Uniform(0.5, 30),  # r_f, which reaches 30 as in the paper. The function's usual range ends at 3.
        Uniform(1.2, 2.5),  # r_c1
        Uniform(0.25, 1.2),  # r_c2
        Uniform(50, 300),  # beta
    ),
    _otl,
)
PISTON = Function(
    "piston",
    (
        Uniform(30, 60),  # mass
        Uniform(0.005, 0.02),  # surface
        Uniform(0.002, 0.01),  # initial_volume
        Uniform(1000, 5000),  # spring
        Uniform(90_000, 110_000),  # pressure
        Uniform(290, 296),  # t_ambient
        Uniform(340, 360),  # t_gas
    ),
    _piston,
)
WING_WEIGHT = Function(
    "wing-weight",
    (
        Uniform(150, 200),  # s_w
        Uniform(220, 300),  # w_fw
        Uniform(6, 10),  # aspect
        Uniform(-10, 10),  # sweep
        Uniform(16, 45),  # q
        Uniform(0.5, 1),  # taper
        Uniform(0.08, 0.18),  # t_c
        Uniform(2.5, 6),  # n_z
        Uniform(1700, 2500),  # w_dg
        Uniform(0.025, 0.08),  # w_p
    ),
    _wing_weight,
)
