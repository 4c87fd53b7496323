"""The families of marginal distributions. A new one is a `Marginal` subclass listed in `FAMILIES`."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.distributions.bounded import Beta, LogUniform, Triangular, Uniform
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.distributions.discrete import Discrete, Integer
from conformal_pce.distributions.gaussian import LogNormal, Normal, TruncatedNormal
from conformal_pce.distributions.marginal import ContinuousMarginal, Coordinate, Marginal
from conformal_pce.distributions.skewed import Exponential, Gamma, Gumbel, Weibull
from conformal_pce.errors import InputError

__all__ = [
    "FAMILIES",
    "Beta",
    "Categorical",
    "ContinuousMarginal",
    "Coordinate",
    "Discrete",
    "Exponential",
    "Gamma",
    "Gumbel",
    "Integer",
    "LogNormal",
    "LogUniform",
    "Marginal",
    "Normal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "marginal_from_spec",
]  # fmt: skip

FAMILIES: tuple[type[Marginal], ...] = (
    Uniform, LogUniform, Integer, Normal, LogNormal, TruncatedNormal, Beta, Triangular, Gamma, Weibull,
    Gumbel, Exponential, Discrete, Categorical,
)  # fmt: skip


def marginal_from_spec(spec: Mapping[str, Any]) -> Marginal:
    """Build a distribution from an object such as {"type": "uniform", "lower": 0, "upper": 1}."""
    parameters = {name: value for name, value in spec.items() if name != "type" and value is not None}
    family = next((own for own in FAMILIES if own.type == spec.get("type")), None)
    if family is None:
        fault = "is missing" if spec.get("type") is None else f"{quote(spec['type'])} is unknown"
        raise InputError(
            "invalid_distribution",
            f"The distribution type {fault}. Use one of: {', '.join(own.type for own in FAMILIES)}.",
        )
    names = [field.name for field in fields(family)]
    unknown = [name for name in parameters if name not in names]
    missing = [f.name for f in fields(family) if f.default is MISSING and f.name not in parameters]
    if unknown or missing:
        fault = f"not {quote_all(unknown)}" if unknown else f"and {quote_all(missing)} is missing"
        raise InputError(
            "invalid_distribution", f"The {family.type} distribution takes {', '.join(names)}, {fault}."
        )
    return family(**parameters)
