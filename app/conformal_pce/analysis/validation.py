"""Judges a surrogate's bounds on runs that it has not seen.

Bounds at rank k of M runs cover 1 - s on average over training sets. One training set's own coverage
scatters around that, about as Beta(k, M + 1 - k), so the number of n new runs inside is beta-binomial.
A binomial test against 1 - s would in the end fail every second honest model.

That Beta distribution is exact for a separate calibration set. Left-out residuals share their rows, and small designs
scatter up to about twice as much in variance, so the test counts each training run as half.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from conformal_pce.analysis import statistics
from conformal_pce.analysis.estimates import LARGEST_SUMMED
from conformal_pce.analysis.novelty import shift_notices
from conformal_pce.analysis.proportions import exact_interval
from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.errors import InputError
from conformal_pce.models import bounds
from conformal_pce.results import Prediction
from conformal_pce.surrogate import Surrogate

Verdict = Literal["pass", "fail", "inconclusive"]

_FALSE_ALARMS = 1e-3
_WORTH_OF_A_RUN = 0.5
_WIDEST_CONCLUSIVE_INTERVAL = 0.25


@dataclass(frozen=True)
class OutputValidation:
    """One output on the new runs. `bias` is the mean of the result less the prediction."""

    rmse: float
    q2: float | None
    bias: float
    max_error: float
    training_rmse: float
    coverage: float
    coverage_interval: tuple[float, float]
    mean_width: float
    verdict: Verdict


@dataclass(frozen=True)
class Validation:
    """A coverage below `least_coverage` fails. `joint_coverage` counts runs with every output inside."""

    verdict: Verdict
    message: str
    rows: int
    outputs: dict[str, OutputValidation]
    nominal_coverage: float
    least_coverage: float
    joint_coverage: float
    significance: float
    method: str
    score: str
    joint: bool
    guaranteed_coverage: float | None
    missed: IntArray
    extrapolated: IntArray
    warnings: tuple[Notice, ...]


def validate(surrogate: Surrogate, x: FloatArray, y: FloatArray, at: Prediction) -> Validation:
    """Compare the (n, Q) results `y` with the prediction `at` their inputs `x`."""
    if at.lower is None or at.upper is None:
        raise InputError(
            "invalid_option", "Validation checks bounds. Use the method jackknife+ or jackknife."
        )
    centre, lower, upper = (part.reshape(y.shape) for part in (at.prediction, at.lower, at.upper))
    if max(np.abs(part).max() for part in (centre, lower, upper)) > LARGEST_SUMMED:
        raise InputError("overflow", "The model overflows on these runs. Check their units.")
    # An exact fit has bounds as narrow as its rounding, which must not count as a miss.
    rounding = 1e-12 * np.ptp(surrogate.y, axis=0) + 16 * np.spacing(np.abs(y))
    inside = (y >= lower - rounding) & (y <= upper + rounding)
    rows, runs = len(y), len(surrogate.x)
    rank = bounds.level(at.significance, runs, True).rank
    least = _fewest_inside(rows, rank, runs, 1 if at.joint else y.shape[1])
    nominal = min(1 - at.significance, rank / (runs + 1))

    outputs, errors = {}, y - centre
    for q, (name, accuracy) in enumerate(statistics.accuracy(errors, y, at.outputs).items()):
        coverage, interval, verdict = _judge(inside[:, q], least)
        outputs[name] = OutputValidation(
            accuracy.rmse, accuracy.q2, float(errors[:, q].mean()), float(np.abs(errors[:, q]).max()),
            surrogate.accuracy[name].rmse, coverage, interval, float((upper - lower)[:, q].mean()), verdict,
        )  # fmt: skip
    together = inside.all(axis=1)
    judged = {name: (o.coverage, o.coverage_interval, o.verdict) for name, o in outputs.items()}
    if at.joint and len(outputs) > 1:
        subject, (coverage, interval, verdict) = "all outputs at once", _judge(together, least)
    else:
        worst = min(judged, key=lambda name: judged[name][0])
        subject, (coverage, interval, verdict) = quote_all([worst]), judged[worst]
        subject += ", the worst output," if len(outputs) > 1 else ""
    notices = [*at.warnings, *shift_notices(surrogate, x)]
    advice = _ADVICE[verdict]
    if verdict != "fail" and interval[1] < nominal:
        advice = f"That is less than was asked, but a model of {runs:,} runs can fall this short by chance."
        notices.append(_shortfall(interval[1], nominal, runs))
    found = f"The {100 * nominal:.4g}% bounds on {subject} hold {coverage:.1%} of {rows:,} new runs."
    return Validation(
        verdict, f"{found} {advice}", rows, outputs, nominal, least / rows, float(together.mean()),
        at.significance, at.method, at.score, at.joint, at.guaranteed_coverage, np.flatnonzero(~together),
        at.extrapolated, tuple(notices),
    )  # fmt: skip


_ADVICE = {
    "pass": "That is in line with what was asked.",
    "fail": (
        "That is too few to be chance: do not rely on the bounds for runs like these. Check that the "
        "simulator, the units and the input ranges are those of the training runs, or add these runs."
    ),
    "inconclusive": "That shows no fault, but so few runs could hide one. Validate on more.",
}


def _fewest_inside(rows: int, rank: int, runs: int, tests: int) -> int:
    shape = _WORTH_OF_A_RUN * rank, _WORTH_OF_A_RUN * (runs + 1 - rank)
    probabilities = stats.betabinom.pmf(np.arange(rows + 1), rows, *shape)
    return int(np.searchsorted(np.cumsum(probabilities), _FALSE_ALARMS / tests))


def _judge(inside: BoolArray, least: int) -> tuple[float, tuple[float, float], Verdict]:
    hits = int(np.count_nonzero(inside))
    lower, upper = exact_interval(hits, len(inside))
    passing: Verdict = "pass" if upper - lower <= _WIDEST_CONCLUSIVE_INTERVAL else "inconclusive"
    return hits / len(inside), (lower, upper), "fail" if hits < least else passing


def _shortfall(most: float, nominal: float, runs: int) -> Notice:
    return Notice(
        "coverage_below_nominal",
        f"These bounds cover at most about {most:.1%}, not {100 * nominal:.4g}%. Models of {runs:,} runs "
        "scatter that much by chance. If the difference matters, lower the significance or add runs.",
    )
