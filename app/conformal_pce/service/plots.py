"""The data of a surrogate's plots, for one output. None of it grows with the rows or the other outputs."""

from dataclasses import dataclass, replace

import numpy as np

from conformal_pce import statistics
from conformal_pce.analysis import propagation
from conformal_pce.analysis.propagation import OutputLaw, Question
from conformal_pce.arrays import FloatArray, IntArray
from conformal_pce.errors import InputError, NotFoundError
from conformal_pce.intervals import Bounds
from conformal_pce.messages import Notice
from conformal_pce.results import Prediction
from conformal_pce.surrogate import Surrogate

_MOST_POINTS = 1_000
_WORST_KEPT = 20
_SIGNIFICANCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# A bound costs about one step for each run and output, so larger models get fewer points.
_STEPS_FOR_A_WIDTH = 3_000_000
_PAIRS_KEPT = 5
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
    score: str
    guaranteed_coverage: float | None


@dataclass(frozen=True)
class Widths:
    """The 10th, 50th and 90th percentile of the default bounds' width, over `points` of the runs."""

    significance: list[float]
    low: list[float]
    median: list[float]
    high: list[float]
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
    """The law of the prediction, with no bounds."""

    law: OutputLaw
    samples: int
    warnings: tuple[Notice, ...]


def parity(surrogate: Surrogate, output: int, significance: float) -> Parity:
    """Compare the runs with their held-out predictions."""
    _require_output(surrogate, output)
    predictor = surrogate.predictor(Bounds(significance))
    if predictor.band is None:
        raise InputError("invalid_option", "A parity plot needs bounds.")
    actual, errors = surrogate.y[:, output], predictor.model.residuals[:, output]
    lower, upper = (side[:, output] for side in predictor.model.held_out_bounds(predictor.band))
    # A run whose error sets the width lies on its bound, which rounding must not turn into a miss.
    slack = 1e-9 * (upper - lower) + 4 * np.spacing(np.abs(actual))
    inside = (lower - slack <= actual) & (actual <= upper + slack)
    rows, worst = _spread_over(len(actual), _MOST_POINTS), 0
    if len(rows) < len(actual):
        notable = [*np.argsort(np.abs(errors))[-_WORST_KEPT:], actual.argmin(), actual.argmax()]
        rows, worst = np.union1d(rows, notable), _WORST_KEPT
    return Parity(
        actual[rows], (actual - errors)[rows], lower[rows], upper[rows], np.flatnonzero(~inside[rows]),
        int(inside.sum()), worst, predictor.score, predictor.guaranteed_coverage,
    )  # fmt: skip


def widths(surrogate: Surrogate, output: int) -> Widths:
    """Measure the bounds at each significance that the rows support."""
    _require_output(surrogate, output)
    x = surrogate.x[_spread_over(len(surrogate.x), min(100, max(10, _STEPS_FOR_A_WIDTH // surrogate.y.size)))]
    levels = [level for level in _SIGNIFICANCES if level >= surrogate.min_significance]
    found = []
    for level in levels:
        at = surrogate.predict(x, level)
        width = (np.asarray(at.upper) - np.asarray(at.lower)).reshape(len(x), -1)[:, output]
        found.append(np.quantile(width, [0.1, 0.5, 0.9]))
    low, median, high = np.array(found).T.tolist()
    return Widths(levels, low, median, high, len(x))


def sensitivity(surrogate: Surrogate, output: int) -> Sensitivity:
    """Return one output's part of the statistics."""
    _require_output(surrogate, output)
    names, moments = surrogate.variables.inputs, surrogate._moments[output]
    indices = statistics.describe(moments, names)
    pairs = [
        (name, other, indices.sobol_second[name][other] or 0.0)
        for n, name in enumerate(names)
        for other in names[n + 1 :]
    ]
    strongest = sorted(pairs, key=lambda pair: -pair[2])[:_PAIRS_KEPT]
    first, total = list(indices.sobol_first.values()), list(indices.sobol_total.values())
    return Sensitivity(first, total, strongest, surrogate._caveats, moments.sampled)


def distribution(surrogate: Surrogate, output: int) -> Distribution:
    """Propagate the input laws to one output. Every output is evaluated, so many get fewer samples."""
    _require_output(surrogate, output)

    def predict(x: FloatArray) -> Prediction:
        at = surrogate.predict(x, method="none")
        return replace(
            at, outputs=(at.outputs[output],), prediction=at.prediction.reshape(len(x), -1)[:, output]
        )

    samples = min(20_000, max(2_000, 5_000_000 // surrogate.y.shape[1]))
    question = Question(samples, _QUANTILES, 40, None)
    result = propagation.propagate(surrogate, question, predict, np.random.default_rng(0))
    own = tuple(notice for notice in result.warnings if notice not in surrogate._caveats)
    return Distribution(result.outputs[surrogate.variables.outputs[output]], samples, own)


def _spread_over(rows: int, most: int) -> IntArray:
    """Drawn at random, since every k-th row of a grid would be one slice of it."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))


def _require_output(surrogate: Surrogate, output: int) -> None:
    if not 0 <= output < surrogate.y.shape[1]:
        raise NotFoundError("unknown_output", f"The outputs count from 0 to {surrogate.y.shape[1] - 1}.")
