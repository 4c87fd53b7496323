"""The tuned numbers that act when bounds are computed, and not when a model is fitted."""

from dataclasses import astuple, dataclass

_LARGEST = 1e12


@dataclass(frozen=True, kw_only=True)
class BoundsConstants:
    """Each model stores its own, so that new values move the bounds of new models only.

    A fence gives way to a result that a fold's model predicts with `fence_doubt` of its scales to spare, by
    `fence_give` times the excess. Outside the box of the runs it moves out by `fence_flare` ranges of the
    results for each half-width of the box, up to `fence_reach` half-widths. `fences` has the formula.

    In a joint band, an output is sparse if `sparse_share` of the runs give it one value, as at a rarely hit
    point of a field. From `fewest_in_a_field` sparse outputs on, they are taken for one field, in one unit.
    """

    fence_doubt: float
    fence_give: float
    fence_flare: float
    fence_reach: float
    sparse_share: float
    fewest_in_a_field: int

    def __post_init__(self) -> None:
        if not all(0 <= value <= _LARGEST for value in astuple(self)) or not 0 < self.sparse_share <= 1:
            raise ValueError("a constant of the bounds is out of range")


FOR_NEW_MODELS = BoundsConstants(
    fence_doubt=10.0,
    fence_give=2.0,
    fence_flare=5.0,
    fence_reach=1e6,
    sparse_share=0.75,
    fewest_in_a_field=7,
)
