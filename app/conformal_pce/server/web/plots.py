"""The data of a surrogate's plots. None of it grows with the number of runs."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.analysis import statistics
from conformal_pce.analysis.curves import Curve, find_curves
from conformal_pce.analysis.sensitivity import along, as_trained
from conformal_pce.analysis.widths import typical_widths
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.errors import NotFoundError
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained
from conformal_pce.results import Interval

_SIGNIFICANCES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
_PAIRS_KEPT = 5
_INPUTS_ALONG = 6


@dataclass(frozen=True)
class Widths:
    """The 10th, 50th and 90th percentile of the default bounds' width, at this many `points`.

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
    total_range: list[Interval | None]
    pairs: list[tuple[str, str, float]]
    warnings: tuple[Notice, ...]
    sampled: bool


@dataclass(frozen=True)
class SensitivityAlong:
    """The `inputs` that matter most anywhere on a curve, each with its `first`-order index at every point."""

    inputs: list[str]
    first: FloatArray


def widths(trained: Trained, output: int) -> Widths:
    """Measure one output's bounds at each significance that its own runs support."""
    fit, output = fit_of(trained, output)
    supported = [significance for significance in _SIGNIFICANCES if significance >= fit.min_significance]
    measured = np.array([typical_widths(fit, significance)[:, output] for significance in supported])
    low, median, high = np.quantile(measured, [0.1, 0.5, 0.9], axis=1)
    return Widths(supported, low, median, high, measured.shape[1])


def sensitivity(trained: Trained, output: int) -> Sensitivity:
    """Return one output's part of the statistics."""
    fit, index_in_fit = fit_of(trained, output)
    names = fit.variables.inputs
    [indices] = as_trained(trained, [output])
    pairs = [
        (name, other, indices.sobol_second[name][other] or 0.0)
        for n, name in enumerate(names)
        for other in names[n + 1 :]
    ]
    strongest = sorted(pairs, key=lambda pair: -pair[2])[:_PAIRS_KEPT]
    first = list(indices.sobol_first.values())
    total = list(indices.sobol_total.values())
    ranges = list(indices.sobol_total_range.values())
    caveats = tuple(statistics.caveats(trained))
    return Sensitivity(first, total, ranges, strongest, caveats, fit.moments[index_in_fit].sampled)


def sensitivity_along(trained: Trained, curve: int) -> SensitivityAlong:
    """Where the curve does not vary, every index is 0."""
    curves = curves_of(trained)
    if not 0 <= curve < len(curves):
        raise NotFoundError("unknown_output", f"There are {len(curves)} curves, which count from 0.")
    inputs, shares = zip(*along(trained, curves[curve].outputs, "first", _INPUTS_ALONG), strict=True)
    return SensitivityAlong([trained.variables.inputs[n] for n in inputs], np.nan_to_num(shares))


def curves_of(trained: Trained) -> list[Curve]:
    """Return the curves among the outputs."""
    return find_curves(trained.variables.outputs, trained.variables.output_units)


def fit_of(trained: Trained, output: int) -> tuple[Fit, int]:
    """Return the fit to the runs that have this result, and the output's index there."""
    if not 0 <= output < trained.dataset.y.shape[1]:
        raise NotFoundError(
            "unknown_output", f"The outputs count from 0 to {trained.dataset.y.shape[1] - 1}."
        )
    return trained.by_output[output]
