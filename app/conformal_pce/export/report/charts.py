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
        every = np.concatenate([np.asarray(own, dtype=np.float64).ravel() for own in values])
        every = np.log10(every) if log else every[np.isfinite(every)]
        lower, upper = float(every.min()), float(every.max())
        # Differences of rounding alone are not magnified.
        margin = max(_MARGIN * (upper - lower), 1e-12 * max(abs(lower), abs(upper))) or 1.0
        return cls(lower - margin, upper + margin, log)

    def share(self, values: ArrayLike) -> FloatArray:
        """Return how far along the axis each value lies, from 0 to 1."""
        given = np.asarray(values, dtype=np.float64)
        return ((np.log10(given) if self.log else given) - self.lower) / (self.upper - self.lower)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values, as a percentage of the axis with a label. Long labels get fewer."""
        for most in range(7, 1, -1):
            step = _round_step((self.upper - self.lower) / most)
            values = self._decades(step) if self.log else self._multiples(step)
            labels = [number(own) if self.log else within(own, 10 * step) for own in values.tolist()]
            if len(labels) * (max(map(len, labels), default=0) + 1) <= _ROOM:
                break
        return list(zip((100 * self.share(values)).round(2).tolist(), labels, strict=True))

    def _multiples(self, step: float) -> FloatArray:
        return step * np.arange(math.ceil(self.lower / step), math.floor(self.upper / step) + 1.0)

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
        pairs = zip((1000 * self.x.share(x)).tolist(), (1000 - 1000 * self.y.share(y)).tolist(), strict=True)
        return [f"{across:.0f},{down:.0f}" if math.isfinite(down) else "" for across, down in pairs]


def _pieces(points: Sequence[str]) -> list[list[str]]:
    return [list(piece) for present, piece in groupby(points, bool) if present]
