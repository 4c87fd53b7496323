"""The options that many calls share, and the checks that name an option which is amiss."""

import sys
from collections.abc import Container, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.errors import InputError

LARGEST_SEED = 2**63 - 1
_LARGEST = sys.float_info.max

GroupsOption = str | Sequence[object] | bool | None
"""A column's name, a label for each row, False for no groups, or None to have them detected."""

InputChanges = Mapping[str, Any]
"""By input, a fixed value or a distribution. An input that is left out stays as it was trained."""

Correlations = Sequence[Sequence[str | float]]
"""Items such as `("width", "height", 0.6)`, each the correlation of two inputs' normal scores."""

LimitsOption = Mapping[str, Mapping[str, float | None]]
"""By output, the `lower` and `upper` values that it must keep within. One may be left out."""

Observations = Mapping[str, Mapping[str, float]]
"""By output, the measured `value`, and the `std` of the measurement's noise."""


class FileOptions(TypedDict, total=False):
    """How to read a file that is ambiguous."""

    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    header: int | None


class BoundsOptions(TypedDict, total=False):
    """Which bounds to compute, beside their significance."""

    method: Literal["jackknife+", "jackknife", "none"]
    score: Literal["absolute", "normalized", "adaptive"] | None
    joint: bool
    clip: bool
    variance: Literal["coefficients", "sample"]


class QueryOptions(BoundsOptions, FileOptions, total=False):
    """For a call that takes rows and computes bounds."""


def require(holds: bool, message: str) -> None:
    """Refuse an option with this message, unless the condition holds."""
    if not holds:
        raise InputError("invalid_option", message)


def require_choice(field: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        require(False, f"`{field}` must be one of {', '.join(choices)}, not {quote(value)}.")


def whole(field: str, value: object, least: int, most: int = LARGEST_SEED) -> int:
    """Return a whole number of any type as an int, or refuse it."""
    if isinstance(value, Integral) and least <= int(value) <= most:
        return int(value)
    message = f"`{field}` must be a whole number from {least} to {most:,}, not {quote(value)}."
    raise InputError("invalid_option", message)


def flag(field: str, value: object) -> bool:
    """Return a truth value of any type as a bool. Any text would be true, so it must say so."""
    if isinstance(value, str):
        require(value.lower() == "true", f"`{field}` must be true or false, not the text {quote(value)}.")
    return bool(value)


def number(subject: str, value: Any) -> float:
    """Return a finite number of any type as a float, or refuse it."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    usable = is_number and abs(value) <= _LARGEST
    require(usable, f"{subject} must be a finite number, not {quote(value)}.")
    return float(value)


def places(field: str, by_name: Mapping[str, Any] | None, names: Sequence[str], noun: str) -> dict[int, Any]:
    """Key by position what a caller keyed by name. The `noun` for the `names` is input or output."""
    require(by_name is None or isinstance(by_name, Mapping), f"`{field}` must be keyed by {noun}.")
    by_name = by_name or {}
    known = {name: place for place, name in enumerate(names)}
    unknown = [name for name in by_name if name not in known]
    if unknown:
        message = f"`{field}` names {quote_all(unknown)}, but the {noun}s are {quote_all(names)}."
        raise InputError(f"unknown_{noun}", message)
    return {known[name]: value for name, value in by_name.items()}


def require_known(keywords: Iterable[str], known: Container[str]) -> None:
    """Refuse a keyword argument that a call does not take, as Python itself would."""
    for name in keywords:
        if name not in known:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
