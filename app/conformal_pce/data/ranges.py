"""How far along an input, or along a direction, the runs speak."""

import math

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.data import support
from conformal_pce.distributions import ContinuousMarginal, Marginal

# M random runs leave a gap of more than 15 / M in probability at one end about once in three million.
_WIDEST_GAP = 15
_OPEN_TAIL = 1e-4
# How often a random query may pass the margins of all the inputs together.
_BEYOND_MARGINS = 0.002
# The spacing at an end is the mean of this many gaps. More are steadier, but understate a thinning tail.
_OUTER_GAPS = 8
# As shares of the runs' range. Further out a model is guessing, however few the runs are.
_WIDEST_MARGIN = 0.25
_WIDEST_IN_A_TAIL = 0.5


def trained_range(marginal: Marginal, column: FloatArray) -> FloatArray:
    """The distribution's range, cut back where the runs stop well short of it or where its tail is remote."""
    seen = np.array([column.min(), column.max()])
    outwards = np.array([-1, 1])
    if seen[0] == seen[1]:
        return np.asarray(seen + outwards * 1e-12 * abs(seen[0]))
    if isinstance(marginal, ContinuousMarginal):
        ends = _continuous_ends(marginal, seen, len(column))
    else:
        ends = np.array(marginal.support)
        # A level beyond all the runs' is a guess, even if the distribution allows it.
        all_were_run = marginal.levels is not None and len(marginal.levels) <= len(column) / 3
        gap = 0 if all_were_run else _WIDEST_GAP / len(column)
        ends = np.clip(seen + outwards * gap * np.ptp(ends), *ends)
    ends = ends + outwards * np.minimum(support.rounding(marginal, ends), 1e-3 * np.ptp(ends))
    if marginal.coordinate.log:
        ends[0] = max(ends[0], math.ulp(0))
    return np.asarray(ends)


def reach_of_chance(values: FloatArray, ranges: int) -> FloatArray:
    """Return the ends that a further draw like these hardly passes, if it is held to as many `ranges`.

    One draw in M passes the outermost of M values, and each further gap's length leaves 1 in e of those.
    """
    ordered = np.sort(values)
    width = ordered[-1] - ordered[0]
    count = min(_OUTER_GAPS, len(ordered) - 1)
    outer = np.array([ordered[count] - ordered[0], ordered[-1] - ordered[-1 - count]]) / max(count, 1)
    even_gap = width / len(ordered)
    # In a tail the gaps have widened by this factor, and they go on widening beyond the values.
    thinning = np.maximum(np.maximum(outer, outer.mean()) / (even_gap or 1.0), 1.0)
    steps = max(math.log(2 * ranges / len(ordered) / _BEYOND_MARGINS), 1.0)
    widest = np.minimum(_WIDEST_MARGIN * thinning, _WIDEST_IN_A_TAIL) * width
    margins = np.minimum(steps * even_gap * thinning**2, widest)
    return np.array([ordered[0] - margins[0], ordered[-1] + margins[1]])


def _continuous_ends(marginal: ContinuousMarginal, seen: FloatArray, draws: int) -> FloatArray:
    ends = np.array(marginal.support)
    below, above = marginal.cdf(seen) + np.array([-1, 1]) * _WIDEST_GAP / draws
    open_below = math.isinf(ends[0]) or (marginal.coordinate.log and not ends[0])
    below = max(below, _OPEN_TAIL if open_below else 0)
    above = min(above, 1 - _OPEN_TAIL if math.isinf(ends[1]) else 1)
    ends = np.where([below > 0, above < 1], marginal.ppf(np.array([below, above])), ends)
    return np.array([min(ends[0], seen[0]), max(ends[1], seen[1])])
