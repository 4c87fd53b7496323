"""What is proven of a surrogate's default bounds as a whole, for a summary to state."""

from dataclasses import dataclass

from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained


@dataclass(frozen=True)
class Guarantee:
    """The `coverage` that is proven for every output, if any is.

    If `on_plan_only`, it holds only for points that keep to the values which the runs tested.
    """

    coverage: float | None
    on_plan_only: bool


def guarantee(trained: Trained, significance: float) -> Guarantee:
    """An output with too few runs for the significance counts with its widest bounds."""
    choice = Bounds(significance=significance, clip=True)
    proven = [fit.predictor(choice).calibrations[-1].guaranteed_coverage for fit in trained.fits]
    layouts = [fit.domain.layout for fit in trained.fits]
    return Guarantee(
        None if None in proven else min(coverage or 0.0 for coverage in proven),
        any(layout.warnings(over_distributions=True) or layout.has_linked_inputs for layout in layouts),
    )
