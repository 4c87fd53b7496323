"""The data of a surrogate's plots. None of it grows with the number of runs."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis import estimates, statistics
from conformal_pce.analysis.estimates import Samples
from conformal_pce.analysis.sensitivity import describe
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.dataset import Query
from conformal_pce.errors import InputError, NotFoundError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained
from conformal_pce.results import Histogram, Quantile

_MOST_POINTS = 1_000
_WORST_KEPT = 20
_SIGNIFICANCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# A bound costs about one step for each run and output, so larger models get fewer points.
_STEPS_FOR_A_WIDTH = 1_500_000
_PAIRS_KEPT = 5
_BINS = 40
_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


@dataclass(frozen=True, kw_only=True)
class Parity:
    """Some of the runs, each with the prediction and bounds of a model that never saw it.

    `inside` counts all the runs that have this result. If they were thinned, the `worst_kept` largest errors
    are among those left.
    If `on_plan_only`, the guarantee holds only for points that keep to the values which the runs tested.
    """

    actual: FloatArray
    predicted: FloatArray
    lower: FloatArray
    upper: FloatArray
    missed: IntArray
    inside: int
    worst_kept: int
    guaranteed_coverage: float | None
    on_plan_only: bool
    calibration: str
    grouped: bool


@dataclass(frozen=True)
class Widths:
    """The 10th, 50th and 90th percentile of the default bounds' width, over `points` of the runs.

    Each is indexed by significance.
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


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The distribution of the prediction, with no bounds."""

    mean: float
    std: float
    quantiles: list[Quantile]
    histogram: Histogram
    samples: int
    extrapolated_share: float


def parity(trained: Trained, output: int, significance: float) -> Parity:
    """Compare the runs with their held-out predictions."""
    fit, output = _fit_of(trained, output)
    used, clip = fit.predictor(Bounds(significance=significance)).calibrations[-1], fit.variables.clip
    if used.refusal or used.band is None:
        raise InputError("too_few_rows", used.refusal or "A parity plot needs bounds.")
    actual = fit.dataset.y[:, output]
    errors = actual - clip(fit.dataset.y - used.model.residuals)[:, output]
    lower, upper = (clip(side)[:, output] for side in used.model.held_out_bounds(used.band))
    # A run whose error sets the width lies on its bound, which rounding must not turn into a miss.
    tolerance = 1e-9 * (upper - lower) + 4 * np.spacing(np.abs(actual))
    inside = (lower - tolerance <= actual) & (actual <= upper + tolerance)
    rows, worst = _spread_over(len(actual), _MOST_POINTS), 0
    if len(rows) < len(actual):
        notable = [*np.argsort(np.abs(errors))[-_WORST_KEPT:], actual.argmin(), actual.argmax()]
        rows, worst = np.union1d(rows, notable), _WORST_KEPT
    return Parity(
        actual=actual[rows],
        predicted=(actual - errors)[rows],
        lower=lower[rows],
        upper=upper[rows],
        missed=np.flatnonzero(~inside[rows]),
        inside=int(inside.sum()),
        worst_kept=worst,
        guaranteed_coverage=used.guaranteed_coverage,
        on_plan_only=bool(fit.domain.layout.warnings(over_distributions=True))
        or fit.domain.layout.has_linked_inputs,
        calibration=fit.models[-1].calibration,
        grouped=fit.by_group is not None,
    )


def widths(trained: Trained, output: int) -> Widths:
    """Measure one output's bounds at each significance that its own runs support."""
    fit, output = _fit_of(trained, output)
    points = min(100, max(8, _STEPS_FOR_A_WIDTH // fit.dataset.y.size))
    x = fit.dataset.x[_spread_over(len(fit.dataset), points)]
    levels = [level for level in _SIGNIFICANCES if level >= fit.min_significance]
    found = []
    for level in levels:
        at = fit.predictor(Bounds(significance=level)).for_new_groups()(Query(x=x))
        width = (np.asarray(at.upper) - np.asarray(at.lower)).reshape(len(x), -1)[:, output]
        found.append(np.quantile(width, [0.1, 0.5, 0.9]))
    low, median, high = np.stack(found, axis=-1)
    return Widths(levels, low, median, high, len(x))


def sensitivity(trained: Trained, output: int) -> Sensitivity:
    """Return one output's part of the statistics."""
    fit, output = _fit_of(trained, output)
    names, moments = fit.variables.inputs, fit.moments[output]
    indices = describe(moments, names)
    pairs = [
        (name, other, indices.sobol_second[name][other] or 0.0)
        for n, name in enumerate(names)
        for other in names[n + 1 :]
    ]
    strongest = sorted(pairs, key=lambda pair: -pair[2])[:_PAIRS_KEPT]
    first, total = list(indices.sobol_first.values()), list(indices.sobol_total.values())
    return Sensitivity(first, total, strongest, tuple(statistics.caveats(trained)), moments.sampled)


def distribution(trained: Trained, output: int) -> Distribution:
    """Sample one output. Every output of its fit is evaluated, so a fit with many gets fewer samples."""
    fit, output = _fit_of(trained, output)
    variables, count = fit.variables, min(20_000, max(2_000, 5_000_000 // fit.dataset.y.shape[1]))
    x = variables.distribution.sample(count, np.random.default_rng(0), "lhs")
    at = fit.predictor(Bounds(method="none"))(Query(x=x, labels=RowLabels(noun="sample")))
    samples = Samples(at.prediction.reshape(count, -1)[:, output], None)
    return Distribution(
        mean=estimates.mean(samples).value,
        std=estimates.spread(samples.values),
        quantiles=estimates.quantiles(samples, _QUANTILES),
        histogram=estimates.histogram(samples, _BINS),
        samples=count,
        extrapolated_share=len(at.extrapolated) / count,
    )


def _spread_over(rows: int, most: int) -> IntArray:
    """Drawn at random, since every k-th row of a grid would be one slice of it."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))


def _fit_of(trained: Trained, output: int) -> tuple[Fit, int]:
    """The fit to the runs that have this result, and the output's index there."""
    if not 0 <= output < trained.dataset.y.shape[1]:
        raise NotFoundError(
            "unknown_output", f"The outputs count from 0 to {trained.dataset.y.shape[1] - 1}."
        )
    return trained.by_output[output]
