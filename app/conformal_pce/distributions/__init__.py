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
    families = {family.type: family for family in FAMILIES}
    kind = spec.get("type")
    family = families.get(kind) if isinstance(kind, str) else None
    if family is None:
        fault = "is missing" if kind is None else f"{quote(kind)} is unknown"
        raise InputError(
            "invalid_distribution",
            f"The distribution type {fault}. Use one of: {', '.join(families)}.",
        )
    names = [field.name for field in fields(family)]
    unknown = [name for name in parameters if name not in names]
    required = [field.name for field in fields(family) if field.default is MISSING]
    missing = [name for name in required if name not in parameters]
    if unknown or missing:
        fault = f"not {quote_all(unknown)}" if unknown else f"and {quote_all(missing)} is missing"
        raise InputError(
            "invalid_distribution", f"The {family.type} distribution takes {', '.join(names)}, {fault}."
        )
    return family(**parameters)
