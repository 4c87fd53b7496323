"""Checks values against what their distributions allow."""

import math
from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import Notice, RowLabels, quote
from conformal_pce.data.variables import Output
from conformal_pce.distributions import ContinuousMarginal, Marginal
from conformal_pce.distributions.marginal import LARGEST
from conformal_pce.errors import InputError

# Half a unit in the fifth digit. More would pass values that are truly outside, and less refuse rounded ones.
_FIVE_DIGITS = 5.0001e-5
# Runs mostly this far out in a tail are refused. A larger probability would refuse deliberate studies of a
# tail, and a smaller one would pass more mistakes of unit.
_IMPLAUSIBLE_TAIL = 1e-12
# Runs that span less of the probability earn a warning. A higher share warns about sound designs, and a lower
# one lets statistics extrapolate unannounced.
_LEAST_COVERED = 0.75


def rounding(marginal: Marginal, values: FloatArray) -> FloatArray:
    """How far writing these values with five digits can move them, but never far within the range."""
    lower, upper = marginal.support
    return _rounding(values, upper - lower)


def impossible(marginal: Marginal, column: FloatArray) -> BoolArray:
    """Which values the distribution cannot produce, rounding aside."""
    nearest = marginal.nearest(column)
    return np.asarray(np.abs(column - nearest) > rounding(marginal, nearest))


def off_levels(levels: FloatArray, column: FloatArray) -> BoolArray:
    """Which values are none of these sorted levels, rounding aside."""
    nearest = levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, column)]
    return np.asarray(np.abs(column - nearest) > _rounding(nearest, levels[-1] - levels[0]))


def _rounding(values: FloatArray, width: float) -> FloatArray:
    return np.minimum(_FIVE_DIGITS * np.abs(values), 0.02 * width + 1e-12 * np.abs(values))


def require_in_range(output: Output, column: FloatArray, labels: RowLabels) -> FloatArray:
    """Refuse results outside a declared range. Return them with any rounding past its ends taken back."""
    inside = np.clip(column, *output.range)
    rows = np.flatnonzero(np.abs(column - inside) > 1e-6 * np.ptp(column))
    if len(rows):
        raise InputError(
            "outside_range",
            f"Output {quote(output.name)} is {column[rows[0]]:.7g} in {labels.name(rows)}, outside its range "
            f"from {output.range[0]:g} to {output.range[1]:g}. Correct the range, or empty a failed run's "
            "result.",
            rows=labels.indices(rows),
            outputs=[str(output.name)],
        )
    return np.asarray(inside)


def require_finite(x: FloatArray, names: Sequence[str], labels: RowLabels) -> None:
    """Refuse inputs that are missing, NaN or infinite."""
    bad = ~(np.abs(x) <= LARGEST)
    if bad.any():
        n = int(np.argmax(bad.any(axis=0)))
        rows = np.flatnonzero(bad[:, n])
        raise InputError(
            "not_finite",
            f"Input {quote(names[n])} is empty, NaN, infinite or beyond 1e150 in "
            f"{labels.name(rows)}. Every input needs a finite number, or a level.",
            rows=labels.indices(rows),
            inputs=[names[n]],
        )


def require_positive(name: str, marginal: Marginal, column: FloatArray, labels: RowLabels) -> None:
    """Refuse values at which polynomials in ln x do not exist."""
    if marginal.coordinate.log and len(rows := np.flatnonzero(column <= 0)):
        raise InputError(
            "outside_support",
            f"Input {quote(name)} is {column[rows[0]]:g} in {labels.name(rows)}, but its {marginal.type} "
            "distribution allows only values above 0. Correct the value, or train with another distribution.",
            rows=labels.indices(rows),
            inputs=[name],
        )


def check_column(
    name: str, marginal: Marginal, column: FloatArray, labels: RowLabels, draws: int
) -> list[Notice]:
    """Refuse training values that contradict a declared distribution, and warn if they span little of it.

    `draws` is the number of independent values among them.
    """
    require_positive(name, marginal, column, labels)
    least = float(column.min())
    greatest = float(column.max())
    seen = f"The runs go from {least:.7g} to {greatest:.7g}."
    rows = np.flatnonzero(impossible(marginal, column))
    if len(rows):
        lower, upper = marginal.support
        raise InputError(
            "outside_support",
            f"Input {quote(name)} is outside its {marginal.type} distribution "
            f"on [{lower:.7g}, {upper:.7g}] in "
            f"{labels.name(rows)}, first with {column[rows[0]]:.7g}. {seen} Correct the distribution or its "
            "unit, or leave it out to have one inferred.",
            rows=labels.indices(rows),
            inputs=[name],
        )
    if not isinstance(marginal, ContinuousMarginal):
        return []
    probabilities = marginal.cdf(column)
    tails = np.minimum(probabilities, 1 - probabilities)
    remote = (tails < _IMPLAUSIBLE_TAIL) & (column != marginal.support[0])
    if remote.mean() > 0.5 and math.isinf(marginal.support[1]) and least < greatest:
        hint = " (log_mean and log_std describe ln x)" if marginal.type == "lognormal" else ""
        raise InputError(
            "outside_support",
            f"Input {quote(name)} cannot come from its {marginal.type} distribution, whose median is "
            f"{marginal.ppf(np.array(0.5)):.7g}. {seen} Correct its parameters{hint} or its unit.",
            inputs=[name],
        )
    covered = float(np.ptp(probabilities))
    # The last term is about the probability that a random sample of this size spans so little.
    if least == greatest or covered >= _LEAST_COVERED or draws * covered ** (draws - 1) > 1e-4:
        return []
    message = (
        f"The runs span only {covered:.0%} of the distribution of {quote(name)}. {seen} Bounds hold for "
        "queries like the runs; statistics over the whole distribution extrapolate."
    )
    return [Notice("distribution_not_covered", message, inputs=[name])]
