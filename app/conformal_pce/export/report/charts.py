"""Places numbers in a square of 1,000 by 1,000, which the page stretches. No user's text comes here.

Matplotlib would write five times the bytes for each run, and takes its SVG options from settings that all
threads share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.common.arrays import FloatArray
from conformal_pce.export.report.text import number, within

_MARGIN = 0.04
# The characters of tick labels that fit side by side under the narrowest plot.
_ROOM = 34


@dataclass(frozen=True)
class Axis:
    """A range of values or, if `log`, of their logarithms."""

    lower: float
    upper: float
    log: bool = False

    @classmethod
    def around(cls, *values: ArrayLike, log: bool = False) -> "Axis":
        """Return an axis that holds all the finite values, with a margin."""
        joined = np.concatenate([np.asarray(series, dtype=np.float64).ravel() for series in values])
        shown = np.log10(joined) if log else joined[np.isfinite(joined)]
        lower = float(shown.min())
        upper = float(shown.max())
        # Differences of rounding alone are not magnified.
        rounding = 1e-12 * max(abs(lower), abs(upper))
        margin = max(_MARGIN * (upper - lower), rounding) or 1.0
        return cls(lower - margin, upper + margin, log)

    def share(self, values: ArrayLike) -> FloatArray:
        """Return how far along the axis each value lies, from 0 to 1."""
        numbers = np.asarray(values, dtype=np.float64)
        positions = np.log10(numbers) if self.log else numbers
        return (positions - self.lower) / (self.upper - self.lower)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values, as a percentage of the axis with a label. Long labels get fewer."""
        for most in range(7, 1, -1):
            step = _round_step((self.upper - self.lower) / most)
            values = self._decades(step) if self.log else self._multiples(step)
            labels = [number(value) if self.log else within(value, 10 * step) for value in values.tolist()]
            longest = max(map(len, labels), default=0)
            if len(labels) * (longest + 1) <= _ROOM:
                break
        percentages = (100 * self.share(values)).round(2)
        return list(zip(percentages.tolist(), labels, strict=True))

    def _multiples(self, step: float) -> FloatArray:
        first = math.ceil(self.lower / step)
        last = math.floor(self.upper / step)
        return step * np.arange(first, last + 1.0)

    def _decades(self, step: float) -> FloatArray:
        """Powers of ten and, where those are few, the threes between them."""
        return np.array([float(f"{10**power:.0e}") for power in self._multiples(max(step, 0.5))])


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next((digit * power for digit in (1, 2, 5) if digit * power >= least), 10 * power)


@dataclass(frozen=True)
class Chart:
    """Two axes. Its methods give the data of SVG paths, in which a value that is NaN leaves a gap."""

    x: Axis
    y: Axis

    def dots(self, x: ArrayLike, y: ArrayLike) -> str:
        """Strokes of almost no length, whose round caps stay round when the square is stretched."""
        return "".join(f"M{point}h.01" for point in self._points(x, y) if point)

    def bars(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> str:
        """A vertical stroke at each x."""
        ends = zip(self._points(x, lower), self._points(x, upper), strict=True)
        return "".join(f"M{start} {end}" for start, end in ends if start and end)

    def line(self, x: ArrayLike, y: ArrayLike) -> str:
        """A line through the points."""
        return "".join(f"M{' '.join(piece)}h.01" for piece in _pieces(self._points(x, y)))

    def band(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> str:
        """The area between two lines."""
        sides = zip(_pieces(self._points(x, lower)), _pieces(self._points(x, upper)), strict=True)
        return "".join(f"M{' '.join(below + above[::-1])}z" for below, above in sides)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        from_left = 1000 * self.x.share(x)
        from_top = 1000 - 1000 * self.y.share(y)
        pairs = zip(from_left.tolist(), from_top.tolist(), strict=True)
        return [f"{across:.0f},{down:.0f}" if math.isfinite(down) else "" for across, down in pairs]


def _pieces(points: Sequence[str]) -> list[list[str]]:
    return [list(piece) for present, piece in groupby(points, bool) if present]
