"""The rank of the order statistic that a significance asks for, in exact arithmetic."""

import math
from fractions import Fraction

from conformal_pce.errors import InputError


def _exact(significance: float) -> Fraction:
    """The decimal that the user wrote. In floats, (1 - 0.18) * 150 is above 123 and the rank is off."""
    if not 0 < significance < 1:
        raise InputError(
            "invalid_significance",
            f"The significance must lie strictly between 0 and 1, not {significance:g}. "
            "For 95% bounds, send 0.05.",
            remedy={"significance": 0.05},
        )
    return Fraction(repr(float(significance)))


def rank(significance: float, rows: int) -> int:
    """Return ceil((1 - s)(M + 1)). Above M, the true interval is unbounded."""
    return math.ceil((1 - _exact(significance)) * (rows + 1))


def real_rank(significance: float, groups: int) -> float:
    """Return (1 - s)(G + 1). Rows that weigh a fraction of a group need no rounding up."""
    return float((1 - _exact(significance)) * (groups + 1))


def rows_needed(significance: float) -> int:
    """Return the fewest rows whose rank at this significance is finite."""
    return math.ceil(1 / _exact(significance)) - 1


def least_significance(k: int, rows: int) -> float:
    """Return the smallest float whose rank is at most k: 1 - k / (M + 1), rounded up."""
    nearest = (rows + 1 - k) / (rows + 1)
    return nearest if rank(nearest, rows) <= k else math.nextafter(nearest, 1)


def plus_guarantee(k: float, rows: int) -> float:
    """Return the coverage proven for jackknife+ at rank k: 1 - 2s, for the smallest s with that rank."""
    return max(0.0, (2 * k - rows - 1) / (rows + 1))


def nominal_guarantee(significance: float) -> float:
    """Return 1 - 2s, the coverage proven for jackknife+ (Barber et al., 2021, Theorem 1)."""
    return max(0.0, float(1 - 2 * _exact(significance)))
