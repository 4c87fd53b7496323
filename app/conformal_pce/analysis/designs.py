"""The runs to simulate first."""

import secrets
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote
from conformal_pce.common.options import require, whole
from conformal_pce.data.variables import Input, declared_marginal, name_inputs, require_usable_names
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.errors import InputError
from conformal_pce.results import Points


def design(inputs: Sequence[Input], count: int, method: str, seed: int | None, caps: Limits) -> Points:
    """Draw points from the inputs' distributions, and say what the method means for the bounds."""
    count = whole("count", count, 1)
    # Not a fixed default: a validation set drawn with the training set's seed would repeat it.
    seed = secrets.randbits(31) if seed is None else whole("seed", seed, 0)
    require(bool(inputs), "`inputs` must list at least one input.")
    caps.check("inputs", len(inputs), "inputs")
    caps.check("training_rows", count, "points")
    caps.check("reply_cells", count * len(inputs), "points times inputs")
    named = name_inputs(inputs, len(inputs))
    names = tuple(str(variable.name) for variable in named)
    units = tuple(variable.unit for variable in named)
    require_usable_names(names, units)
    distribution = JointDistribution(names, tuple(map(_declared, named)))
    x = distribution.sample(count, np.random.default_rng(seed), method)
    notices = []
    if method != "random":
        message = (
            f"The points of a {method} design depend on each other, so the proof of coverage does not apply "
            "to a model trained on them. Check its bounds on random runs with /validate."
        )
        notices.append(Notice("design_not_random", message, remedy={"method": "random"}))
    if method == "sobol" and count & (count - 1):
        above = 1 << count.bit_length()
        message = f"Sobol points are balanced when their count is a power of 2, as {above // 2} or {above}."
        fits = above <= caps.training_rows and above * len(inputs) <= caps.reply_cells
        notices.append(Notice("sobol_unbalanced", message, remedy={"count": above if fits else above // 2}))
    return Points(names, distribution.named(x), seed, tuple(notices), units)


def _declared(variable: Input) -> Marginal:
    marginal = declared_marginal(variable)
    if marginal is None:
        message = f"Input {quote(variable.name)} needs a `distribution` to draw from."
        raise InputError("missing_field", message, inputs=[str(variable.name)])
    return marginal
