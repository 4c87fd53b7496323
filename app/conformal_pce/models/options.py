"""The options of a fit."""

from dataclasses import dataclass

from conformal_pce.common.options import LARGEST_SEED, number, require, require_choice, whole
from conformal_pce.distributions.polynomials import MAX_DEGREE
from conformal_pce.errors import InputError
from conformal_pce.models.solvers import SOLVERS, Solver, solver_name

_WHOLE_RANGES = {"degree": (0, MAX_DEGREE), "folds": (2, 10**9), "seed": (0, LARGEST_SEED)}


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to fit. The fields are those of the HTTP API."""

    solver: str | None = None
    degree: int | None = None
    q_norm: float | None = None
    folds: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        solver = solver_name(self.solver, self.degree)
        object.__setattr__(self, "solver", solver)
        require_choice("solver", solver, tuple(SOLVERS))
        for field, (least, most) in _WHOLE_RANGES.items():
            value = getattr(self, field)
            if value is not None:
                object.__setattr__(self, field, whole(field, value, least, most))
        if self.q_norm is not None:
            object.__setattr__(self, "q_norm", number("`q_norm`", self.q_norm))
            require(0 < self.q_norm <= 1, "`q_norm` must be above 0 and at most 1.")
        if not self.solver_record.takes_degree and (self.degree is not None or self.q_norm is not None):
            others = " or ".join(name for name, other in SOLVERS.items() if other.takes_degree)
            message = f"The {solver} solver chooses its own terms. Leave out `degree` and `q_norm`"
            remedy = {"degree": None, "q_norm": None}
            raise InputError("invalid_option", f"{message}, or use {others}.", remedy=remedy)

    @property
    def solver_record(self) -> Solver:
        """What is known of the chosen solver."""
        return SOLVERS[str(self.solver)]
