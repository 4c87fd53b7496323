"""Values that only tell things apart, such as the names of groups."""

import math
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.arrays import IntArray

LONGEST_NAME = 256

Labels = NDArray[np.object_]
"""Strings. An empty one is missing."""


def as_labels(values: Iterable[object]) -> Labels:
    """Write each value as text, so that 3, 3.0 and "3" are one label."""
    return np.array([_label(value) for value in values], dtype=object)


def factorise(labels: Labels) -> tuple[IntArray, tuple[str, ...]]:
    """Return each label's place among the distinct ones, and those in the order of their first use."""
    places: dict[str, int] = {}
    codes = [places.setdefault(label, len(places)) for label in labels.tolist()]
    return np.array(codes, dtype=np.int64), tuple(places)


def is_writable(text: object) -> bool:
    """Whether this is text that a file and a database can hold, and that can name something."""
    if not isinstance(text, str) or not text.strip() or len(text) > LONGEST_NAME:
        return False
    return not any(character == "\0" or unicodedata.category(character) == "Cs" for character in text)


def _label(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value + 0.0).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "" if value is None else str(value).strip()
