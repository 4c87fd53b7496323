"""A monotone map of each input to an angle in [0, pi], and Chebyshev polynomials of its cosine.

The map is flat far from the data, and T_j(cos a) = cos(j a) is bounded, so no degree can explode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.categorical import categories

# The logarithm's argument stops at a fifth of its value at the edge of the data.
# Nearer -1 the map follows the logarithm further outside the data, and grows steeper there.
_POLE_GUARD = -0.8
# The formulas are 0/0 at a warp of 0. A smaller floor loses digits in the slope, and a larger one is curved.
_LEAST_WARP = 1e-6
# These grids only centre the hyperprior, so finer ones would cost time and gain little. The warps reach +-30.
_TRIAL_WARPS = np.sinh(np.linspace(-4.1, 4.1, 41))
_QUANTILES = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class AngleMap:
    """a = clip(phase + gain * log1p(max(rate * (t - origin), -0.8)), 0, pi), where t is x or ln x."""

    logged: BoolArray
    origin: FloatArray
    rate: FloatArray
    gain: FloatArray
    phase: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        """Return the (N, n) angles of (n, N) points."""
        angles = np.log1p(self._argument(x))
        angles *= self.gain[:, None]
        angles += self.phase[:, None]
        return np.minimum(np.maximum(angles, 0.0, out=angles), np.pi, out=angles)

    def slopes(self, x: FloatArray) -> FloatArray:
        """Return the (N, n) derivatives of the angles with respect to x."""
        argument = self._argument(x)
        angles = self(x)
        slopes = (self.gain * self.rate)[:, None] / (1 + argument)
        slopes[self.logged] /= x.T[self.logged]
        unclipped = (argument > _POLE_GUARD) & (angles > 0) & (angles < np.pi)
        return np.where(unclipped, slopes, 0.0)

    def _argument(self, x: FloatArray) -> FloatArray:
        t = _coordinates(x, self.logged)
        with np.errstate(over="ignore"):
            t -= self.origin[:, None]
            t *= self.rate[:, None]
        return np.minimum(np.maximum(t, _POLE_GUARD, out=t), 1e300, out=t)


@dataclass(frozen=True)
class Box:
    """The range of the training rows in each input, from which a family of maps follows.

    A map has two parameters for each input. The `warp` b takes the position s in the box to
    log(1 + (e^b - 1) s) / b, which is s at b = 0 and a logarithm of x at b = ln(upper / lower).
    The angular range is what the box covers, centred on pi / 2. A small range gives plain
    polynomials in the warped input, and a large one a prior that is the same all across the box.

    A categorical input has a number of `levels`, and the others 0. Its box reaches half a step past its first
    and last position, so that with no warp and the whole range the levels lie on Chebyshev's nodes.
    """

    logged: BoolArray
    lower: FloatArray
    upper: FloatArray
    levels: IntArray

    @classmethod
    def around(cls, x: FloatArray, marginals: Sequence[Marginal]) -> "Box":
        """The box of these rows, in ln x where the distribution's polynomials are."""
        logged = np.array([marginal.coordinate.log for marginal in marginals])
        t = _coordinates(x, logged)
        lower = t.min(axis=1)
        upper = t.max(axis=1)
        levels = np.zeros(len(t), dtype=np.int64)
        for n, category in categories(marginals).items():
            if lower[n] < upper[n]:
                levels[n] = len(category.values)
                lower[n] = -0.5
                upper[n] = levels[n] - 0.5
        return cls(logged, lower, upper, levels)

    @property
    def varies(self) -> BoolArray:
        """Which inputs take more than one value."""
        return self.upper - self.lower > 1e-250

    def positions(self, x: FloatArray) -> FloatArray:
        """Return the (N, n) positions, from 0 to 1 inside the box."""
        return (_coordinates(x, self.logged) - self.lower[:, None]) / self._width[:, None]

    def even_warps(self, x: FloatArray) -> FloatArray:
        """Return the mildest warps that spread these rows about evenly."""
        ranks = np.rint(_QUANTILES * (len(x) - 1)).astype(np.int64)
        ranked = np.sort(self.positions(x), axis=1)[:, ranks]
        warped, _ = warp(ranked, _TRIAL_WARPS[:, None])
        # The penalty keeps the random unevenness of a uniform sample from passing for a warp.
        penalty = 2e-4 * _TRIAL_WARPS[:, None] ** 2
        misfit = ((warped - _QUANTILES) ** 2).mean(axis=2) + penalty
        return np.where(self.levels > 0, 0.0, _TRIAL_WARPS[misfit.argmin(axis=0)])

    def log_warps(self) -> FloatArray:
        """Return the warps that take logarithms of the positive inputs, and NaN for the others."""
        positive = ~self.logged & (self.lower > 1e-3 * self.upper) & (self.lower > 0)
        ratios = np.divide(self.upper, self.lower, out=np.full(len(positive), np.nan), where=positive)
        return np.asarray(np.log(ratios))

    def angles(self, warps: FloatArray, ranges: FloatArray) -> AngleMap:
        """Return the map with these parameters. A negative warp is a positive one from the upper end."""
        sign = np.where(warps < 0, -1.0, 1.0)
        size = np.maximum(np.abs(warps), _LEAST_WARP)
        origin = np.where(warps < 0, self.upper, self.lower)
        rate = np.where(self.varies, sign * np.expm1(size) / self._width, 0.0)
        gain = sign * ranges / size
        phase = (np.pi - sign * ranges) / 2
        return AngleMap(self.logged, origin, rate, gain, phase)

    @property
    def _width(self) -> FloatArray:
        return np.where(self.varies, self.upper - self.lower, 1.0)


def warp(positions: FloatArray, warps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the warped (N, n) positions, and their derivatives with respect to the warps."""
    flipped = warps[..., None] < 0
    size = np.maximum(np.abs(warps), _LEAST_WARP)[..., None]
    from_origin = np.where(flipped, 1 - positions, positions)
    argument = np.expm1(size) * from_origin
    warped = np.log1p(argument) / size
    slopes = ((argument + from_origin) / (1 + argument) - warped) / size
    return np.where(flipped, 1 - warped, warped), slopes


def cosines(angles: FloatArray, degree: int) -> FloatArray:
    """Return cos(j a) for j = 0 .. degree along a new first axis, doubling the known degrees each step."""
    table = np.empty((degree + 1, *angles.shape))
    table[0] = 1.0
    table[1:2] = np.cos(angles)
    known = 1
    while known < degree:
        count = min(known, degree - known)
        # cos((k + j) a) = 2 cos(k a) cos(j a) - cos((k - j) a), with k = `known`.
        fresh = table[known + 1 : known + count + 1]
        np.multiply(table[1 : count + 1], 2 * table[known], out=fresh)
        fresh -= table[known - count : known][::-1]
        known += count
    return table


def sines(angles: FloatArray, table: FloatArray) -> FloatArray:
    """Return sin(j a), laid out like `table = cosines(a, degree)`."""
    result = np.zeros_like(table)
    degree = len(table) - 1
    result[1:2] = np.sin(angles)
    known = 1
    while known < degree:
        count = min(known, degree - known)
        # sin((k + j) a) = 2 cos(k a) sin(j a) + sin((k - j) a), with k = `known`.
        fresh = result[known + 1 : known + count + 1]
        np.multiply(result[1 : count + 1], 2 * table[known], out=fresh)
        fresh += result[known - count : known][::-1]
        known += count
    return result


def cosine_slopes(angles: AngleMap, x: FloatArray, degree: int) -> tuple[FloatArray, FloatArray]:
    """Return the (J + 1, N, n) values of cos(j a_n), and their derivatives with respect to x_n."""
    placed = angles(x)
    table = cosines(placed, degree)
    degrees = np.arange(degree + 1.0)[:, None, None]
    return table, sines(placed, table) * -degrees * angles.slopes(x)


def _coordinates(x: FloatArray, logged: BoolArray) -> FloatArray:
    t = x.T.astype(np.float64, order="C")
    if logged.any():
        t[logged] = np.log(np.maximum(t[logged], np.finfo(float).tiny))
    return t
