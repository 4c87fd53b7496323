"""Chooses the solver and its terms, and turns screened runs into a calibrated model."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, listing, quote
from conformal_pce.data.screening import Runs
from conformal_pce.distributions.polynomials import MAX_DEGREE
from conformal_pce.errors import InputError
from conformal_pce.models import cross_validated
from conformal_pce.models.base import Model, Progress
from conformal_pce.models.leave_one_out import LeaveOneOut
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import count_terms, truncated
from conformal_pce.pce.least_squares import fit_least_squares

SOLVERS = ("ols", "lars", "auto")
_FEWEST_ROWS_FOR_FOLDS = 3
_MOST_DEFAULT_TERMS = 500
_MOST_TERMS_QUOTED = 10**15


@dataclass(frozen=True)
class Options:
    """How to fit. The fields are those of the HTTP API."""

    solver: str | None = None
    degree: int | None = None
    q_norm: float | None = None
    folds: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        solver = self.solver or ("auto" if self.degree is None else "ols")
        object.__setattr__(self, "solver", solver)
        _require(solver in SOLVERS, f"`solver` must be ols, lars or auto, not {quote(solver)}.")
        for field, least, most in (("degree", 0, MAX_DEGREE), ("folds", 2, 10**9), ("seed", 0, 2**63 - 1)):
            if (value := getattr(self, field)) is not None:
                usable = isinstance(value, Integral) and least <= int(value) <= most
                _require(
                    usable, f"`{field}` must be a whole number from {least} to {most:,}, not {quote(value)}."
                )
                object.__setattr__(self, field, int(value))
        _require(self.q_norm is None or 0 < self.q_norm <= 1, "`q_norm` must be above 0 and at most 1.")
        _require(
            solver != "auto" or (self.degree is None and self.q_norm is None),
            "The auto solver chooses its own terms. Leave out `degree` and `q_norm`, or use ols or lars.",
        )


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise InputError("invalid_option", message)


@dataclass(frozen=True)
class Plan:
    """Options that suit the runs. `operations` estimates the work, and is infinite if it is not known."""

    options: Options
    operations: float


def plan(runs: Runs, options: Options, limits: Limits) -> Plan:
    """Refuse at once what cannot be fitted, before anything is allocated or queued."""
    rows, outputs = runs.y.shape
    _require((options.folds or 0) <= rows, f"`folds` is {options.folds}, but there are only {rows} runs.")
    if options.solver != "ols":
        require_rows_for_folds(rows)
        return Plan(options, math.inf)
    caps, q_norm, degree = _caps(runs), options.q_norm or 1.0, options.degree
    if degree is None:
        # This degree comes from x alone, so the closed form stays valid.
        degree = _highest_degree(
            caps, q_norm, min(rows // 2, _MOST_DEFAULT_TERMS), min(10, math.isqrt(rows // 2))
        )
    terms = _count_within(caps, degree, q_norm, rows, limits)
    # These folds are fitted only at the first adaptive request, which is too late to refuse them.
    limits.check("design_cells", (options.folds or 0) * (terms**2 + rows), "numbers in the folds' models")
    return Plan(replace(options, degree=degree), 4.0 * rows * terms * (terms + outputs))


def solve(runs: Runs, options: Options, limits: Limits, progress: Progress) -> tuple[Model, list[Notice]]:
    """Fit and calibrate, with options that `plan` has settled."""
    if options.solver == "ols":
        return _least_squares(runs, options)
    data, folds, seed = (runs.x, runs.y, runs.variables.marginals), options.folds, options.seed
    if options.solver == "auto":
        return cross_validated.fit_auto(*data, folds=folds, seed=seed, limits=limits, progress=progress), []
    degree, q_norm = options.degree, options.q_norm
    model = cross_validated.fit_lars(
        *data, degree=degree, q_norm=q_norm, folds=folds, seed=seed, limits=limits, progress=progress
    )
    return model, []


def require_rows_for_folds(rows: int) -> None:
    """Refuse to cross-validate on too few runs."""
    if rows < _FEWEST_ROWS_FOR_FOLDS:
        raise InputError("too_few_rows", f"Fitting in folds needs at least 3 runs, and there are {rows}.")


def _caps(runs: Runs) -> list[int]:
    """L distinct values of an input can tell apart its degrees up to L - 1."""
    columns = zip(runs.variables.marginals, runs.x.T, strict=True)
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


def _least_squares(runs: Runs, options: Options) -> tuple[Model, list[Notice]]:
    caps, degree, q_norm = _caps(runs), options.degree or 0, options.q_norm or 1.0
    basis = Basis(runs.variables.marginals, truncated(caps, degree, q_norm))
    fit = fit_least_squares(basis, runs.x, runs.y)

    notices = []
    if capped := [
        f"{quote(n)} at {c}" for n, c in zip(runs.variables.inputs, caps, strict=True) if 0 < c < degree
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
            f"Leverage is 1 in {runs.labels.name(alone)}: such a run alone decides a term, so no other run "
            "checks it, and bounds near it can be too narrow. Add runs like it, or lower the degree."
        )
        notices.append(Notice("leverage_one", message))
    return LeaveOneOut(fit, runs.x), notices
