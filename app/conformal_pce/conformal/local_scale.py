"""How large the error tends to be at a point, learned from a model's own leave-one-out errors.

Three factors multiply: a power of the variance that the model itself claims, a log-linear trend, and a
local average that finds kinks, steps and noisy regions. None of them affects the coverage guarantee.
They only decide where the width is spent.
"""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, blocks

# The least number of rows within the radius. Fewer make the local average noisy, and more blur a kink.
_NEIGHBOURS = 8
# Far from every site the local average is 1. That prior weighs as much as this many rows. A heavier one
# flattens real peaks, and a lighter one follows single errors.
_PRIOR_ROWS = 0.7
# A site further than this squared distance has no effect. The cap keeps exp from underflowing, which is slow.
FARTHEST = 60.0
# Larger blocks of points fall out of the cache, and smaller ones take more Python calls.
_BLOCK_CELLS = 600_000
# The local average is kept if it raises the leave-one-out log-likelihood of the errors by this much. A lower
# bar keeps patterns that are chance, and a higher one misses faint kinks.
_LEAST_GAIN = 0.5
# Each choice other than the usual one must gain this much more, or the folds would differ by chance.
_UNUSUAL = 1.0


@dataclass(frozen=True, kw_only=True)
class ScalePrior:
    """What is expected of a solver's errors.

    The scale goes with the variance to this `power`, give or take `power_deviation`. The log scale's slopes,
    per standard deviation of an input and of the prediction, have the prior `trend_deviations`. Larger ones
    fit trends that are chance, and smaller ones miss noise that grows slowly. A slope widens its own prior
    by `heavy_tails` times its square.

    The local average takes the best of these multiples of the usual number of neighbours, and of the usual
    weight of the prediction in distances. More sites find smaller regions of large error, and slow every
    bound.
    """

    power: float
    power_deviation: float
    trend_deviations: tuple[float, float]
    heavy_tails: float
    most_sites: int = 200
    neighbourhoods: tuple[float, ...] = (1.0,)
    prediction_weights: tuple[float, ...] = (1.0,)


@dataclass(frozen=True, kw_only=True)
class LocalScale:
    """For coordinates p, clipped to [least, greatest], and a variance v,

        scale = exp(intercept + power ln v + trend . p) (1 + sum_i e_i totals_i) / (1 + sum_i e_i masses_i)
        e_i = exp(-min(|stretch * p - sites_i|^2, 60))

    where `sites` is (S, D) and may be empty.
    """

    least: FloatArray
    greatest: FloatArray
    intercept: float
    power: float
    trend: FloatArray
    stretch: FloatArray
    sites: FloatArray
    totals: FloatArray
    masses: FloatArray

    def __call__(self, points: FloatArray, variances: FloatArray) -> FloatArray:
        """Return the scale at (n, D) points."""
        points = np.minimum(np.maximum(points, self.least), self.greatest)
        scale = np.exp(self.intercept + self.power * np.log(variances) + points @ self.trend)
        if len(self.sites):
            scale *= self._local_average(points * self.stretch)
        return np.asarray(scale)

    def _local_average(self, points: FloatArray) -> FloatArray:
        left, right = _closeness_factors(points, self.sites)
        both = np.array([self.totals, self.masses])
        sums = np.empty((2, len(points)))
        step = _BLOCK_CELLS // len(self.sites) + 1
        for rows in blocks(len(points), step):
            nearness = right @ left[rows].T
            np.exp(np.maximum(nearness, -FARTHEST, out=nearness), out=nearness)
            sums[:, rows] = both @ nearness
        return np.asarray((1 + sums[0]) / (1 + sums[1]))


def fit_local_scale(
    points: FloatArray,
    relevance: FloatArray,
    errors: FloatArray,
    variances: FloatArray,
    prior: ScalePrior,
) -> LocalScale:
    """Fit the absolute `errors` at (m, D) points in random order, whose last coordinate is the prediction.

    `relevance` weighs the other coordinates in distances.
    """
    deviations = points.std(axis=0)
    inverse = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 1e-6)
    logs = np.log(variances)
    ratios = errors / variances**prior.power
    if not ratios.any():
        ratios = variances**-prior.power
    typical = ratios.mean()

    standardised = (points - points.mean(axis=0)) * inverse
    features = np.column_stack([np.ones(len(logs)), logs - logs.mean(), standardised])
    trend_deviations = np.repeat(prior.trend_deviations, [len(relevance), 1])
    # The intercept's deviation of 3 leaves it all but free.
    spread = np.concatenate([[3.0, prior.power_deviation], trend_deviations])
    slopes = _log_linear(features, ratios / typical, spread, prior.heavy_tails)
    ratios = ratios / typical / np.exp(features @ slopes)
    trend = slopes[2:] * inverse
    intercept = np.log(typical) + slopes[0] - slopes[1] * logs.mean() - trend @ points.mean(axis=0)

    length = max(float(np.linalg.norm(relevance)), 1e-300)
    weights = np.append(relevance / length, 1.0) * inverse
    stretch, sites, totals, masses = _local_average(points, weights, ratios / ratios.mean(), prior)
    return LocalScale(
        least=points.min(axis=0),
        greatest=points.max(axis=0),
        intercept=float(intercept),
        power=float(prior.power + slopes[1]),
        trend=trend,
        stretch=stretch,
        sites=sites,
        totals=totals,
        masses=masses,
    )


def _log_linear(
    features: FloatArray, sizes: FloatArray, spread: FloatArray, heavy_tails: float
) -> FloatArray:
    """Fit ln E[size] under a prior with heavy tails: weak trends vanish, and strong ones hardly shrink."""
    # The trends start with a wide prior, so that a strong one can grow before it is shrunk.
    is_trend = np.arange(len(spread)) > 1
    variances = spread**2 + heavy_tails / 10 * is_trend
    slopes = np.zeros(len(spread))
    # The size of a normal error says about 1.75 times as much about its scale as an exponential one.
    # The weight of 1.4 lies between the two, which allows for tails heavier than the normal's.
    information = 1.4 * features.T @ features
    for _ in range(12):
        # The cap keeps one wild error from setting a trend.
        excess = np.minimum(sizes * np.exp(-features @ slopes), 8.0) - 1
        gradient = 1.4 * features.T @ excess - slopes / variances
        step = np.linalg.solve(information + np.diag(1 / variances), gradient)
        # No step changes the scale at any row by more than a factor of e^2.
        slopes += step / max(1.0, np.abs(features @ step).max() / 2)
        # A slope widens its own prior, which is what makes the tails heavy.
        variances[2:] = spread[2:] ** 2 + heavy_tails * slopes[2:] ** 2
    return slopes


def _local_average(
    points: FloatArray, usual_weights: FloatArray, ratios: FloatArray, prior: ScalePrior
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Gather the rows at their nearest sites, and pick the distance and radius that predict `ratios` best."""
    best = usual_weights, points[:0], np.zeros(0), np.zeros(0)
    if len(points) <= _NEIGHBOURS:
        return best
    best_gain = _LEAST_GAIN
    usual_neighbours = max(_NEIGHBOURS, int(np.sqrt(len(points))))
    for prediction_weight in prior.prediction_weights:
        weights = np.append(usual_weights[:-1], prediction_weight * usual_weights[-1])
        sites = points[: prior.most_sites] * weights
        left, right = _closeness_factors(points * weights, sites)
        distances = -(left @ right.T)
        nearest = distances.argmin(axis=1)
        ranked = np.sort(distances.T)
        totals = np.bincount(nearest, ratios, len(sites)) / _PRIOR_ROWS
        masses = np.bincount(nearest, minlength=len(sites)) / _PRIOR_ROWS
        for share in prior.neighbourhoods:
            neighbours = min(int(share * usual_neighbours), len(points) - 1)
            # The floor keeps the radius above zero when most rows are duplicates.
            radius = np.sqrt(max(np.median(ranked[:, neighbours]), 1e-3))
            nearness = np.exp(-np.minimum(distances / radius**2, FARTHEST))
            row_mass = nearness.max(axis=1) / _PRIOR_ROWS
            without_row = (1 + nearness @ totals - row_mass * ratios) / (1 + nearness @ masses - row_mass)
            # This is the gain in exponential log-likelihood over a constant scale, as the ratios average 1.
            gain = (1 - np.log(without_row) - ratios / without_row).sum()
            gain -= _UNUSUAL * ((share != 1) + (prediction_weight != 1))
            if gain >= best_gain:
                best = weights / radius, np.ascontiguousarray(sites / radius), totals, masses
                best_gain = gain
    return best


def _closeness_factors(points: FloatArray, sites: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Two matrices whose product, left @ right.T, is minus the squared distances."""
    origin = sites[0]
    points = points - origin
    sites = sites - origin
    left = np.column_stack([points, np.ones(len(points)), np.einsum("nd,nd->n", points, points)])
    right = np.column_stack([2 * sites, -np.einsum("sd,sd->s", sites, sites), -np.ones(len(sites))])
    return left, right
