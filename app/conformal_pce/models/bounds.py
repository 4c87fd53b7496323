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
# So that a figure works when it is sent back.
_ROUNDED_UP = Context(prec=3, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class Refusal:
    """Why a significance cannot be had. The `remedy` has the least one that can."""

    message: str
    remedy: dict[str, float] | None

    def error(self) -> InputError:
        """Return a new error each time, since threads share the refusal."""
        return InputError("too_few_rows", self.message, remedy=self.remedy)


@dataclass(frozen=True)
class Ranking:
    """A rank, with the coverage that jackknife+ is proven to have at it if it holds out one unit at a time.

    If the units are too few for the significance, the rank is the highest, and the `refusal` is for a caller
    who has not agreed to that.
    """

    rank: float
    coverage: float
    notices: tuple[Notice, ...] = ()
    refusal: Refusal | None = None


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


def ranking(significance: float, count: int, grouped: bool, ways: int = 1) -> Ranking:
    """Return the ranking for a significance, among `count` rows or, if `grouped`, groups.

    If the request's significance was split several `ways` to give this one, a remedy allows for that.
    """
    rank = ranks.rank(significance, count)
    if rank > count:
        return _clipped(significance, count, "groups" if grouped else "rows", ways)
    notices: tuple[Notice, ...] = ()
    if significance > 0.5:
        message = f"Significance {significance:g} gives {1 - significance:.0%} bounds. For 95%, send 0.05."
        notices = (Notice("low_coverage", message, remedy={"significance": 0.05}),)
    exact = ranks.real_rank(significance, count) if grouped else rank
    return Ranking(exact, ranks.nominal_guarantee(significance), notices)


def _clipped(significance: float, count: int, units: str, ways: int) -> Ranking:
    """The highest rank, for a significance that so few units do not support."""
    smallest = _ROUNDED_UP.divide(Decimal(1), Decimal(count + 1))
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
    remedy = _least_to_ask(count, ways)
    clipped = Notice("rank_clipped", message, remedy=remedy)
    return Ranking(count, ranks.plus_guarantee(count, count), (clipped,), Refusal(refusal, remedy))


def _least_to_ask(count: int, ways: int) -> dict[str, float] | None:
    """The least significance whose share `count` units support, if there is one."""
    least = _ROUNDED_UP.divide(Decimal(ways), Decimal(count + 1))
    # In floats, 0.15 / 3 falls short of 0.05.
    if least < 1 and ranks.rank(float(least) / ways, count) > count:
        least = _ROUNDED_UP.next_plus(least)
    return {"significance": float(least)} if least < 1 else None
