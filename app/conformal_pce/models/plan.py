"""From a dataset and options to a trained model, in two steps, so that a queue can stand between them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, listing, quote
from conformal_pce.common.options import require
from conformal_pce.data.dataset import Dataset
from conformal_pce.errors import InputError
from conformal_pce.models.base import Model, Progress
from conformal_pce.models.cross_validated.fitting import fit_in_folds, require_rows_for_folds
from conformal_pce.models.leave_one_out import LeaveGroupOut, LeaveOneOut
from conformal_pce.models.options import Options
from conformal_pce.models.trained import Trained
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import count_terms, truncated
from conformal_pce.pce.least_squares import fit_least_squares
from conformal_pce.pce.left_out_groups import group_residuals

_MOST_DEFAULT_TERMS = 500
_MOST_TERMS_QUOTED = 10**15


@dataclass(frozen=True)
class Plan:
    """A dataset with options that suit it. `operations` estimates the work, where that is known."""

    dataset: Dataset
    options: Options
    limits: Limits
    operations: float = math.inf

    def fit(self, progress: Progress = lambda _: None) -> Trained:
        """Fit and calibrate."""
        dataset, models = self.dataset, list[Model]()
        with np.errstate(all="ignore"):
            if self.options.solver == "ols":
                rows, notices = _least_squares(dataset, self.options)
                dataset, models = dataset.warned(*notices), [rows]
                if groups := dataset.groups:
                    residuals = group_residuals(rows.least_squares, dataset.x, dataset.y, groups.labels)
                    models.append(LeaveGroupOut(rows, residuals))
            else:
                models += fit_in_folds(dataset, self.options, self.limits, progress)
        if not all(np.isfinite(model.residuals).all() for model in models):
            message = "The fit overflows. Check the distributions and units, or lower the degree."
            raise InputError("overflow", message)
        return Trained(dataset, self.options, *models)


def plan(dataset: Dataset, options: Options, limits: Limits) -> Plan:
    """Refuse at once what cannot be fitted, before anything is allocated or queued."""
    rows, outputs = dataset.y.shape
    require((options.folds or 0) <= rows, f"`folds` is {options.folds}, but there are only {rows} runs.")
    if options.solver != "ols":
        require_rows_for_folds(rows)
        return Plan(dataset, options, limits)
    caps, q_norm, degree = _caps(dataset), options.q_norm or 1.0, options.degree
    if degree is None:
        # This degree comes from x alone, so the closed form stays valid.
        half = max(len(dataset.groups) // 2, len(caps) + 1) if dataset.groups else rows // 2
        half = min(half, rows // 2)
        degree = _highest_degree(caps, q_norm, min(half, _MOST_DEFAULT_TERMS), min(10, math.isqrt(half)))
    terms = _count_within(caps, degree, q_norm, rows, limits)
    # These folds are fitted only at the first adaptive request, which is too late to refuse them.
    limits.check("design_cells", (options.folds or 0) * (terms**2 + rows), "numbers in the folds' models")
    # Among few groups, each may alone decide a term and need a real refit.
    count = len(dataset.groups or ())
    fits = 1 + (min(count, terms) if count <= 3 * terms else 1)
    return Plan(
        dataset, replace(options, degree=degree), limits, 4.0 * fits * rows * terms * (terms + outputs)
    )


def _caps(dataset: Dataset) -> list[int]:
    """L distinct values of an input can tell apart its degrees up to L - 1."""
    columns = zip(dataset.variables.marginals, dataset.x.T, strict=True)
    return [min(marginal.max_degree, len(np.unique(column)) - 1) for marginal, column in columns]


def _highest_degree(caps: list[int], q_norm: float, most_terms: int, most_degree: int) -> int:
    degrees = range(1, most_degree + 1)
    too_high = (d for d in degrees if count_terms(caps, d, q_norm, most_terms) > most_terms)
    return next(too_high, most_degree + 1) - 1


def _count_within(caps: list[int], degree: int, q_norm: float, rows: int, limits: Limits) -> int:
    most = max(rows, limits.terms)
    terms = count_terms(caps, degree, q_norm, most)
    if terms >= rows:
        known = terms < _MOST_TERMS_QUOTED and (q_norm == 1 or terms <= most)
        count, needed = (terms, terms + 1) if known else (f"over {most}", f"more than {most}")
        raise InputError(
            "too_few_rows",
            f"Degree {degree} in {len(caps)} inputs has {count} terms and needs {needed} rows, but there are "
            f"{rows}. The highest degree that fits is {_highest_degree(caps, q_norm, rows - 1, degree)}. "
            "Lower `degree`, or leave it out to use the auto solver.",
        )
    limits.check("terms", terms, "terms")
    limits.check("design_cells", rows * terms, "rows times terms")
    return terms


def _least_squares(dataset: Dataset, options: Options) -> tuple[LeaveOneOut, list[Notice]]:
    caps, degree, q_norm = _caps(dataset), options.degree or 0, options.q_norm or 1.0
    basis = Basis(dataset.variables.marginals, truncated(caps, degree, q_norm))
    fit = fit_least_squares(basis, dataset.x, dataset.y)

    notices = []
    if capped := [
        f"{quote(n)} at {c}" for n, c in zip(dataset.variables.inputs, caps, strict=True) if 0 < c < degree
    ]:
        message = (
            f"Dropped the terms that too few distinct values cannot tell apart, by capping the degree of "
            f"{listing(capped)}."
        )
        notices.append(Notice("degree_capped", message))
    if dropped := len(basis) - len(fit.basis):
        message = (
            f"Dropped {dropped} of {len(basis)} terms, highest degree first, because the rows cannot tell "
            "them from other terms. Some inputs are collinear, or the runs lie on a grid."
        )
        notices.append(Notice("terms_dropped", message))
    if len(alone := np.flatnonzero(fit.one_minus_leverage == 0)):
        message = (
            f"Leverage is 1 in {dataset.labels.name(alone)}: such a run alone decides a term, so no "
            "other run checks it, and bounds near it can be too narrow. Add runs like it, or lower "
            "the degree."
        )
        notices.append(Notice("leverage_one", message))
    return LeaveOneOut(fit, dataset, options), notices
