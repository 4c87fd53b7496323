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
# The limits that are followed share the points of a level. More of either would only cost time.
_MOST_FOLLOWED, _SMALLEST_LEVEL, _LARGEST_LEVEL = 16, 8_000, 200_000
# Bounds are costly, so the limits share these points of a stratum. More would steady the range, whose own
# width matters far more.
_BOUNDED_POINTS, _FEWEST_BOUNDED = 1_500, 500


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
        self._response, self._limits, self._distribution, self._rng = response, limits, distribution, rng
        self._scores = distribution.scores(count, rng, "sobol")
        self._plain = self._excess(self._scores)
        rare = np.flatnonzero((self._plain > 0).sum(axis=0) < _ENOUGH_HITS)
        nearest = np.argsort(-(self._plain.max(axis=0) / response.spans)[rare], kind="stable")
        followed = rare[nearest[:_MOST_FOLLOWED]].tolist()
        self._skipped = rare[nearest[_MOST_FOLLOWED:]]
        size = int(np.clip(count // (1 + len(followed)), _SMALLEST_LEVEL, _LARGEST_LEVEL))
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
                f"broken. The other {len(self._skipped)} rest on plain sampling: read their intervals, or ask "
                "for them apart."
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
        found = []
        for s in range(len(self._limits)):
            own = self._failed.get(s) or self._first(s)
            order = np.where(own.excess > 0, -(own.scores**2).sum(axis=1), -np.inf)
            found.append(own.scores[np.argmax(order if own.excess.max() > 0 else own.excess)])
        return self._distribution.at_scores(np.array(found))

    def points(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Return weighted points: `count` plain ones, half of them those nearest a limit, and the strata."""
        rest = np.flatnonzero((self._plain <= self._cuts).all(axis=1))
        order = rest[np.argsort(np.abs((self._plain[rest] / self._response.spans).max(axis=1)))]
        parts = [self._thin(_take(self._first(0), own), count // 2) for own in np.split(order, [count // 2])]
        parts += [own for strata in self._strata.values() for own in strata]
        weights = np.concatenate([np.full(len(own.scores), own.weight) for own in parts])
        return self._distribution.at_scores(np.vstack([own.scores for own in parts])), weights

    def failures(self, sets: list[BoolArray], bounded: FloatArray | None) -> Iterator[Failure]:
        """Estimate each set of limits. `bounded` is the stack of a plain sample, for the ranges."""
        count = len(self._plain)
        counted = [(_Weighted(self._plain, self._plain <= self._cuts, 1 / count), np.arange(count))]
        counted += [
            (self._deep(s, own, self._excess(own.scores)), own.roots) for s, own in self._failed.items()
        ]
        judged = [] if bounded is None else list(self._judged(bounded))
        for limits in sets:
            checkpoint()
            # The descendants of different plain points are independent, but for the cuts that they share.
            by_root = np.sum(
                [np.bincount(roots, own.shares(limits), count) for own, roots in counted], axis=0
            )
            probability, error = min(float(by_root.sum()), 1.0), float(by_root.std()) * math.sqrt(count)
            finest = [own.weight for s, own in self._failed.items() if limits[s]]
            if finest:
                unseen = sum(finest) + int(np.isinf(self._cuts[limits]).sum()) / count
                low, high = _interval(probability, error, unseen)
                interval = low, min(high + sum(self._unsampled.values()), 1.0)
            else:
                hits = round(probability * count)
                probability, interval, error = hits / count, exact_interval(hits, count), error or 1 / count
            yield Failure(
                probability=probability,
                standard_error=error or max(finest),
                interval=interval,
                range=_range(probability, limits, judged) if judged else None,
                method="subset simulation" if finest else "sampling",
            )

    def _excess(self, scores: FloatArray) -> FloatArray:
        return self._limits.excess(self._response.predict(self._distribution.at_scores(scores)))

    def _first(self, s: int) -> Stratum:
        return Stratum(self._scores, self._plain[:, s], np.arange(len(self._plain)), 1 / len(self._plain))

    def _follow(self, s: int, size: int, bounded: int) -> None:
        self._cuts[s], strata = subset_simulation(
            lambda scores: self._excess(scores)[:, s], self._first(s), size, self._rng
        )
        if strata:
            last, self._strata[s] = strata[-1], [self._thin(own, bounded) for own in strata]
            self._failed[s] = _take(
                last, np.flatnonzero((last.excess > 0) | (last.excess == last.excess.max()))
            )

    def _thin(self, own: Stratum, count: int) -> Stratum:
        rows = self._rng.permutation(len(own.scores))[:count]
        return _take(own, rows, len(own.scores) / max(len(rows), 1))

    def _deep(self, s: int, own: Stratum, excess: FloatArray) -> _Weighted:
        return _Weighted(excess, np.arange(len(self._limits))[None] == s, own.weight)

    def _judged(self, bounded: FloatArray) -> Iterator[tuple[_Weighted, FloatArray, FloatArray]]:
        """Weighted points, with the least and the greatest excess that their bounds allow."""
        excess = self._limits.excess(bounded[0])
        yield _Weighted(excess, excess <= self._cuts, 1 / len(excess)), *self._limits.excess_range(bounded)
        for s, strata in self._strata.items():
            for own in strata:
                deep = self._response.bounded(self._distribution.at_scores(own.scores))
                yield self._deep(s, own, self._limits.excess(deep[0])), *self._limits.excess_range(deep)


def _rare_levels(distribution: JointDistribution, least: float) -> dict[str, float]:
    """By input, the probability of its levels that are rarer than `least`. No slope leads a chain to them."""
    found = {}
    for name, own in zip(distribution.names, distribution.marginals, strict=True):
        if isinstance(own, Categorical | Discrete) and own.probabilities is not None:
            found[name] = sum(share for share in own.probabilities if share < least)
    return {name: share for name, share in found.items() if share}


def _take(own: Stratum, rows: IntArray, factor: float = 1.0) -> Stratum:
    return Stratum(own.scores[rows], own.excess[rows], own.roots[rows], own.weight * factor)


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
    for own, least, most in judged:
        shares = own.shares(limits)
        failing += float(shares.sum())
        certain += float(shares @ (least[:, limits] > 0).any(axis=1))
        possible += float(own.shares(limits, most) @ (own.excess[:, limits] <= 0).all(axis=1))
    return probability * min(certain / (failing or 1.0), 1.0), min(probability + possible, 1.0)
