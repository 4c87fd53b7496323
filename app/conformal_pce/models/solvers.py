"""The solvers. Whatever differs between them is a field of a record here, so no other code compares names.

The client reads this table, and so it imports neither NumPy nor SciPy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

SolverName: TypeAlias = Literal["ols", "lars", "auto"]


@dataclass(frozen=True, kw_only=True)
class Size:
    """The `rows` and `inputs` of one fit, and how many rows a search for a prior and an exact solve take."""

    rows: int
    inputs: int
    searched: int
    solved: int


@dataclass(frozen=True, kw_only=True)
class Refitting:
    """How a solver that looks at the results is fitted again without each fold.

    `learner` is the "module:function" of a `LearnerFactory`, which is imported when a fit starts. `seconds`
    forecasts one fit on one core. If `fenced`, the folds' intervals have `conformal.fences`.
    """

    learner: str
    seconds: Callable[[Size], float]
    fenced: bool


@dataclass(frozen=True, kw_only=True)
class Solver:
    """What the product needs to know of one solver.

    Attributes
    ----------
    default_score : str
        The score of its bounds, unless a request names one.
    takes_degree : bool
        Whether `degree` and `q_norm` choose its terms.
    has_posterior : bool
        Whether the covariance of its error also counts what its terms leave out.
    flattens_far_away : bool
        Whether its predictions stop changing far from the runs, so that it can understate extremes.
    refitting : Refitting or None
        None for least squares on fixed terms, whose left-out models have a closed form.
    """

    name: SolverName
    default_score: Literal["absolute", "adaptive"]
    takes_degree: bool
    has_posterior: bool
    flattens_far_away: bool
    refitting: Refitting | None

    @property
    def closed_form(self) -> bool:
        """Whether one fit gives all its left-out models, which makes it quick."""
        return self.refitting is None


def _auto_seconds(size: Size) -> float:
    """On 300 to 2,000 runs this is over twice what a fast core took."""
    search = 4e-7 * (size.inputs + 4) * size.searched**2
    solve = 2e-10 * size.solved**3
    return 0.08 + search + solve + 4e-4 * size.rows


def _lars_seconds(size: Size) -> float:
    """This is a guess."""
    return 0.1 + 1e-3 * min(size.rows, 2_000) + 4e-5 * size.rows


_LEARNERS = "conformal_pce.models.cross_validated.learners"
_TABLE = (
    Solver(
        name="ols",
        default_score="absolute",
        takes_degree=True,
        has_posterior=False,
        flattens_far_away=False,
        refitting=None,
    ),
    Solver(
        name="lars",
        default_score="absolute",
        takes_degree=True,
        has_posterior=False,
        flattens_far_away=False,
        refitting=Refitting(learner=f"{_LEARNERS}:lars_learner", seconds=_lars_seconds, fenced=False),
    ),
    Solver(
        name="auto",
        default_score="adaptive",
        takes_degree=False,
        has_posterior=True,
        flattens_far_away=True,
        refitting=Refitting(learner=f"{_LEARNERS}:auto_learner", seconds=_auto_seconds, fenced=True),
    ),
)
SOLVERS: dict[str, Solver] = {solver.name: solver for solver in _TABLE}


def use_default_solver() -> dict[str, Any]:
    """Return the remedy that has a request fitted by the default solver."""
    return {"solver": solver_name(None, None), "degree": None, "q_norm": None}


def solver_name(requested: str | None, degree: int | None) -> str:
    """Return the name of the solver that a request means."""
    if requested:
        return requested
    return "auto" if degree is None else "ols"
