"""Judges a surrogate's bounds on runs that it has not seen.

Bounds at rank k of M runs cover 1 - s on average over training sets. One training set's own coverage
scatters around that, about as Beta(k, M + 1 - k), so the number of n new runs inside is beta-binomial.
A binomial test against 1 - s would in the end fail every second honest model.

That Beta distribution is exact for a separate calibration set. Left-out residuals share their rows, and small
designs scatter up to about twice as much in variance, so the test counts each training run as half.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Context
from functools import lru_cache

import numpy as np
from scipy import stats

from conformal_pce.analysis.error_growth import Errors, Growth, growth_notice, has_grown, worst_rows
from conformal_pce.analysis.estimates import LARGEST_SUMMED, exact_interval
from conformal_pce.analysis.misses import misses
from conformal_pce.common.arrays import BoolArray, IntArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.dataset import Dataset, Runs
from conformal_pce.data.duplicates import mark_duplicates, row_keys
from conformal_pce.data.failures import finished
from conformal_pce.data.grouping import find_groups, unrounded
from conformal_pce.data.groups import Groups, KnownGroups, connected
from conformal_pce.data.support import require_finite
from conformal_pce.distributions.marginal import ContinuousMarginal
from conformal_pce.errors import InputError
from conformal_pce.models.accuracy import accuracy, held_out_errors
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.fit import Fit
from conformal_pce.models.predictor import Calibration
from conformal_pce.models.trained import Trained
from conformal_pce.results import Interval, OutputValidation, Prediction, Validation, Verdict

_FALSE_ALARMS = 1e-3
_WORTH_OF_A_RUN = 0.5
_WIDEST_CONCLUSIVE_INTERVAL = 0.25
_FEWEST_COMPARED = 5
_MOST_COMPARED = 20_000
_NO_GROUPS = Notice(
    "groups_missing",
    "The training runs were sent in groups, but these were not, so each counts as a group of its own. "
    "If some belong together, send `groups`: the verdict is otherwise too sure.",
)
_ONLY_TRAINING_RUNS = (
    "These are the training runs, which the model has seen, so they cannot check it. Validate on new runs."
)


def judged_runs(trained: Trained, runs: Runs, caps: Limits) -> tuple[Runs, IntArray]:
    """Return the runs that finished, at the inputs where their bounds are taken, and their indices."""
    caps.check("reply_cells", runs.y.size, "rows times outputs")
    runs, kept = finished(runs)
    require_finite(runs.x, trained.variables.inputs, runs.labels)
    return unrounded(trained.dataset, runs), kept


def validate(trained: Trained, runs: Runs, bounds: Bounds, caps: Limits) -> Validation:
    """Judge the bounds on those of the runs that finished and are new. Rows keep their indices."""
    runs, kept = judged_runs(trained, runs, caps)
    seen = _trained_on(trained.dataset, runs)
    if seen.all():
        runs = runs.warned(Notice("training_runs", _ONLY_TRAINING_RUNS))
    elif seen.any():
        repeats = np.flatnonzero(seen)
        message = f"Left out {runs.labels.name(repeats)}: these repeat training runs, or each other."
        notice = Notice("training_runs", message, rows=runs.labels.indices(repeats))
        runs = runs.take(np.flatnonzero(~seen)).warned(notice)
        kept = kept[~seen]
    # Runs within the training groups are judged as rows, as their bounds are.
    is_new = not (trained.domain.known and trained.domain.known(runs.x).all())
    groups = _groups_of(runs, trained) if is_new or runs.grouping.kind == "declared" else None
    if is_new and not groups and trained.dataset.group_names is not None and runs.grouping.kind == "detect":
        runs = runs.warned(_NO_GROUPS)
    prediction = trained.predictor(bounds)(runs)
    if prediction.lower is None or prediction.upper is None:
        message = "Validation checks bounds. Use the method jackknife+ or jackknife."
        raise InputError("invalid_option", message, remedy={"method": "jackknife+"})
    share = trained.share(bounds)
    used = {fit: fit.predictor(share).calibrations[-1 if is_new else 0] for fit in trained.fits}
    result = _compare(trained, runs, groups, prediction, used)
    if seen.all():
        outputs = {name: replace(output, verdict="inconclusive") for name, output in result.outputs.items()}
        result = replace(result, verdict="inconclusive", message=_ONLY_TRAINING_RUNS, outputs=outputs)
    return replace(result, missed=kept[result.missed], extrapolated=kept[result.extrapolated])


def _groups_of(runs: Runs, trained: Trained) -> Groups | None:
    """The inputs that identify the training groups do so here too, however few the new groups are."""
    dataset = trained.dataset
    groups = find_groups(runs, trained.variables.declared)
    known = dataset.groups and KnownGroups.of(dataset.groups, dataset.x)
    if runs.grouping.kind == "detect" and known and len(known.columns):
        keys = Groups.of(row_keys(runs.x[:, known.columns]), True).labels
        groups = Groups.of(connected(keys, groups.labels) if groups else keys, True)
    return groups if groups and len(groups) < len(runs) else None


def _trained_on(dataset: Dataset, runs: Runs) -> BoolArray:
    """With discrete inputs alone, a fresh random run may well repeat a training run, and counts."""
    varying = zip(dataset.variables.marginals, np.ptp(dataset.x, axis=0) > 0, strict=True)
    old = np.delete(dataset.x, runs.omitted, axis=1)
    new = np.delete(runs.x, runs.omitted, axis=1)
    if any(varies and isinstance(marginal, ContinuousMarginal) for marginal, varies in varying):
        return mark_duplicates(np.vstack([old, new]), np.vstack([dataset.y, runs.y]))[len(dataset) :]
    return np.full(len(runs), np.array_equal(new, old) and np.array_equal(runs.y, dataset.y, equal_nan=True))


@dataclass(frozen=True)
class _Aim:
    """The bounds of a model of this many `units`, at this rank among them."""

    rank: float
    units: int
    grouped: bool

    @classmethod
    def of(cls, used: Sequence[Calibration]) -> "_Aim":
        """The aim of one calibration, or of several at once, whose misses add up."""
        units = [int(calibration.model.fold_sizes.sum()) for calibration in used]
        ranks = [calibration.band.rank for calibration in used if calibration.band]
        missed = sum(1 - rank / (count + 1) for rank, count in zip(ranks, units, strict=True))
        rank = ranks[0] if len(used) == 1 else max((1 - missed) * (min(units) + 1), 1.0)
        return cls(rank, min(units), any(calibration.model.groups for calibration in used))


@dataclass(frozen=True)
class _Judgement:
    coverage: float
    interval: Interval
    verdict: Verdict
    least: float
    aim: _Aim


def _compare(
    trained: Trained,
    new: Runs,
    groups: Groups | None,
    prediction: Prediction,
    used: Mapping[Fit, Calibration],
) -> Validation:
    """Compare the results with the `prediction` at their inputs. Every group counts once."""
    y = new.y
    parts = (prediction.prediction, prediction.lower, prediction.upper)
    centre, lower, upper = (np.asarray(part).reshape(y.shape) for part in parts)
    if max(np.abs(part).max() for part in (centre, lower, upper)) > LARGEST_SUMMED:
        raise InputError("overflow", "The model overflows on these runs. Check their units.")
    inside = ~misses(y, lower, upper, trained.dataset.y)

    aims = {fit: _Aim.of([calibration]) for fit, calibration in used.items()}
    models = {fit: fit.models[-1] if aim.grouped else fit.model for fit, aim in aims.items()}
    held_out = {fit: held_out_errors(model, fit.dataset) for fit, model in models.items()}
    tests = 1 if prediction.joint else y.shape[1]
    outputs = {}
    judged = {}
    grown = {}
    for q, name in enumerate(prediction.outputs):
        fit, in_fit = trained.by_output[q]
        rows = np.flatnonzero(~np.isnan(y[:, q]))
        if not len(rows):
            message = f"None of the new runs has a result in {quote_all([name])}."
            raise InputError("no_results", message, outputs=[name])
        row_groups = groups if not groups or len(rows) == len(y) else Groups.of(groups.labels[rows], True)
        weights = row_groups.weights if row_groups else None
        errors = y[rows, q] - centre[rows, q]
        on_new_runs = accuracy(errors[:, None], y[rows, q, None], [name], row_groups)[name]
        in_training = fit.accuracy if aims[fit].grouped else fit.accuracy_by_rows
        judged[name] = _judge(inside[rows, q], row_groups, aims[fit], tests)
        outputs[name] = OutputValidation(
            rmse=on_new_runs.rmse,
            q2=on_new_runs.q2,
            bias=float(np.average(errors, weights=weights)),
            max_error=float(np.abs(errors).max()),
            training_rmse=in_training[name].rmse,
            coverage=judged[name].coverage,
            coverage_interval=judged[name].interval,
            mean_width=float(np.average(upper[rows, q] - lower[rows, q], weights=weights)),
            verdict=judged[name].verdict,
        )
        new_errors = Errors(errors, row_groups)
        old_errors = Errors(held_out[fit][:, in_fit], models[fit].groups)
        if has_grown(new_errors, old_errors, fit.dataset.y[:, in_fit], y.shape[1]):
            worst_runs = rows[worst_rows(new_errors, old_errors)]
            grown[name] = Growth(on_new_runs.rmse, in_training[name].rmse, worst_runs)

    together = np.asarray(inside.all(axis=1))
    if prediction.joint and len(outputs) > 1:
        names = list(outputs)
        subject = "all outputs at once"
        worst = _judge(together, groups, _Aim.of(list(used.values())), 1)
        count = len(y)
    else:
        name = min(judged, key=lambda name: (judged[name].verdict != "fail", judged[name].coverage))
        names = [name]
        subject = quote_all(names) + (", the worst output," if len(outputs) > 1 else "")
        worst = judged[name]
        count = int(np.isfinite(y[:, prediction.outputs.index(name)]).sum())

    nominal = min(1 - prediction.significance, worst.aim.rank / (worst.aim.units + 1))
    shifted = _shift_notices(trained.dataset, new, groups)
    notices = [*prediction.warnings, *shifted]
    advice = _ADVICE[worst.verdict]
    if worst.verdict != "fail" and worst.interval[1] < nominal:
        advice, message = _shortfall(worst, nominal, bool(shifted))
        notices.append(Notice("coverage_below_nominal", message, outputs=names))
    if grown:
        finding, notice = growth_notice(grown, new.labels)
        notices.insert(0, notice)
        advice = _with_growth(advice, finding, worst.verdict)
    within = f", in {len(groups):,} groups" if groups else ""
    held = (
        f"The {100 * nominal:.4g}% bounds on {subject} hold {_percent(worst.coverage)} of {count:,} new runs"
    )
    return Validation(
        verdict=worst.verdict,
        message=f"{held}{within}. {advice}",
        rows=len(y),
        groups=len(groups) if groups else None,
        outputs=outputs,
        nominal_coverage=nominal,
        least_coverage=worst.least,
        joint_coverage=float(np.average(together, weights=groups.weights if groups else None)),
        significance=prediction.significance,
        method=prediction.method,
        score=prediction.score,
        joint=prediction.joint,
        guaranteed_coverage=prediction.guaranteed_coverage,
        missed=np.flatnonzero(~together),
        extrapolated=prediction.extrapolated,
        warnings=tuple(notices),
    )


def _shortfall(worst: _Judgement, nominal: float, shifted: bool) -> tuple[str, str]:
    """The verdict's advice and a warning's message, for a coverage that is too low but does not fail."""
    if shifted:
        cause = "and these runs are spread differently from the training runs"
        remedy = "train with more runs like these"
    else:
        size = f"{worst.aim.units:,} {'groups' if worst.aim.grouped else 'runs'}"
        cause = f"but a model of {size} can fall this short by chance"
        remedy = "lower the significance or add runs"
    message = (
        f"These bounds cover at most about {_percent(worst.interval[1])}, not {100 * nominal:.4g}%, "
        f"{cause}. If the difference matters, {remedy}."
    )
    return f"That is less than was asked, {cause}.", message


def _with_growth(advice: str, finding: str, verdict: Verdict) -> str:
    """Add the `finding` that the error has grown to the verdict's `advice`."""
    if verdict == "inconclusive":
        return f"So few runs cannot settle the coverage, but {finding}"
    return f"{advice} {'Also,' if verdict == 'fail' else 'But'} {finding}"


_ADVICE = {
    "pass": "That is in line with what was asked.",
    "fail": (
        "That is too few to be chance: do not rely on the bounds for runs like these. Check that the "
        "simulator, the units and the input ranges are those of the training runs, or add these runs."
    ),
    "inconclusive": "That shows no fault, but so few runs could hide one. Validate on more.",
}


@lru_cache(maxsize=16)
def _fewest_inside(rows: int, rank: float, runs: int, tests: int) -> int:
    shape = _WORTH_OF_A_RUN * rank, _WORTH_OF_A_RUN * (runs + 1 - rank)
    probabilities = stats.betabinom.pmf(np.arange(rows + 1), rows, *shape)
    return int(np.searchsorted(np.cumsum(probabilities), _FALSE_ALARMS / tests))


def _judge(inside: BoolArray, groups: Groups | None, aim: _Aim, tests: int) -> _Judgement:
    """A group counts as one run that is partly inside. The interval rounds that part outwards."""
    units = len(groups) if groups else len(inside)
    hits = round(float(groups.weights @ inside), 9) if groups else int(np.count_nonzero(inside))
    lower, _ = exact_interval(math.floor(hits), units)
    _, upper = exact_interval(math.ceil(hits), units)
    least = _fewest_inside(units, aim.rank, aim.units, tests)
    verdict: Verdict = "pass" if upper - lower <= _WIDEST_CONCLUSIVE_INTERVAL else "inconclusive"
    if hits < least:
        verdict = "fail"
    return _Judgement(hits / units, (lower, upper), verdict, least / units, aim)


def _percent(share: float) -> str:
    """Round as the pages' tables do: half up to three digits, or to more where 100% would hide a miss."""
    digits = 1 - math.floor(math.log10(1 - share)) if 0.999 < share < 1 - 1e-12 else 3
    return f"{Context(digits, ROUND_HALF_UP).create_decimal(100 * share).normalize():f}%"


def _shift_notices(dataset: Dataset, runs: Runs, groups: Groups | None) -> list[Notice]:
    """Name the inputs that are spread otherwise than in training, by Kolmogorov-Smirnov tests."""
    old = dataset.designs
    x = runs.x[groups.representatives] if groups else runs.x
    # Runs that were picked adaptively are meant to differ from the queries.
    if not dataset.exchangeable or min(len(x), len(old)) < _FEWEST_COMPARED:
        return []
    old, new = (rows[:: math.ceil(len(rows) / _MOST_COMPARED)] for rows in (old, x))
    shifted = [
        name
        for n, (name, before, after) in enumerate(zip(dataset.variables.inputs, old.T, new.T, strict=True))
        if n not in runs.omitted
        and stats.ks_2samp(before, after, method="asymp").pvalue < _FALSE_ALARMS / x.shape[1]
    ]
    message = (
        f"The new runs spread {quote_all(shifted)} otherwise than the training runs did. The guarantee does "
        "not extend to such runs, and the verdict holds for them alone."
    )
    return [Notice("inputs_shifted", message, inputs=shifted)] if shifted else []
