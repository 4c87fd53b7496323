"""The input laws, and how one is read from JSON. A new law is a `Law` subclass listed in `LAWS`."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from conformal_pce.errors import InputError
from conformal_pce.messages import quote, quote_all
from conformal_pce.pce.laws.base import ContinuousLaw, Coordinate, Law
from conformal_pce.pce.laws.bounded import Beta, LogUniform, Triangular, Uniform
from conformal_pce.pce.laws.discrete import Discrete, Integer
from conformal_pce.pce.laws.gaussian import LogNormal, Normal, TruncatedNormal
from conformal_pce.pce.laws.skewed import Exponential, Gamma, Gumbel, Weibull

__all__ = [
    "LAWS", "Beta", "ContinuousLaw", "Coordinate", "Discrete", "Exponential", "Gamma", "Gumbel", "Integer",
    "Law", "LogNormal", "LogUniform", "Normal", "Triangular", "TruncatedNormal", "Uniform", "Weibull",
    "law_from_spec",
]  # fmt: skip

LAWS: tuple[type[Law], ...] = (
    Uniform, LogUniform, Integer, Normal, LogNormal, TruncatedNormal, Beta, Triangular, Gamma, Weibull,
    Gumbel, Exponential, Discrete,
)  # fmt: skip


def law_from_spec(spec: Mapping[str, Any]) -> Law:
    """Build a law from an object such as {"type": "uniform", "lower": 0, "upper": 1}."""
    parameters = {name: value for name, value in spec.items() if name != "type" and value is not None}
    family = next((law for law in LAWS if law.type == spec.get("type")), None)
    if family is None:
        raise InputError(
            "invalid_distribution",
            f"The distribution type {quote(spec.get('type'))} is unknown. "
            f"Use one of: {', '.join(law.type for law in LAWS)}.",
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
