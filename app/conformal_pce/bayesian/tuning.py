"""Learn the prior, the maps of the inputs and the link of the output from the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from conformal_pce.bayesian import hyperprior
from conformal_pce.bayesian.kernel import Kernel
from conformal_pce.bayesian.likelihood import JITTER, Evaluation, Likelihood, pruned
from conformal_pce.bayesian.link import LogLink
from conformal_pce.bayesian.warping import Box
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.distributions import Marginal
from conformal_pce.errors import InputError

# The degree of the product grows with the rows per input, between these bounds. Main effects cost far less,
# and the inputs share so many degrees of them. Higher ones resolve kinks and fast waves, and slow every
# evaluation.
HIGHEST_DEGREE = 64
_LOWEST_DEGREE = 20
_MAIN_DEGREES = 640
# Up to this many inputs a flat start competes. It finds narrow features, but among many inputs the rows are
# too sparse to tell them from a trend.
_SEVERAL_INPUTS = 12
# The starts race on half the rows, within these bounds, and the winner goes on with a larger sample. More
# rows or steps learn the prior better, and each step's time grows with the cube of the rows.
_RACE_ROWS = (135, 350)
_RACE_ROWS_PER_INPUT = 12
_POLISH_ROWS = 800
# The search holds an M x M factor for each input. More cells allow wide tables more rows, for more memory.
_FACTOR_CELLS = 12_000_000
# The steps in each heat, and those of a search that starts where another ended. Fewer can pick the
# wrong winner, and more cost time in every fold.
_HEAT_STEPS = 5
_WARM_START_STEPS = 3
# The winner's steps are this number over the rows, within these bounds.
_FINAL_ROW_STEPS = 2_400
_FINAL_STEPS = (8, 20)
# With few rows for each input they are fewer still, since a search that goes on fits the rows more closely
# and new runs less so.
_STEPS_PER_SPARE_ROW = 2
# Two steps in a row that gain fewer nats end a search. A larger value can stop on a plateau, and a smaller
# one spends steps on changes that the rows cannot tell apart.
_SMALL_GAIN = 0.3
# The most that one step moves any parameter. Longer steps overshoot, and shorter ones need more evaluations.
_LONGEST_STEP = 3.0
# A step that promised more than half this many nats was too long to say anything of the curvature at its end.
_LONGEST_SECANT = 40.0
# Warps are damped this much more than the rest. Less lets them hide interactions, and more learns them late.
_WARP_CAUTION = 30.0
# Costs are in nats. A hopeless lead ends a start's race. A smaller one can drop a slow starter.
_HOPELESS = 8.0
# With fewer rows the logarithm wins by chance. A higher bound denies it to small designs that need it.
_FEWEST_ROWS_FOR_LINK = 10
# The logarithm must also cut the error to the first share, which each nat of lead for a row raises by the
# second. Higher shares let it win on steps, and lower ones leave the folds of a skewed table at odds with
# each other.
_CLEARLY = 0.95
_PER_NAT = 0.4
# A degree whose prior variance is below this share of the error's is dropped. A larger share gives a smaller
# and faster model that fits less closely.
_NEGLIGIBLE = 0.05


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
        self.evaluation = self._first_evaluation(start)
        self._damping = 1.0
        self._small_gains = 0
        self._last: tuple[FloatArray, FloatArray] | None = None
        # An early warp fits the trend in a way that later hides an interaction.
        self._caution = np.ones(len(start))
        hyperprior.input_parameters(self._caution)[hyperprior.WARP] = _WARP_CAUTION

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            if self._small_gains < 2:
                self._step()

    def _first_evaluation(self, start: FloatArray) -> Evaluation:
        start = np.clip(start, self.likelihood.hyperprior.least, self.likelihood.hyperprior.greatest)
        # More noise and smaller amplitudes lead, in the end, to a matrix that can be factored.
        for _ in range(60):
            evaluation = self.likelihood.at(start)
            if evaluation is not None:
                return evaluation
            start[hyperprior.NOISE] += 2
            hyperprior.input_parameters(start)[hyperprior.AMPLITUDE] -= 0.5
        raise InputError("overflow", "The fit overflows. Check the distributions and the units.")

    def _step(self) -> None:
        hyper = self.likelihood.hyperprior
        here = self.evaluation
        with np.errstate(divide="ignore", invalid="ignore"):
            gradient, curvature = self.likelihood.derivatives(here)
        if self._last is not None:
            last_parameters, last_gradient = self._last
            curvature = _secant(curvature, here.parameters - last_parameters, gradient - last_gradient)
        self._last = here.parameters, gradient.copy()
        pinned = np.where(gradient > 0, here.parameters <= hyper.least, here.parameters >= hyper.greatest)
        gradient[pinned] = 0.0
        curvature[pinned] = 0.0
        curvature[:, pinned] = 0.0
        for _ in range(6):
            damped = curvature + np.diag(self._damping * self._caution)
            _, step, failed = lapack.dposv(damped, -gradient, overwrite_a=1)
            if not failed and np.isfinite(step).all():
                step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
                parameters = np.clip(here.parameters + step, hyper.least, hyper.greatest)
                there = self.likelihood.at(parameters, here.least_variance)
                if there is not None and there.cost < here.cost:
                    self._accept(there, expected=-float(gradient @ step + step @ curvature @ step / 2))
                    return
            self._damping = 5 * self._damping + 0.3
        self._small_gains = 2

    def _accept(self, evaluation: Evaluation, expected: float) -> None:
        gain = self.evaluation.cost - evaluation.cost
        self.evaluation = evaluation
        # This is the usual trust-region rule: damp less if the quadratic model held, and more if it did not.
        if gain > 0.6 * expected:
            self._damping = max(self._damping / 3, 1e-3)
        elif gain < 0.25 * expected:
            self._damping = 2 * self._damping + 0.05
        if gain < _SMALL_GAIN:
            # A step that also promised little counts twice, and so ends the search.
            self._small_gains += 2 if expected < _SMALL_GAIN / 2 else 1
        else:
            self._small_gains = 0


def _secant(curvature: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """Correct the curvature by the change of the gradient over a short step: Powell's damped BFGS update."""
    expected = curvature @ step
    expected_along = float(step @ expected)
    observed_along = float(step @ change)
    if not 0 < expected_along < _LONGEST_SECANT:
        return curvature
    if observed_along < 0.2 * expected_along:
        trust = 0.8 * expected_along / (expected_along - observed_along)
        change = expected + trust * (change - expected)
    removed = np.outer(expected, expected) / expected_along
    added = np.outer(change, change) / (step @ change)
    return curvature - removed + added


def tune(x: FloatArray, y: FloatArray, marginals: Sequence[Marginal], may_log: bool) -> Tuned:
    """Learn one prior for the (M, C) outputs. The rows are in random order.

    Every output varies, and so does some input. Only a single output `may_log`.
    """
    box = Box.around(x, marginals)
    positions = box.positions(x)[box.varies]
    inputs, rows = positions.shape
    degrees = _degrees(rows, inputs, int(box.levels.max()))
    link = LogLink.suited_to(y[:, 0]) if may_log and rows >= _FEWEST_ROWS_FOR_LINK else None
    shifts = link.shifts if link else (0.0, 0.0, 0.0)
    hyper = hyperprior.Hyperprior.about(box.even_warps(x)[box.varies], box.levels[box.varies], shifts)

    def descent(count: int, link: LogLink | None, start: FloatArray) -> _Descent:
        sample = _sample(y, count)
        return _Descent(Likelihood(positions[:, sample], y[sample], hyper, degrees, link), start)

    racing, searched = search_rows(rows, inputs)
    finalists = _race([descent(racing, *entry) for entry in _starts(hyper, box, link)])
    if searched > racing:
        finalists = [
            descent(searched, finalist.likelihood.link, finalist.evaluation.parameters)
            for finalist in finalists
        ]
    best = _winner(*finalists)
    del finalists
    steps = int(np.clip(_FINAL_ROW_STEPS // searched, *_FINAL_STEPS))
    best.advance(min(steps, _STEPS_PER_SPARE_ROW * (rows - inputs) // inputs))
    return _tuned(box, best)


def search_rows(rows: int, inputs: int) -> tuple[int, int]:
    """Return how many rows the race has, and how many the rest of the search."""
    searched = min(rows, _POLISH_ROWS, int(np.sqrt(_FACTOR_CELLS / inputs)))
    racing = int(np.clip(max(rows // 2, _RACE_ROWS_PER_INPUT * inputs), *_RACE_ROWS))
    # A sample that is nearly all the rows would save less than it costs to start again.
    if searched < 1.4 * racing:
        racing = searched
    return racing, searched


def _degrees(rows: int, inputs: int, most_levels: int) -> tuple[int, int]:
    """The highest degree in the product, which must tell all levels apart, and in the main effects."""
    joint = int(np.clip(1.2 * rows / inputs, _LOWEST_DEGREE, HIGHEST_DEGREE))
    joint = max(joint, most_levels - 1)
    main = min(HIGHEST_DEGREE, _MAIN_DEGREES // inputs)
    return joint, max(joint, main)


def _starts(
    hyper: hyperprior.Hyperprior, box: Box, link: LogLink | None
) -> Iterator[tuple[LogLink | None, FloatArray]]:
    yield None, hyper.start()
    if len(hyper.levels) <= _SEVERAL_INPUTS:
        yield None, hyper.flat_start()
    if link is not None:
        # A product of powers, the commonest formula in engineering, is a sum in the logarithms.
        start = hyper.start()
        warps = hyperprior.input_parameters(start)[hyperprior.WARP]
        log_warps = box.log_warps()[box.varies]
        np.copyto(warps, log_warps, where=np.isfinite(log_warps))
        yield link, start


def _sample(y: FloatArray, count: int) -> IntArray:
    """The first rows, with each output's extremes so that none is constant on them."""
    first = np.arange(min(count, len(y)))
    extremes = [y.argmin(axis=0), y.argmax(axis=0)]
    return np.union1d(first, extremes)


def _cost(descent: _Descent) -> float:
    return descent.evaluation.cost


def _race(descents: list[_Descent]) -> list[_Descent]:
    """Run two heats. Return the best descent of y, and that of its logarithm if it leads."""
    running = descents
    for _ in range(2):
        for descent in running:
            descent.advance(_HEAT_STEPS)
        lead = min(map(_cost, running))
        running = [descent for descent in running if _cost(descent) < lead + _HOPELESS]
    best = min(running, key=_cost)
    plain = min((descent for descent in descents if not descent.likelihood.link), key=_cost)
    if best is plain:
        return [best]
    # The lead may be that of a better start, which the plain output can take over.
    warm = _Descent(plain.likelihood, best.evaluation.parameters)
    warm.advance(_WARM_START_STEPS)
    return [min(plain, warm, key=_cost), best]


def _winner(plain: _Descent, logged: _Descent | None = None) -> _Descent:
    """Uneven noise, or a step, gives the logarithm a likelihood that its errors do not earn."""
    if logged is None:
        return plain
    lead = (_cost(plain) - _cost(logged)) / len(plain.evaluation.z)
    share = _CLEARLY + _PER_NAT * lead
    return logged if lead > 0 and _error(logged) < share * _error(plain) else plain


def _error(descent: _Descent) -> float:
    return descent.likelihood.held_out_error(descent.evaluation)


def _tuned(box: Box, descent: _Descent) -> Tuned:
    """Turn where a descent ended into a kernel in all the inputs, those that never vary included."""
    evaluation = descent.evaluation
    parameters = evaluation.parameters
    varies = box.varies
    warps = np.zeros(len(varies))
    warps[varies] = hyperprior.input_parameters(parameters)[hyperprior.WARP]
    ranges = np.ones(len(varies))
    ranges[varies] = hyperprior.angular_ranges(parameters)

    joint = float(evaluation.joint.diagonal().mean())
    # A squared cosine averages about 1/2, so this is the jitter that the likelihood added.
    jitter = JITTER * (joint + evaluation.additive.sum() / 2)
    noise = float(np.exp(parameters[hyperprior.NOISE]) + jitter)
    least = _NEGLIGIBLE * max(noise, evaluation.least_variance)
    kept_product, kept_additive = pruned(evaluation.product, evaluation.additive, least, box.levels[varies])
    # The degrees that are dropped can be many, and together they act as noise.
    whole_variance = _mean_variance(evaluation, evaluation.product, evaluation.additive)
    kept_variance = _mean_variance(evaluation, kept_product, kept_additive)
    noise += max(whole_variance - kept_variance, 0.0)

    product, additive = np.zeros((2, len(varies), kept_product.shape[1]))
    product[varies] = kept_product
    product[:, 0] = 1.0
    additive[varies] = kept_additive
    kernel = Kernel(box.angles(warps, ranges), product, additive)
    return Tuned(kernel, noise, descent.likelihood.link, float(parameters[hyperprior.SHIFT]))


def _mean_variance(evaluation: Evaluation, product: FloatArray, additive: FloatArray) -> float:
    """The prior variance under these tables, averaged over the rows."""
    squares = evaluation.table[:, : product.shape[1]] ** 2
    factors, main = np.einsum("knj,njm->knm", [product, additive], squares)
    return float(np.mean(factors.prod(axis=0) + main.sum(axis=0)))
