"""Monte Carlo estimates from samples of one output, with their errors and the range that bounds imply.

The errors are those of independent samples. A Latin hypercube's variance is at most n / (n - 1) times
that, and usually far less, so they err on the safe side.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special, stats

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.results import Exceedance, Histogram, Interval, Mean, Quantile

# Each end of a 95% interval.
_TAIL = 0.025
LARGEST_SUMMED = 1e290
"""The largest magnitude that can be averaged over any number of rows without overflow."""


@dataclass(frozen=True)
class Samples:
    """The predictions at n points and, if there are bounds, the lower and the upper ones."""

    values: FloatArray
    bounds: tuple[FloatArray, FloatArray] | None


@lru_cache(maxsize=1024)
def exact_interval(hits: int, trials: int) -> Interval:
    """Return the Clopper-Pearson interval of a proportion, which holds even with no hits at all."""
    interval = stats.binomtest(hits, trials).proportion_ci(1 - 2 * _TAIL, method="exact")
    return float(interval.low), float(interval.high)


def spread(values: FloatArray) -> float:
    """The standard deviation, at any scale."""
    size = float(np.abs(values).max()) or 1.0
    return size * float((values / size).std(ddof=1))


def mean(samples: Samples) -> Mean:
    """Estimate the mean."""
    value = float(samples.values.mean())
    error = spread(samples.values) / math.sqrt(len(samples.values))
    reach = -float(special.ndtri(_TAIL)) * error
    implied = samples.bounds and (float(samples.bounds[0].mean()), float(samples.bounds[1].mean()))
    return Mean(value, error, (value - reach, value + reach), implied)


def quantiles(samples: Samples, probabilities: Sequence[float]) -> list[Quantile]:
    """Estimate quantiles. Their intervals are order statistics, which assume no shape of the distribution."""
    ordered = np.sort(samples.values)
    count = len(ordered)
    shares = np.array(probabilities)
    places = np.ceil(shares * count).astype(np.int64) - 1
    firsts = np.asarray(stats.binom.ppf(_TAIL, count, shares), dtype=np.int64) - 1
    lasts = np.asarray(stats.binom.ppf(1 - _TAIL, count, shares), dtype=np.int64)
    bounds = samples.bounds and (np.sort(samples.bounds[0]), np.sort(samples.bounds[1]))
    reach = -float(special.ndtri(_TAIL))
    estimates = []
    for probability, place, first, last in zip(probabilities, places, firsts, lasts, strict=True):
        low, high = (float(ordered[end]) if 0 <= end < count else None for end in (first, last))
        error = None
        if low is not None and high is not None:
            error = (high - low) / 2 / reach
        implied = bounds and (float(bounds[0][place]), float(bounds[1][place]))
        estimates.append(Quantile(probability, float(ordered[place]), error, (low, high), implied))
    return estimates


def samples_to_bound(probabilities: Sequence[float]) -> float:
    """A number of samples that gives both ends to the interval of each of these quantiles."""
    outermost = min(min(probability, 1 - probability) for probability in probabilities)
    return math.log(_TAIL) / math.log1p(-outermost) + 1


def exceedance(samples: Samples, threshold: float) -> Exceedance:
    """Estimate the probability of passing a threshold."""
    hits = int(np.count_nonzero(samples.values > threshold))
    count = len(samples.values)
    implied = None
    if samples.bounds:
        lower, upper = samples.bounds
        implied = float((lower > threshold).mean()), float((upper > threshold).mean())
    error = float(_share_errors(np.array(hits), count))
    return Exceedance(threshold, hits / count, error, exact_interval(hits, count), implied)


def histogram(samples: Samples, bins: int) -> Histogram:
    """Count the samples in equal bins. Each holds its left edge, and the last its right edge too."""
    edges = _edges(samples.values, bins)
    count = len(samples.values)

    def count_in(places: IntArray) -> IntArray:
        return np.bincount(places, minlength=bins + 2)

    def place(values: FloatArray) -> IntArray:
        """0 below the first bin, and bins + 1 above the last."""
        return np.asarray(np.searchsorted(edges[:-1], values, side="right") + (values > edges[-1]))

    counts = count_in(place(samples.values))[1:-1]
    least = most = None
    if samples.bounds:
        first, last = map(place, samples.bounds)
        least = count_in(first[first == last])[1:-1] / count
        begun = np.cumsum(count_in(first))[1:-1]
        ended_before = np.cumsum(count_in(last))[:-2]
        most = (begun - ended_before) / count
    return Histogram(
        edges=edges,
        counts=counts,
        probabilities=counts / count,
        standard_errors=_share_errors(counts, count),
        lower=least,
        upper=most,
    )


def _share_errors(hits: IntArray, count: int) -> FloatArray:
    """A count of none or all is taken as one off, since an error of zero would claim certainty."""
    share = np.clip(hits, 1, count - 1) / count
    return np.asarray(np.sqrt(share * (1 - share) / count))


def _edges(values: FloatArray, bins: int) -> FloatArray:
    """Span the values. A constant, or one but for rounding, gets bins that differ all the same."""
    low = float(values.min())
    high = float(values.max())
    narrowest = 4 * bins * math.ulp(max(abs(low), abs(high))) if low or high else 1.0
    padding = narrowest if high - low < narrowest else 0.0
    return np.linspace(low - padding, high + padding, bins + 1)
