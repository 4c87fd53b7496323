"""Turns a request for bounds into a rank, and into the coverage that can be promised."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

from conformal_pce.common.messages import Notice, quote
from conformal_pce.common.options import flag, require_choice
from conformal_pce.conformal import ranks
from conformal_pce.errors import InputError

METHODS = ("jackknife+", "jackknife", "none")
SCORES = ("absolute", "normalized", "adaptive")
VARIANCES = ("coefficients", "sample")


@dataclass(frozen=True)
class Ranking:
    """A rank, with the coverage that jackknife+ is proven to have at it if it holds out one unit at a time.

    If the units are too few for the significance, the rank is the highest, and `refusal` is the error for a
    caller who has not agreed to that. Its `remedy` has the least significance that they support.
    """

    rank: float
    coverage: float
    notices: tuple[Notice, ...] = ()
    refusal: str | None = None
    remedy: dict[str, float] | None = None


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
        for field in ("joint", "clip"):
            object.__setattr__(self, field, flag(field, getattr(self, field)))
        try:
            object.__setattr__(self, "significance", float(self.significance))
        except (TypeError, ValueError):
            message = f"The significance must be one number, such as 0.05, not {quote(self.significance)}."
            raise InputError("invalid_significance", message, remedy={"significance": 0.05}) from None


def ranking(significance: float, count: int, grouped: bool) -> Ranking:
    """Return the ranking for a significance, among `count` rows or, if `grouped`, groups."""
    rank = ranks.rank(significance, count)
    if rank > count:
        return _clipped(significance, count, "groups" if grouped else "rows")
    notices: tuple[Notice, ...] = ()
    if significance > 0.5:
        message = f"Significance {significance:g} gives {1 - significance:.0%} bounds. For 95%, send 0.05."
        notices = (Notice("low_coverage", message, remedy={"significance": 0.05}),)
    exact = ranks.real_rank(significance, count) if grouped else rank
    return Ranking(exact, ranks.nominal_guarantee(significance), notices)


def _clipped(significance: float, count: int, units: str) -> Ranking:
    """The highest rank, for a significance that so few units do not support."""
    # Rounded up, so that the figure works when it is sent back.
    smallest = Context(prec=3, rounding=ROUND_CEILING).divide(Decimal(1), Decimal(count + 1))
    needed = ranks.rows_needed(significance)
    how_many = needed if needed < 10**15 else "over 10^15"
    shortfall = (
        f"Significance {significance!r} needs {how_many} training {units}, and this surrogate has {count}"
    )
    refusal = (
        f"{shortfall}. Ask for a significance of at least {smallest}, or send clip=true to get the "
        f"widest bounds that these {units} support."
    )
    message = f"{shortfall}. These are the bounds for significance {smallest}, and cover less than was asked."
    remedy = {"significance": float(smallest)}
    clipped = Notice("rank_clipped", message, remedy=remedy)
    return Ranking(count, ranks.plus_guarantee(count, count), (clipped,), refusal, remedy)
