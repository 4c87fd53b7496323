"""Sobol indices, with the range that the surrogate's error leaves them.

An index is sin^2 of an angle: that between the centred function and the functions which lack the effect. If
the error e has a standard deviation of at most r times the model's, the simulator is at most arcsin(r) away
from the model, whatever the shape of e. So each index lies within sin^2(its angle +- arcsin(r)).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from conformal_pce.analysis.region import PROBES, uncovered_share
from conformal_pce.analysis.response import MOST_DOUBTED, Response
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.interruption import checkpoint
from conformal_pce.models.fit import Fit
from conformal_pce.models.trained import Trained
from conformal_pce.pce.moments import Moments, sampled_moments
from conformal_pce.results import Interval, OutputStatistics

# Angles added for rounding, and for the error of indices that come from quasi-random points.
_ROUNDING = 1e-9
_SAMPLING = 0.02
# Predictions for the indices of a scenario. Fewer are quicker, and would need a wider angle for sampling.
_POINTS = 200_000
_MOST_CELLS = 15_000_000
# Over a narrow scenario most of the error is a constant, which moves no index. It is taken to change by its
# whole size over this share of an input's spread. Less gives wider ranges, and more misses steep errors.
_ERROR_LENGTH = 0.25


def describe(moments: Moments, inputs: Sequence[str], error: float | None = None) -> OutputStatistics:
    """Turn parts of the variance into indices. `error` bounds the standard deviation of the model's error."""
    checkpoint()
    variance = max(float(moments.variance), 0.0)

    def indices(parts: FloatArray, but: str | None = None) -> dict[str, float | None]:
        shares = np.clip(parts / variance, 0, 1).tolist() if variance else [None] * len(inputs)
        return {name: share for name, share in zip(inputs, shares, strict=True) if name != but}

    def ranges(shares: dict[str, float | None]) -> dict[str, Interval | None]:
        if error is None or not variance:
            return dict.fromkeys(shares)
        turn = math.asin(min(error / variance**0.5, 1.0)) + (_SAMPLING if moments.sampled else _ROUNDING)
        angles = np.arcsin(np.sqrt(np.array(list(shares.values()), dtype=np.float64)))
        ends = np.sin(np.clip([angles - turn, angles + turn], 0, np.pi / 2)) ** 2
        return dict(zip(shares, map(tuple, ends.T.tolist()), strict=True))

    first = indices(moments.first)
    total = indices(moments.total)
    second = {name: indices(row, name) for name, row in zip(inputs, moments.second, strict=True)}
    return OutputStatistics(
        mean=float(moments.mean),
        variance=variance,
        std=variance**0.5,
        sobol_first=first,
        sobol_second=second,
        sobol_total=total,
        sobol_first_range=ranges(first),
        sobol_second_range={name: ranges(row) for name, row in second.items()},
        sobol_total_range=ranges(total),
    )


def as_trained(trained: Trained, outputs: Sequence[int] | None = None) -> Iterator[OutputStatistics]:
    """Decompose the outputs at these indices, or else all, under the trained distributions."""
    owners = trained.by_output if outputs is None else [trained.by_output[q] for q in outputs]
    x = trained.variables.distribution.sample(PROBES, np.random.default_rng(0), "sobol")
    moments = [fit.moments[q] for fit, q in owners]
    errors = [_held_out_error(fit, q) for fit, q in owners]
    return _with_ranges([fit for fit, _ in owners], moments, errors, x)


def along(
    trained: Trained, outputs: Sequence[int], kind: Literal["first", "total"], most: int
) -> list[tuple[int, FloatArray]]:
    """Return the `most` inputs whose index reaches the highest, each with its index for every output.

    An output that does not vary has NaN.
    """
    shares = np.full((len(trained.variables.inputs), len(outputs)), np.nan)
    for column, output in enumerate(outputs):
        fit, q = trained.by_output[output]
        if np.ptp(fit.dataset.y[:, q]) > 0 and fit.moments[q].variance > 0:
            moments = fit.moments[q]
            shares[:, column] = np.clip(getattr(moments, kind) / moments.variance, 0, 1)
    order = np.argsort(-np.nan_to_num(shares).max(axis=1), kind="stable")
    return [(n, shares[n]) for n in order[:most].tolist()]


def under_scenario(
    response: Response, scenario: Scenario, x: FloatArray, bounded: FloatArray | None
) -> Iterator[OutputStatistics]:
    """Decompose each output under independent inputs. `bounded` is the stack at their sample `x`."""
    distribution = scenario.distribution
    trained = response.trained
    count = min(_POINTS, _MOST_CELLS // len(response.outputs))
    by_output = list(map(_without_rounding, sampled_moments(response.predict, distribution, count)))
    if bounded is None:
        return (describe(moments, distribution.names) for moments in by_output)
    in_runs = trained.dataset.x.std(axis=0)
    relative_spread = np.divide(x.std(axis=0), in_runs, out=np.ones_like(in_runs), where=in_runs > 0)
    widest = relative_spread[distribution.varying].max(initial=0.0)
    reach = np.abs(bounded[1:] - bounded[0]).max(axis=0) / response.spans
    size = np.sqrt((reach**2).mean(axis=0)) * response.spans
    errors = (size * min(widest / _ERROR_LENGTH, 1.0)).tolist()
    return _with_ranges([fit for fit, _ in trained.by_output], by_output, errors, x)


def _without_rounding(moments: Moments) -> Moments:
    """Predictions at equal points can differ by rounding, which is no variance to split."""
    varies = moments.variance**0.5 > 1e-14 * abs(moments.mean)
    return moments if varies else replace(moments, variance=0.0)


def _with_ranges(
    fits: list[Fit], by_output: list[Moments], errors: list[float], x: FloatArray
) -> Iterator[OutputStatistics]:
    """On the share of the sample `x` that no run speaks for, the error may be the whole spread."""
    shares = {fit: uncovered_share(fit, x) for fit in dict.fromkeys(fits)}
    for fit, moments, error in zip(fits, by_output, errors, strict=True):
        unknown = shares[fit] * max(moments.variance, 0.0) if shares[fit] > MOST_DOUBTED else 0.0
        yield describe(moments, fit.variables.inputs, math.hypot(error, unknown**0.5))


def _held_out_error(fit: Fit, output: int) -> float:
    """The root mean square error on runs that the model had not seen, raised by two standard errors."""
    model = fit.models[-1]
    sizes = np.abs(model.residuals[:, output])
    if not sizes.any():
        return 0.0
    squares = (sizes / sizes.max()) ** 2
    doubt = float(squares.std() / squares.mean()) / math.sqrt(len(model.groups or fit.dataset))
    return fit.accuracy[fit.variables.outputs[output]].rmse * math.sqrt(1 + 2 * doubt)
