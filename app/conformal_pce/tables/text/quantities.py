"""Finds out whether a column has the same unit in every cell."""

import re
from array import array

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import quote
from conformal_pce.tables.table import Fault
from conformal_pce.tables.text.cells import parse_cell, split_quantity
from conformal_pce.tables.units import same_unit

# Grades such as 316L, 2d and 6061 T6 are no litres, days or teslas.
_GRADE = re.compile(r"\d+(?:[CDFHLSTUd]| ?[A-Z]\d)|\d\.5[Dd]")
CLASS = re.compile(r"\d[A-Z]")
"""1A and 2A may be currents or classes. Beside 1C they are classes."""


class Quantities:
    """Follows the cells of a column that are no plain numbers, for as long as it is `possible`."""

    def __init__(self, decimal: str) -> None:
        self.possible = True
        self.unit = ""
        self._decimal = decimal
        self._rows = array("q")
        self._values = array("d")
        self._first = ""
        self._other: Fault | None = None
        self._only_grades = True
        self._only_classes = True

    def add(self, text: str, row: int) -> str | None:
        """Take a cell that is no plain number, and return the text of its number if it has a unit."""
        parts = split_quantity(text) if self.possible else None
        value = parse_cell(parts[0], self._decimal) if parts else None
        if parts is None or value is None:
            self.possible = False
            return None
        number, unit = parts
        if not self._rows:
            self.unit = unit
            self._first = text
        elif unit != self.unit and self._other is None and not same_unit(unit, self.unit, retyped=False):
            self._other = _mixed(row, text, f"the cells above it are in {quote(self.unit)}")
        self._only_grades = self._only_grades and _GRADE.fullmatch(text.strip()) is not None
        self._only_classes = self._only_classes and CLASS.fullmatch(text.strip()) is not None
        self._rows.append(row)
        self._values.append(value)
        return number

    def fill(self, values: FloatArray) -> bool:
        """Put the numbers into `values` and return True, if every cell that has one has a unit too."""
        are_labels = self._only_grades or (self._only_classes and self._other is not None)
        if not self.possible or are_labels or not np.isnan(values).all():
            return False
        values[np.frombuffer(self._rows, np.int64)] = self._values
        return True

    def conflict(self, stated: str | None) -> Fault | None:
        """The first cell that contradicts the others, or the unit `stated` in the heading."""
        if stated and not same_unit(self.unit, stated, retyped=False):
            return _mixed(self._rows[0], self._first, f"the heading says {quote(stated)}")
        return self._other


def _mixed(row: int, text: str, contrast: str) -> Fault:
    problem = f"has another unit: {contrast}. Units are not converted, so give the whole column in one."
    return Fault(row, text, "mixed_units", problem)
