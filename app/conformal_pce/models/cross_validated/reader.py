"""Reads the arrays of a stored cross-validated model, which may come from a user."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError


class Reader:
    """Hands out the next numbers of each array."""

    def __init__(self, arrays: dict[str, NDArray[Any]]) -> None:
        self._unread = {name: np.asarray(array).ravel() for name, array in arrays.items()}

    def numbers(self, name: str, *shape: int, least: float = -np.inf) -> FloatArray:
        """Return finite floats."""
        values = self._take(name, shape, "fi").astype(np.float64)
        in_range = np.isfinite(values) & (values >= least)
        require_valid(in_range.all(), f"a value in {name} is out of range")
        return values

    def integers(self, name: str, *shape: int, below: int | IntArray) -> IntArray:
        """Return indices, from 0."""
        values = self._take(name, shape, "i").astype(np.int64)
        in_range = (values >= 0) & (values < below)
        require_valid(in_range.all(), f"an index in {name} is out of range")
        return values

    def finish(self) -> None:
        """Refuse numbers that were never asked for."""
        left_over = any(len(unread) for unread in self._unread.values())
        require_valid(not left_over, "it has numbers that no component uses")

    def _take(self, name: str, shape: tuple[int, ...], kinds: str) -> NDArray[Any]:
        unread = self._unread.get(name, np.empty(0))
        count = prod(shape)
        require_valid(len(unread) >= count, f"{name} is missing or too short")
        require_valid(unread.dtype.kind in kinds, f"{name} holds the wrong type of number")
        self._unread[name] = unread[count:]
        return unread[:count].reshape(shape)


def invalid(fault: str) -> InputError:
    """The error for a stored model that cannot be used."""
    return InputError("invalid_model", f"This is not a valid cross-validated model: {fault}.")


def require_valid(holds: bool | np.bool_, fault: str) -> None:
    """Refuse the model, unless the condition holds."""
    if not holds:
        raise invalid(fault)
