"""From a dataset and options to a trained model, in two steps, so that a queue can stand between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.conformal.constants import FOR_NEW_MODELS
from conformal_pce.data.dataset import Dataset
from conformal_pce.errors import InputError, LimitError
from conformal_pce.models.base import Model, Progress
from conformal_pce.models.cross_validated.fitting import effort_of_folds, fit_in_folds, require_rows_for_folds
from conformal_pce.models.fit import Fit
from conformal_pce.models.leave_one_out import LeaveGroupOut, LeaveOneOut
from conformal_pce.models.options import Options
from conformal_pce.models.solvers import use_default_solver
from conformal_pce.models.trained import Trained
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import count_terms, truncated
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.pce.left_out_groups import group_residuals

_MOST_DEFAULT_TERMS = 500
_MOST_TERMS_QUOTED = 10**15
# Least squares degrades fast as the terms near the rows.
_MOST_TERMS_PER_ROW = 0.75
_OPERATIONS_A_SECOND = 2e10
_LONG_SECONDS = 600


@dataclass(frozen=True)
class Recipe:
    """A dataset with options that suit it. `operations` estimates the work of least squares.

    `seconds` is a rough forecast of the fit's time on this machine. `inherited` options are those of a
    parent, which a request to add runs cannot change.
    """

    dataset: Dataset
    options: Options
    limits: Limits
    operations: float = math.inf
    seconds: float = 0.0
    inherited: bool = False

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the caller should hear before the fit starts."""
        if self.seconds <= _LONG_SECONDS:
            return ()
        fewer = "`folds`" if self._chose_folds else "runs or outputs"
        message = f"This fit could take {self.seconds / 60:,.0f} minutes. Fewer {fewer} would shorten it."
        return (Notice("long_fit", message, remedy=self.remedy_within(_LONG_SECONDS)),)

    @property
    def _chose_folds(self) -> bool:
        return self.options.folds is not None and not self.inherited

    def remedy_within(self, seconds: float) -> dict[str, None] | None:
        """Return the remedy of leaving out `folds`, if the usual number would take no longer than this."""
        if not self._chose_folds:
            return None
        try:
            usual = prepare(self.dataset, replace(self.options, folds=None), self.limits)
        except LimitError:
            return None
        return {"folds": None} if usual.seconds <= seconds else None

    def fit(self, progress: Progress = lambda _: None) -> Trained:
        """Fit and calibrate each part of the dataset."""
        parts = self.dataset.parts
        fits: list[Fit] = []
        notices: list[Notice] = []

        def part_progress(done: float) -> None:
            progress((len(fits) + done) / len(parts))

        for part in parts:
            with np.errstate(all="ignore"):
                models, part_notices = self._models(part, part_progress)
            _require_finite(models, part.variables.outputs)
            fits.append(Fit(part, self.options, *models))
            if len(parts) > 1:
                part_notices = [notice.about(part.variables.outputs) for notice in part_notices]
            notices += part_notices
        return Trained(self.dataset.warned(*notices), self.options, tuple(fits))

    def _models(self, part: Dataset, progress: Progress) -> tuple[Sequence[Model], list[Notice]]:
        if refitting := self.options.solver_record.refitting:
            return fit_in_folds(part, self.options, refitting, self.limits, progress), []
        by_rows, notices = _least_squares(part, self.options, self.limits)
        if part.groups is None:
            return [by_rows], notices
        residuals = group_residuals(by_rows.least_squares, part.x, part.y, part.groups.labels)
        return [by_rows, LeaveGroupOut(by_rows, residuals)], notices


def prepare(dataset: Dataset, options: Options, limits: Limits, *, inherited: bool = False) -> Recipe:
    """Refuse at once what cannot be fitted, before anything is allocated or queued."""
    parts = dataset.parts
    if options.solver_record.closed_form and options.degree is None:
        degree = min(_default_degree(part, options.q_norm or 1.0) for part in parts)
        options = replace(options, degree=degree)
    operations = 0.0
    cells = 0
    for part in parts:
        try:
            terms = _check(part, options, limits)
        except InputError as error:
            if len(part) == len(dataset):
                raise
            about = f"Only {len(part):,} runs have a result in {quote_all(part.variables.outputs)}."
            facts: dict[str, Any] = error.facts | {"outputs": part.variables.outputs}
            raise InputError(error.code, f"{about} {error}", **facts) from None
        operations += _operations(part, terms)
        # Each of several parts has its own copy of x.
        copied_inputs = part.x.shape[1] if len(parts) > 1 else 0
        cells += len(part) * (terms + copied_inputs)
    limits.check("design_cells", cells, "rows times terms")
    refitting = options.solver_record.refitting
    if refitting is None:
        return Recipe(dataset, options, limits, operations, operations / _OPERATIONS_A_SECOND, inherited)
    seconds = sum(effort_of_folds(part, options, refitting, limits).wait for part in parts)
    return Recipe(dataset, options, limits, seconds=seconds, inherited=inherited)


def _operations(part: Dataset, terms: int) -> float:
    """The work of least squares on so many terms."""
    # Among few groups, each may alone decide a term and need a real refit.
    groups = len(part.groups or ())
    refits = min(groups, terms) if groups <= 3 * terms else 1
    return 4.0 * (1 + refits) * len(part) * terms * (terms + len(part.variables.outputs))


def _require_finite(models: Sequence[Model], outputs: Sequence[str]) -> None:
    finite = np.all([np.isfinite(model.residuals).all(axis=0) for model in models], axis=0)
    if not finite.all():
        message = "The fit overflows. Check the distributions and units, or lower the degree."
        raise InputError("overflow", message, outputs=[outputs[q] for q in np.flatnonzero(~finite).tolist()])


def _check(part: Dataset, options: Options, limits: Limits) -> int:
    """Return the number of terms of least squares, or 0 for another solver."""
    rows = len(part)
    if options.folds and options.folds > rows:
        message = f"`folds` is {options.folds}, but there are only {rows} runs."
        raise InputError("invalid_option", message, remedy={"folds": None})
    if not options.solver_record.closed_form:
        require_rows_for_folds(rows)
        return 0
    sets, _ = _Terms.of(part, options, limits)
    terms = _count_within(sets, options.degree or 0, rows, limits)
    # These folds are fitted only at the first adaptive request, which is too late to refuse them.
    limits.check("design_cells", (options.folds or 0) * (terms**2 + rows), "numbers in the folds' models")
    return terms


@dataclass(frozen=True)
class _Terms:
    """The sets of terms that least squares can have on some runs. `pce.indices` explains the fields."""

    caps: list[int]
    q_norm: float
    contrasts: dict[int, int]

    @classmethod
    def all(cls, dataset: Dataset, q_norm: float) -> "_Terms":
        """L distinct values of an input can tell apart its degrees up to L - 1."""
        variables = dataset.variables
        caps = [marginal.max_degree for marginal in variables.marginals]
        for n, column in enumerate(dataset.x.T):
            if n not in variables.categories:
                caps[n] = min(caps[n], len(np.unique(column)) - 1)
        return cls(caps, q_norm, dict.fromkeys(variables.categories, 1))

    @classmethod
    def of(cls, dataset: Dataset, options: Options, limits: Limits) -> tuple["_Terms", list[Notice]]:
        """Categories that the caller never mentioned must not cost a refusal, so they give up terms first."""
        whole = cls.all(dataset, options.q_norm or 1.0)
        degree = options.degree or 0
        rows = len(dataset)
        optional = dataset.variables.optional
        allowed = min(limits.terms, limits.design_cells // rows)
        room = min(int(_MOST_TERMS_PER_ROW * rows), allowed)
        if not optional or whole.count(degree, room) <= room:
            return whole, []
        terms = replace(whole, contrasts=whole.contrasts | dict.fromkeys(optional, degree))
        effect = "only shifts the result"
        if terms.count(degree, room) > min(rows - 1, allowed):
            terms = replace(whole, caps=[0 if n in optional else cap for n, cap in enumerate(whole.caps)])
            effect = "has no effect in the model"
        names = [dataset.variables.inputs[n] for n in optional]
        message = (
            f"Degree {degree} has too many terms for {rows:,} runs, so the level of "
            f"{quote_all(names)} {effect}. Leave out `degree` to use "
            "it fully."
        )
        return terms, [Notice("terms_dropped", message, inputs=names, remedy=use_default_solver())]

    def count(self, degree: int, most: int) -> int:
        return count_terms(self.caps, degree, self.q_norm, most, self.contrasts)

    def highest_degree(self, most_terms: int, most_degree: int) -> int:
        for degree in range(1, most_degree + 1):
            if self.count(degree, most_terms) > most_terms:
                return degree - 1
        return most_degree


def _default_degree(dataset: Dataset, q_norm: float) -> int:
    """This degree comes from x alone, so the closed form stays valid."""
    terms = _Terms.all(dataset, q_norm)
    rows = len(dataset)
    half = rows // 2
    if dataset.groups:
        linear_terms = terms.count(1, rows)
        half = min(max(len(dataset.groups) // 2, linear_terms), half)
    degree = terms.highest_degree(min(half, _MOST_DEFAULT_TERMS), min(10, math.isqrt(half)))
    if dataset.variables.optional and len(terms.caps) < rows // 2:
        return max(degree, 1)
    return degree


def _count_within(sets: _Terms, degree: int, rows: int, limits: Limits) -> int:
    most = max(rows, limits.terms)
    terms = sets.count(degree, most)
    if terms >= rows:
        known = terms < _MOST_TERMS_QUOTED and (sets.q_norm == 1 or terms <= most)
        count = terms if known else f"over {most}"
        needed = terms + 1 if known else f"more than {most}"
        highest = sets.highest_degree(rows - 1, degree)
        raise InputError(
            "too_few_rows",
            f"Degree {degree} in {len(sets.caps)} inputs has {count} terms and needs {needed} rows, but "
            f"there are {rows}. The highest degree that fits is {highest}. "
            "Lower `degree`, or leave it out to use the auto solver.",
            remedy={"degree": highest},
        )
    limits.check("terms", terms, "terms")
    limits.check("design_cells", rows * terms, "rows times terms")
    return terms


def _least_squares(dataset: Dataset, options: Options, limits: Limits) -> tuple[LeaveOneOut, list[Notice]]:
    terms, notices = _Terms.of(dataset, options, limits)
    degree = options.degree or 0
    basis = Basis(dataset.variables.marginals, truncated(terms.caps, degree, terms.q_norm, terms.contrasts))
    fit = fit_least_squares(basis, dataset.x, dataset.y)

    capped = {
        dataset.variables.inputs[n]: cap
        for n, cap in enumerate(terms.caps)
        if 0 < cap < degree and n not in terms.contrasts
    }
    if capped:
        caps = [f"{quote(name)} at {cap}" for name, cap in capped.items()]
        message = (
            f"Dropped the terms that too few distinct values cannot tell apart, by capping the degree of "
            f"{listing(caps)}."
        )
        notices.append(Notice("degree_capped", message, inputs=list(capped)))
    dropped = len(basis) - len(fit.basis)
    if dropped:
        message = (
            f"Dropped {dropped} of {len(basis)} terms, highest degree first, because the rows cannot tell "
            "them from other terms. Some inputs are collinear, the runs lie on a grid, or a level has too "
            "few runs."
        )
        notices.append(Notice("terms_dropped", message))
    alone = np.flatnonzero(fit.one_minus_leverage == 0)
    if len(alone):
        message = (
            f"Leverage is 1 in {dataset.labels.name(alone)}: such a run alone decides a term, so no "
            "other run checks it, and bounds near it can be too narrow. Add runs like it, or lower "
            "the degree."
        )
        notices.append(Notice("leverage_one", message, rows=dataset.labels.indices(alone)))
    return LeaveOneOut(fit, dataset, options, FOR_NEW_MODELS), notices
