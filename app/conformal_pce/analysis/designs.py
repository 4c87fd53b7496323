"""Points drawn from the input distributions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError
from conformal_pce.models.bounds import require_choice

METHODS = ("random", "lhs", "sobol")
_SOBOL_BITS = 30
_EDGE = 2.0**-53


@dataclass(frozen=True)
class Design:
    """Runs to simulate: `x` has a row for each, in the order of `inputs`."""

    inputs: tuple[str, ...]
    x: FloatArray
    warnings: tuple[Notice, ...]


def design(
    names: Sequence[str], marginals: Sequence[Marginal], count: int, method: str, rng: np.random.Generator
) -> Design:
    """Draw a first set of runs, and say what its method means for the bounds."""
    x, notices = draw(names, marginals, count, method, rng), []
    if method != "random":
        message = (
            f"The points of a {method} design depend on each other, so the proof of coverage does not apply "
            "to a model trained on them. Check its bounds on random runs with /validate."
        )
        notices.append(Notice("design_not_random", message))
    if method == "sobol" and count & (count - 1):
        above = 1 << count.bit_length()
        message = f"Sobol points are balanced when their count is a power of 2, as {above // 2} or {above}."
        notices.append(Notice("sobol_unbalanced", message))
    return Design(tuple(names), x, tuple(notices))


def draw(
    names: Sequence[str], marginals: Sequence[Marginal], count: int, method: str, rng: np.random.Generator
) -> FloatArray:
    """Return (count, N) points. By every method, each single point follows the distributions."""
    require_choice("method", method, METHODS)
    x = np.clip(_probabilities(count, len(marginals), method, rng), _EDGE, 1 - _EDGE)
    for n, (name, marginal) in enumerate(zip(names, marginals, strict=True)):
        x[:, n] = marginal.ppf(x[:, n])
        if not (np.abs(x[:, n]) <= LARGEST).all():
            raise InputError(
                "invalid_distribution",
                f"The {marginal.type} distribution of {quote(name)} gives values beyond 1e150. "
                "Check its parameters.",
            )
    return x


def _probabilities(count: int, inputs: int, method: str, rng: np.random.Generator) -> FloatArray:
    if method == "random":
        return rng.random((count, inputs))
    if method == "lhs":
        return np.asarray(qmc.LatinHypercube(inputs, rng=rng).random(count))
    cells = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=rng).random_base2((count - 1).bit_length())
    return np.asarray(cells[:count] + 0.5 ** (_SOBOL_BITS + 1))
