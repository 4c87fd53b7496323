"""The data of a surrogate's plots. None of it grows with the number of runs."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis import estimates, statistics
from conformal_pce.analysis.estimates import Samples
from conformal_pce.analysis.parity import spread_over
from conformal_pce.analysis.sensitivity import describe
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, RowLabels
from conformal_pce.data.dataset import Query
from conformal_pce.errors import NotFoundError
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained
from conformal_pce.results import Histogram, Quantile

_SIGNIFICANCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# A bound costs about one step for each run and output, so larger models get fewer points.
_STEPS_FOR_A_WIDTH = 1_500_000
_PAIRS_KEPT = 5
_BINS = 40
_QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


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


def widths(trained: Trained, output: int) -> Widths:
    """Measure one output's bounds at each significance that its own runs support."""
    fit, output = fit_of(trained, output)
    points = min(100, max(8, _STEPS_FOR_A_WIDTH // fit.dataset.y.size))
    x = fit.dataset.x[spread_over(len(fit.dataset), points)]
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
    fit, output = fit_of(trained, output)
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
    fit, output = fit_of(trained, output)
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


def fit_of(trained: Trained, output: int) -> tuple[Fit, int]:
    """Return the fit to the runs that have this result, and the output's index there."""
    if not 0 <= output < trained.dataset.y.shape[1]:
        raise NotFoundError(
            "unknown_output", f"The outputs count from 0 to {trained.dataset.y.shape[1] - 1}."
        )
    return trained.by_output[output]
