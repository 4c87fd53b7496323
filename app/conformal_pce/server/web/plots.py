"""The data of a surrogate's plots. None of it grows with the number of runs."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis import designs, estimates, statistics
from conformal_pce.analysis.estimates import Histogram, Quantile, Samples
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.errors import InputError, NotFoundError
from conformal_pce.models.bounds import Bounds
from conformal_pce.surrogate import Surrogate

_MOST_POINTS = 1_000
_WORST_KEPT = 20
_SIGNIFICANCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# A bound costs about one step for each run and output, so larger models get fewer points.
_STEPS_FOR_A_WIDTH = 1_500_000
_PAIRS_KEPT = 5
_BINS = 40
_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


@dataclass(frozen=True)
class Parity:
    """Some of the runs, each with the prediction and bounds of a model that never saw it.

    `inside` counts all the runs. If they were thinned, the `worst_kept` largest errors are among those left.
    """

    actual: FloatArray
    predicted: FloatArray
    lower: FloatArray
    upper: FloatArray
    missed: IntArray
    inside: int
    worst_kept: int
    guaranteed_coverage: float | None


@dataclass(frozen=True)
class Widths:
    """The 10th, 50th and 90th percentile of the default bounds' width, over `points` of the runs.

    Each is indexed by output and significance.
    """

    significance: list[float]
    low: FloatArray
    median: FloatArray
    high: FloatArray
    points: int


@dataclass(frozen=True)
class Sensitivity:
    """Sobol indices in the order of the inputs, and the strongest pairs. A constant output has None."""

    first: list[float | None]
    total: list[float | None]
    pairs: list[tuple[str, str, float]]
    warnings: tuple[Notice, ...]
    sampled: bool


@dataclass(frozen=True)
class Distribution:
    """The distribution of the prediction, with no bounds."""

    mean: float
    std: float
    quantiles: list[Quantile]
    histogram: Histogram
    samples: int
    extrapolated_share: float


def parity(surrogate: Surrogate, output: int, significance: float) -> Parity:
    """Compare the runs with their held-out predictions."""
    _require_output(surrogate, output)
    predictor = surrogate.predictor(Bounds(significance))
    if predictor.band is None:
        raise InputError("invalid_option", "A parity plot needs bounds.")
    actual, errors = surrogate.y[:, output], predictor.model.residuals[:, output]
    lower, upper = (side[:, output] for side in predictor.model.held_out_bounds(predictor.band))
    # A run whose error sets the width lies on its bound, which rounding must not turn into a miss.
    one_minus_leverage = 1e-9 * (upper - lower) + 4 * np.spacing(np.abs(actual))
    inside = (lower - one_minus_leverage <= actual) & (actual <= upper + one_minus_leverage)
    rows, worst = _spread_over(len(actual), _MOST_POINTS), 0
    if len(rows) < len(actual):
        notable = [*np.argsort(np.abs(errors))[-_WORST_KEPT:], actual.argmin(), actual.argmax()]
        rows, worst = np.union1d(rows, notable), _WORST_KEPT
    return Parity(
        actual[rows], (actual - errors)[rows], lower[rows], upper[rows], np.flatnonzero(~inside[rows]),
        int(inside.sum()), worst, predictor.guaranteed_coverage,
    )  # fmt: skip


def widths(surrogate: Surrogate) -> Widths:
    """Measure the bounds at each significance that the rows support. One output would cost as much as all."""
    x = surrogate.x[_spread_over(len(surrogate.x), min(100, max(8, _STEPS_FOR_A_WIDTH // surrogate.y.size)))]
    levels = [level for level in _SIGNIFICANCES if level >= surrogate.min_significance]
    found = []
    for level in levels:
        at = surrogate.predict(x, level)
        width = (np.asarray(at.upper) - np.asarray(at.lower)).reshape(len(x), -1)
        found.append(np.quantile(width, [0.1, 0.5, 0.9], axis=0))
    low, median, high = np.stack(found, axis=-1)
    return Widths(levels, low, median, high, len(x))


def sensitivity(surrogate: Surrogate, output: int) -> Sensitivity:
    """Return one output's part of the statistics."""
    _require_output(surrogate, output)
    names, moments = surrogate.variables.inputs, surrogate.moments[output]
    indices = statistics.describe(moments, names)
    pairs = [
        (name, other, indices.sobol_second[name][other] or 0.0)
        for n, name in enumerate(names)
        for other in names[n + 1 :]
    ]
    strongest = sorted(pairs, key=lambda pair: -pair[2])[:_PAIRS_KEPT]
    first, total = list(indices.sobol_first.values()), list(indices.sobol_total.values())
    return Sensitivity(first, total, strongest, surrogate.caveats, moments.sampled)


def distribution(surrogate: Surrogate, output: int) -> Distribution:
    """Propagate the input distributions to one output. Every output is evaluated, so many get fewer samples."""
    _require_output(surrogate, output)
    variables, count = surrogate.variables, min(20_000, max(2_000, 5_000_000 // surrogate.y.shape[1]))
    x = designs.draw(variables.inputs, variables.marginals, count, "lhs", np.random.default_rng(0))
    at = surrogate.predictor(Bounds(method="none"))(x, RowLabels(noun="sample"))
    samples = Samples(at.prediction.reshape(count, -1)[:, output], None)
    return Distribution(
        estimates.mean(samples).value, estimates.spread(samples.values),
        estimates.quantiles(samples, _QUANTILES), estimates.histogram(samples, _BINS), count,
        len(at.extrapolated) / count,
    )  # fmt: skip


def _spread_over(rows: int, most: int) -> IntArray:
    """Drawn at random, since every k-th row of a grid would be one slice of it."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))


def _require_output(surrogate: Surrogate, output: int) -> None:
    if not 0 <= output < surrogate.y.shape[1]:
        raise NotFoundError("unknown_output", f"The outputs count from 0 to {surrogate.y.shape[1] - 1}.")
