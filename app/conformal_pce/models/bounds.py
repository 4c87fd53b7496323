"""Turns a request for bounds into a rank, and into the coverage that can be promised."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

from conformal_pce.common.messages import Notice
from conformal_pce.common.options import require_choice
from conformal_pce.conformal import ranks
from conformal_pce.errors import InputError

METHODS = ("jackknife+", "jackknife", "none")
SCORES = ("absolute", "normalized", "adaptive")
VARIANCES = ("coefficients", "sample")


@dataclass(frozen=True)
class Level:
    """A rank, with the coverage that leave-one-out jackknife+ is proven to have at it."""

    rank: int
    coverage: float
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """Which bounds are wanted. The fields are those of the HTTP API."""

    significance: float = 0.05
    method: str = "jackknife+"
    score: str | None = None
    joint: bool = False
    clip: bool = False
    variance: str = "coefficients"

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("score", self.score or SCORES[0], SCORES)
        require_choice("variance", self.variance, VARIANCES)


def level(significance: float, rows: int, clip: bool) -> Level:
    """Return the level for a significance, or refuse one that so few rows cannot support."""
    rank = ranks.rank(significance, rows)
    if rank <= rows:
        slip = f"Significance {significance:g} gives {1 - significance:.0%} bounds. For 95%, send 0.05."
        notices = (Notice("low_coverage", slip),) if significance > 0.5 else ()
        return Level(rank, ranks.nominal_guarantee(significance), notices)
    # Rounded up, so that the figure in the message works when it is sent back.
    smallest = Context(prec=3, rounding=ROUND_CEILING).divide(Decimal(1), Decimal(rows + 1))
    needed = ranks.rows_needed(significance)
    shortfall = (
        f"Significance {significance!r} needs {needed if needed < 10**15 else 'over 10^15'} training rows, "
        f"and this surrogate has {rows}"
    )
    if not clip:
        raise InputError(
            "too_few_rows",
            f"{shortfall}. Ask for a significance of at least {smallest}, or send clip=true to get the "
            "widest bounds that these rows support.",
        )
    message = f"{shortfall}. These are the bounds for significance {smallest}, and cover less than was asked."
    return Level(rows, ranks.plus_guarantee(rows, rows), (Notice("rank_clipped", message),))
