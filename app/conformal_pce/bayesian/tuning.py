"""Learn the prior, the maps of the inputs and the link of the output from the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from conformal_pce.bayesian import hyperprior
from conformal_pce.bayesian.kernel import Kernel
from conformal_pce.bayesian.likelihood import JITTER, Likelihood, Point, held_out_variances
from conformal_pce.bayesian.link import LogLink
from conformal_pce.bayesian.warping import Box
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError

# The degree grows with the rows per input, between these bounds. Higher degrees resolve kinks and narrow
# features, and slow every evaluation.
HIGHEST_DEGREE = 64
_LOWEST_DEGREE = 20
# Up to this many inputs the search starts rough. That finds narrow features, but among many inputs the rows
# are too sparse to tell them from a trend.
_FEW_INPUTS = 8
# The search runs on this many rows at most, and then takes a few steps on a larger sample.
# More rows or steps learn the prior better, and each step's time grows with the cube of the rows.
_SEARCH_ROWS, _POLISH_ROWS, _POLISH_STEPS = 350, 800, 8
# The search holds an M x M factor for each input. More cells allow wide tables more rows, for more memory.
_FACTOR_CELLS = 12_000_000
# The steps in each heat of the race between y and its logarithm, and those that finish a search. Fewer can
# pick the wrong winner or stop short of the optimum, and more cost time in every fold.
_HEAT_STEPS, _FINAL_STEPS = 5, 25
# Two steps in a row that gain fewer nats end a search. A larger value can stop on a plateau, and a smaller
# one spends steps on changes that the rows cannot tell apart.
_SMALL_GAIN = 0.3
# The most that one step moves any parameter. Longer steps overshoot, and shorter ones need more evaluations.
_LONGEST_STEP = 3.0
# Warps are damped this much more than the rest. Less lets them hide interactions, and more learns them late.
_WARP_CAUTION = 30.0
# Costs are in nats. The logarithm must win by a margin, as it costs the closed-form statistics, but a larger
# margin misses real power laws. A hopeless lead ends the race after one heat: a smaller one saves time, and
# can drop a slow starter.
_LINK_MARGIN, _HOPELESS = 4.0, 8.0
# With fewer rows the logarithm wins by chance. A higher bound denies it to small designs that need it.
_FEWEST_ROWS_FOR_LINK = 10
# Past this shift the logarithm curves so little that the plain output retries from its parameters; a lower
# value retries more often, for more time. The logarithm must also cut the error to this share: nearer 1 it
# wins by luck, and lower it loses real gains.
_NEARLY_STRAIGHT, _CLEARLY = 1.0, 0.93
# A degree whose prior variance is this far below that of the error changes nothing.
# A larger share gives a smaller and faster model that fits less closely.
_NEGLIGIBLE = 5e-3


@dataclass(frozen=True)
class Tuned:
    """The learned kernel, the noise on its scale, and the link with its shift if one was taken."""

    kernel: Kernel
    noise: float
    link: LogLink | None
    shift: float


class _Descent:
    """Levenberg-Marquardt steps down one cost."""

    def __init__(self, likelihood: Likelihood, start: FloatArray) -> None:
        self.likelihood = likelihood
        self.point = self._first_point(start)
        self._damping = 1.0
        self._small_gains = 0
        # An early warp fits the trend in a way that later hides an interaction.
        self._caution = np.ones(len(start))
        hyperprior.own_parameters(self._caution)[hyperprior.WARP] = _WARP_CAUTION

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            if self._small_gains < 2:
                self._step()

    def _first_point(self, start: FloatArray) -> Point:
        start = np.clip(start, self.likelihood.hyperprior.least, self.likelihood.hyperprior.greatest)
        # More noise and smaller amplitudes lead, in the end, to a matrix that can be factored.
        for _ in range(60):
            if (point := self.likelihood.at(start)) is not None:
                return point
            start[hyperprior.NOISE] += 2
            hyperprior.own_parameters(start)[hyperprior.AMPLITUDE] -= 0.5
        raise InputError("overflow", "The fit overflows. Check the distributions and the units.")

    def _step(self) -> None:
        hyper, here = self.likelihood.hyperprior, self.point
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient, curvature = self.likelihood.derivatives(here)
        pinned = np.where(gradient > 0, here.parameters <= hyper.least, here.parameters >= hyper.greatest)
        gradient[pinned], curvature[pinned], curvature[:, pinned] = 0.0, 0.0, 0.0
        for _ in range(6):
            damped = curvature + np.diag(self._damping * self._caution)
            _, step, failed = lapack.dposv(damped, -gradient, overwrite_a=1)
            if not failed and np.isfinite(step).all():
                step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
                there = self.likelihood.at(np.clip(here.parameters + step, hyper.least, hyper.greatest))
                if there is not None and there.cost < here.cost:
                    self._accept(there, expected=-float(gradient @ step + step @ curvature @ step / 2))
                    return
            self._damping = 5 * self._damping + 0.3
        self._small_gains = 2

    def _accept(self, point: Point, expected: float) -> None:
        gain, self.point = self.point.cost - point.cost, point
        # This is the usual trust-region rule: damp less if the quadratic model held, and more if it did not.
        if gain > 0.6 * expected:
            self._damping = max(self._damping / 3, 1e-3)
        elif gain < 0.25 * expected:
            self._damping = 2 * self._damping + 0.05
        self._small_gains = self._small_gains + 1 + (expected < _SMALL_GAIN / 2) if gain < _SMALL_GAIN else 0


def tune(x: FloatArray, y: FloatArray, marginals: Sequence[Marginal], may_log: bool) -> Tuned:
    """Learn one prior for the (M, C) outputs. The rows are in random order.

    Every output varies, and so does some input. Only a single output `may_log`.
    """
    box = Box.around(x, marginals)
    positions = box.positions(x)[box.varies]
    inputs, rows = positions.shape
    degree = max(int(np.clip(1.2 * rows / inputs, _LOWEST_DEGREE, HIGHEST_DEGREE)), int(box.levels.max()) - 1)
    most_rows = int(np.sqrt(_FACTOR_CELLS / inputs))
    link = LogLink.suited_to(y[:, 0]) if may_log and rows >= _FEWEST_ROWS_FOR_LINK else None
    hyper = hyperprior.Hyperprior.about(
        box.even_warps(x)[box.varies], box.levels[box.varies], link.shifts if link else (0.0, 0.0, 0.0)
    )

    def likelihood(count: int, link: LogLink | None) -> Likelihood:
        sample = _sample(y, min(count, most_rows))
        return Likelihood(positions[:, sample], y[sample], hyper, degree, link)

    best = _Descent(likelihood(_SEARCH_ROWS, None), hyper.start(rough=inputs <= _FEW_INPUTS))
    if link is None:
        best.advance(_HEAT_STEPS + _FINAL_STEPS)
    else:
        # A product of powers, the commonest formula in engineering, is a sum in the logarithms.
        start, log_warps = hyper.start(rough=False), box.log_warps()[box.varies]
        np.copyto(hyperprior.own_parameters(start)[hyperprior.WARP], log_warps, where=np.isfinite(log_warps))
        best = _race(best, _Descent(likelihood(_SEARCH_ROWS, link), start))
    if min(rows, most_rows) > _SEARCH_ROWS:
        best = _Descent(likelihood(_POLISH_ROWS, best.likelihood.link), best.point.parameters)
        best.advance(_POLISH_STEPS)
    return _tuned(box, best)


def _sample(y: FloatArray, count: int) -> IntArray:
    """The first rows, with each output's extremes so that none is constant on them."""
    return np.union1d(np.arange(min(count, len(y))), [y.argmin(axis=0), y.argmax(axis=0)])


def _race(plain: _Descent, logged: _Descent) -> _Descent:
    """Run both, dropping one that is hopelessly behind."""
    for steps in (_HEAT_STEPS, _HEAT_STEPS):
        plain.advance(steps)
        logged.advance(steps)
        if abs(plain.point.cost - logged.point.cost - _LINK_MARGIN) > _HOPELESS:
            break
    if logged.point.cost + _LINK_MARGIN < plain.point.cost:
        logged.advance(_FINAL_STEPS)
        if logged.point.parameters[hyperprior.SHIFT] > _NEARLY_STRAIGHT:
            # The lead may be that of a better start, which the plain output can take over.
            heir = _Descent(plain.likelihood, logged.point.parameters)
            heir.advance(_HEAT_STEPS)
            plain = min(plain, heir, key=lambda descent: descent.point.cost)
    # Uneven noise, or rows tied at the edge, give the logarithm a likelihood that its errors do not earn.
    if logged.point.cost + _LINK_MARGIN < plain.point.cost and _error(logged) < _CLEARLY * _error(plain):
        return logged
    plain.advance(_FINAL_STEPS)
    return plain


def _error(descent: _Descent) -> float:
    return descent.likelihood.held_out_error(descent.point)


def _tuned(box: Box, descent: _Descent) -> Tuned:
    point, varies = descent.point, box.varies
    parameters = point.parameters
    warps, ranges = np.zeros(len(varies)), np.ones(len(varies))
    warps[varies], ranges[varies] = (
        hyperprior.own_parameters(parameters)[hyperprior.WARP],
        hyperprior.angular_ranges(parameters),
    )

    joint = float(point.joint.diagonal().mean())
    # A squared cosine averages about 1/2, so this is the jitter that the likelihood added.
    noise = float(np.exp(parameters[hyperprior.NOISE]) + JITTER * (joint + point.additive.sum() / 2))
    # A low quantile keeps the degrees that matter where the model is at its most accurate.
    least = _NEGLIGIBLE * max(noise, float(np.quantile(held_out_variances(point), 0.1)))
    product, additive = np.zeros((2, len(varies), point.product.shape[1]))
    beside = joint / point.product.sum(axis=1, keepdims=True)
    # A category's degrees matter together, however many they are.
    together = np.maximum(box.levels[varies] - 1, 1)[:, None]
    product[varies] = np.where(point.product * beside * together > least, point.product, 0.0)
    additive[varies] = np.where(point.additive * together > least, point.additive, 0.0)
    product[:, 0] = 1.0
    size = np.flatnonzero((product + additive).any(axis=0))[-1] + 1
    kernel = Kernel(box.angles(warps, ranges), product[:, :size].copy(), additive[:, :size].copy())
    return Tuned(kernel, noise, descent.likelihood.link, float(parameters[hyperprior.SHIFT]))
