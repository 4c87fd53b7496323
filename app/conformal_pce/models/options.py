"""The options of a fit."""

from dataclasses import dataclass

from conformal_pce.common.options import LARGEST_SEED, number, require, require_choice, whole
from conformal_pce.distributions.polynomials import MAX_DEGREE

SOLVERS = ("ols", "lars", "auto")


@dataclass(frozen=True, kw_only=True)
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
        require_choice("solver", solver, SOLVERS)
        for field, least, most in (("degree", 0, MAX_DEGREE), ("folds", 2, 10**9), ("seed", 0, LARGEST_SEED)):
            if (value := getattr(self, field)) is not None:
                object.__setattr__(self, field, whole(field, value, least, most))
        if self.q_norm is not None:
            object.__setattr__(self, "q_norm", number("`q_norm`", self.q_norm))
            require(0 < self.q_norm <= 1, "`q_norm` must be above 0 and at most 1.")
        require(
            solver != "auto" or (self.degree is None and self.q_norm is None),
            "The auto solver chooses its own terms. Leave out `degree` and `q_norm`, or use ols or lars.",
        )
