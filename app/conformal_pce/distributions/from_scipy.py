"""Frozen `scipy.stats` distributions, as the JSON objects of the families that we have."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError

_Spec = dict[str, Any]


def _spec(family: str, **parameters: float) -> _Spec:
    """An infinite bound is one that is left out."""
    if family == "truncated_normal":
        parameters = {name: value for name, value in parameters.items() if not math.isinf(value)}
    return {"type": family, **parameters}


# By SciPy's name. Each takes the shapes, then loc and scale.
_MOVABLE: dict[str, Callable[..., _Spec]] = {
    "uniform": lambda loc, scale: _spec("uniform", lower=loc, upper=loc + scale),
    "norm": lambda loc, scale: _spec("normal", mean=loc, std=scale),
    "truncnorm": lambda a, b, loc, scale: _spec(
        "truncated_normal", mean=loc, std=scale, lower=loc + a * scale, upper=loc + b * scale
    ),
    "beta": lambda a, b, loc, scale: _spec("beta", alpha=a, beta=b, lower=loc, upper=loc + scale),
    "triang": lambda c, loc, scale: _spec("triangular", lower=loc, mode=loc + c * scale, upper=loc + scale),
    "gumbel_r": lambda loc, scale: _spec("gumbel", location=loc, scale=scale),
    "randint": lambda low, high, loc, _: _spec("integer", lower=low + loc, upper=high - 1 + loc),
    "bernoulli": lambda p, loc, _: {
        "type": "discrete",
        "values": [loc, loc + 1],
        "probabilities": [1 - p, p],
    },
}
# Ours start at 0, so these take the shapes and the scale, and need loc = 0.
_FROM_ZERO: dict[str, Callable[..., _Spec]] = {
    "loguniform": lambda a, b, scale: _spec("loguniform", lower=a * scale, upper=b * scale),
    "lognorm": lambda s, scale: _spec("lognormal", log_mean=math.log(scale), log_std=s),
    "gamma": lambda a, scale: _spec("gamma", shape=a, scale=scale),
    "weibull_min": lambda c, scale: _spec("weibull", shape=c, scale=scale),
    "expon": lambda scale: _spec("exponential", rate=1 / scale),
}
_FROM_ZERO["reciprocal"] = _FROM_ZERO["loguniform"]


def spec_from_scipy(frozen: object) -> _Spec:
    """Return the JSON object of a frozen distribution, such as `scipy.stats.norm(10, 2)`."""
    family = getattr(frozen, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise _refusal(
            'A distribution is an object such as {"type": "normal", "mean": 10, "std": 2}, or a frozen one '
            f"such as scipy.stats.norm(10, 2), not {quote(frozen)}."
        )
    name = family.name
    known = [*_MOVABLE, *_FROM_ZERO]
    # A subclass may keep the name and change the density.
    if name not in known or type(family) is not type(getattr(stats, name)):
        raise _refusal(f"scipy.stats.{name} is not supported. Use one of: {', '.join(sorted(known))}.")
    shape_names = (family.shapes or "").replace(",", " ").split()
    names = [*shape_names, "loc", "scale"]
    positional = dict(zip(names, getattr(frozen, "args", ()), strict=False))
    arguments = {"loc": 0, "scale": 1} | positional | getattr(frozen, "kwds", {})
    if any(np.ndim(value) for value in arguments.values()):
        raise _refusal(f"This scipy.stats.{name} has arrays as parameters. Give each input its own.")
    *shapes, loc, scale = (float(arguments[parameter]) for parameter in names)
    if not scale > 0:
        raise _refusal(f"scipy.stats.{name} needs a scale above 0, not {scale:g}.")
    if name in _MOVABLE:
        return _MOVABLE[name](*shapes, loc, scale)
    if loc:
        raise _refusal(f"scipy.stats.{name} is supported with loc=0 only. Subtract {loc:g} from the input.")
    return _FROM_ZERO[name](*shapes, scale)


def _refusal(message: str) -> InputError:
    return InputError("invalid_distribution", message)
