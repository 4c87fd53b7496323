"""The options that many calls share, and the checks that name an option which is amiss."""

from collections.abc import Container, Iterable, Sequence
from numbers import Integral
from typing import Literal, TypedDict

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError

LARGEST_SEED = 2**63 - 1

GroupsOption = str | Sequence[object] | bool | None
"""A column's name, a label for each row, False for no groups, or None to have them detected."""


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


def require_known(given: Iterable[str], known: Container[str]) -> None:
    """Refuse a keyword argument that a call does not take, as Python itself would."""
    for name in given:
        if name not in known:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
