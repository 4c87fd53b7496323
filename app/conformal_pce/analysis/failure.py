"""The probability that limits are broken, however rarely.

Each one-sided limit has its own weighted points: a plain sample that all share and, if that sees too few
failures, the strata of a subset simulation. A point that breaks k limits of a set counts 1/k for each, so
the sums of the limits add up to the probability that any one is broken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from conformal_pce.analysis.estimates import exact_interval
from conformal_pce.analysis.output_limits import OutputLimits
from conformal_pce.analysis.response import Response
from conformal_pce.analysis.subset import Stratum, subset_simulation
from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.interruption import checkpoint
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.distributions import Categorical, Discrete
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.results import Failure, Interval

# More cost time. This many put a probability of 0.1 within about 1%.
_PLAIN_POINTS = 2**16
# With fewer failures than this, the error of plain sampling passes 5%, which subset simulation can beat.
_ENOUGH_HITS = 400
# A level that is drawn less often than this can be lost from the chains. More would widen more intervals.
_FEWEST_DRAWS = 20
# The limits that are followed share the points of a stage. More of either would only cost time.
_MOST_FOLLOWED = 16
_SMALLEST_STAGE = 8_000
_LARGEST_STAGE = 200_000
# Bounds are costly, so the limits share these points of a stratum. More would steady the range, whose own
# width matters far more.
_BOUNDED_POINTS = 1_500
_FEWEST_BOUNDED = 500


def plain_points(least: int, limits: OutputLimits, caps: Limits) -> int:
    """The size of the plain sample. Beyond the `least` that is needed, it gives way to the cap on cells."""
    caps.check("table_cells", least * len(limits), "samples times limits")
    affordable = caps.table_cells // max(len(limits), 1)
    return max(least, min(_PLAIN_POINTS, affordable))


@dataclass(frozen=True)
class _Weighted:
    """Points with their (n, S) excess over each limit. `owned` says for which limits a point counts."""

    excess: FloatArray
    owned: BoolArray
    weight: float

    def shares(self, limits: BoolArray, excess: FloatArray | None = None) -> FloatArray:
        """What each point adds to the probability that any of these limits is broken."""
        broken = (self.excess if excess is None else excess)[:, limits] > 0
        owned = (broken & self.owned[:, limits]).sum(axis=1)
        return np.asarray(self.weight * owned / np.maximum(broken.sum(axis=1), 1))


class FailureSample:
    """Weighted points around `limits`, whose outputs `response` gives. `count` of them are plain."""

    def __init__(
        self,
        response: Response,
        limits: OutputLimits,
        distribution: JointDistribution,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._response = response
        self._limits = limits
        self._distribution = distribution
        self._rng = rng
        self._scores = distribution.scores(count, rng, "sobol")
        self._plain = self._excess(self._scores)
        rare = np.flatnonzero((self._plain > 0).sum(axis=0) < _ENOUGH_HITS)
        nearness = self._plain.max(axis=0) / response.spans
        nearest_first = rare[np.argsort(-nearness[rare], kind="stable")]
        followed = nearest_first[:_MOST_FOLLOWED].tolist()
        self._skipped = nearest_first[_MOST_FOLLOWED:]
        size = int(np.clip(count // (1 + len(followed)), _SMALLEST_STAGE, _LARGEST_STAGE))
        self._unsampled = _rare_levels(distribution, _FEWEST_DRAWS / count) if followed else {}
        self._cuts = np.full(len(limits), np.inf)
        self._strata: dict[int, list[Stratum]] = {}
        self._failed: dict[int, Stratum] = {}
        for s in followed:
            self._follow(s, size, max(_BOUNDED_POINTS // len(followed), _FEWEST_BOUNDED))

    @property
    def notices(self) -> list[Notice]:
        """What the limit of work left undone."""
        notices = []
        if len(self._skipped):
            message = (
                f"Subset simulation followed the {_MOST_FOLLOWED} rare limits that come nearest to being "
                f"broken. The other {len(self._skipped)} rest on plain sampling: read their intervals, or "
                "ask for them apart."
            )
            names = self._response.trained.variables.outputs
            outputs = [names[q] for q in np.unique(self._limits.outputs[self._skipped])]
            notices.append(Notice("too_many_rare_limits", message, outputs=outputs))
        if self._unsampled:
            message = (
                f"Some values of {quote_all(self._unsampled)} are too rare to be sampled, so a failure that "
                "they cause may show only in the upper end of `interval`. Fix the input at each, and weigh "
                "the answers by their probabilities."
            )
            notices.append(Notice("rare_levels", message, inputs=list(self._unsampled)))
        return notices

    def likeliest(self) -> FloatArray:
        """Return the most probable failure that was seen of each limit, or else the nearest to one."""
        likeliest = []
        for s in range(len(self._limits)):
            stratum = self._failed.get(s) or self._first(s)
            if stratum.excess.max() > 0:
                log_density = -(stratum.scores**2).sum(axis=1)
                row = np.argmax(np.where(stratum.excess > 0, log_density, -np.inf))
            else:
                row = np.argmax(stratum.excess)
            likeliest.append(stratum.scores[row])
        return self._distribution.at_scores(np.array(likeliest))

    def points(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Return weighted points: `count` plain ones, half of them those nearest a limit, and the strata."""
        half = count // 2
        uncut = np.flatnonzero((self._plain <= self._cuts).all(axis=1))
        distances = np.abs((self._plain[uncut] / self._response.spans).max(axis=1))
        near_and_far = np.split(uncut[np.argsort(distances)], [half])
        parts = [self._thin(_take(self._first(0), rows), half) for rows in near_and_far]
        parts += [stratum for strata in self._strata.values() for stratum in strata]
        scores = np.vstack([part.scores for part in parts])
        weights = np.concatenate([np.full(len(part.scores), part.weight) for part in parts])
        return self._distribution.at_scores(scores), weights

    def failures(self, sets: list[BoolArray], bounded: FloatArray | None) -> Iterator[Failure]:
        """Estimate each set of limits. `bounded` is the stack of a plain sample, for the ranges."""
        count = len(self._plain)
        counted = [(_Weighted(self._plain, self._plain <= self._cuts, 1 / count), np.arange(count))]
        for s, stratum in self._failed.items():
            counted.append((self._deep(s, stratum, self._excess(stratum.scores)), stratum.roots))
        judged = [] if bounded is None else list(self._judged(bounded))
        for limits in sets:
            checkpoint()
            # The descendants of different plain points are independent, but for the cuts that they share.
            shares = [np.bincount(roots, points.shares(limits), count) for points, roots in counted]
            by_root = np.sum(shares, axis=0)
            probability = min(float(by_root.sum()), 1.0)
            error = float(by_root.std()) * math.sqrt(count)
            finest = [stratum.weight for s, stratum in self._failed.items() if limits[s]]
            if finest:
                unseen = sum(finest) + int(np.isinf(self._cuts[limits]).sum()) / count
                low, high = _interval(probability, error, unseen)
                interval = low, min(high + sum(self._unsampled.values()), 1.0)
                error = error or max(finest)
            else:
                hits = round(probability * count)
                probability = hits / count
                interval = exact_interval(hits, count)
                error = error or 1 / count
            yield Failure(
                probability=probability,
                standard_error=error,
                interval=interval,
                range=_range(probability, limits, judged) if judged else None,
                method="subset simulation" if finest else "sampling",
            )

    def _excess(self, scores: FloatArray) -> FloatArray:
        return self._limits.excess(self._response.predict(self._distribution.at_scores(scores)))

    def _first(self, s: int) -> Stratum:
        count = len(self._plain)
        return Stratum(self._scores, self._plain[:, s], np.arange(count), 1 / count)

    def _follow(self, s: int, size: int, bounded: int) -> None:
        self._cuts[s], strata = subset_simulation(
            lambda scores: self._excess(scores)[:, s], self._first(s), size, self._rng
        )
        if strata:
            self._strata[s] = [self._thin(stratum, bounded) for stratum in strata]
            last = strata[-1]
            failing_or_nearest = (last.excess > 0) | (last.excess == last.excess.max())
            self._failed[s] = _take(last, np.flatnonzero(failing_or_nearest))

    def _thin(self, stratum: Stratum, count: int) -> Stratum:
        rows = self._rng.permutation(len(stratum.scores))[:count]
        return _take(stratum, rows, len(stratum.scores) / max(len(rows), 1))

    def _deep(self, s: int, stratum: Stratum, excess: FloatArray) -> _Weighted:
        return _Weighted(excess, np.arange(len(self._limits))[None] == s, stratum.weight)

    def _judged(self, bounded: FloatArray) -> Iterator[tuple[_Weighted, FloatArray, FloatArray]]:
        """Weighted points, with the least and the greatest excess that their bounds allow."""
        excess = self._limits.excess(bounded[0])
        plain = _Weighted(excess, excess <= self._cuts, 1 / len(excess))
        yield plain, *self._limits.excess_range(bounded)
        for s, strata in self._strata.items():
            for stratum in strata:
                stack = self._response.bounded(self._distribution.at_scores(stratum.scores))
                deep = self._deep(s, stratum, self._limits.excess(stack[0]))
                yield deep, *self._limits.excess_range(stack)


def _rare_levels(distribution: JointDistribution, least: float) -> dict[str, float]:
    """By input, the probability of its levels that are rarer than `least`. No slope leads a chain to them."""
    by_input = {}
    for name, marginal in zip(distribution.names, distribution.marginals, strict=True):
        if isinstance(marginal, Categorical | Discrete) and marginal.probabilities is not None:
            by_input[name] = sum(share for share in marginal.probabilities if share < least)
    return {name: share for name, share in by_input.items() if share}


def _take(stratum: Stratum, rows: IntArray, factor: float = 1.0) -> Stratum:
    return Stratum(stratum.scores[rows], stratum.excess[rows], stratum.roots[rows], stratum.weight * factor)


def _interval(probability: float, error: float, unseen: float) -> Interval:
    """A product of shares is close to lognormal. With no failure, `unseen` is the weight of one."""
    if not probability:
        return 0.0, -math.log(0.025) * unseen
    factor = math.exp(float(special.ndtri(0.975)) * error / probability)
    return probability / factor, min(probability * factor, 1.0)


def _range(
    probability: float, limits: BoolArray, judged: list[tuple[_Weighted, FloatArray, FloatArray]]
) -> Interval:
    """Fewer points have bounds, so they only measure what the bounds take from the estimate and add to it."""
    failing = certain = possible = 0.0
    for points, least, most in judged:
        shares = points.shares(limits)
        surely_fails = (least[:, limits] > 0).any(axis=1)
        predicted_to_pass = (points.excess[:, limits] <= 0).all(axis=1)
        failing += float(shares.sum())
        certain += float(shares @ surely_fails)
        possible += float(points.shares(limits, most) @ predicted_to_pass)
    certain_share = min(certain / (failing or 1.0), 1.0)
    return probability * certain_share, min(probability + possible, 1.0)
