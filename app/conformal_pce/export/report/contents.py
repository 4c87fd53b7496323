"""What a report holds, and what it leaves out to stay short."""

import math

from conformal_pce.analysis.curves import find_curves
from conformal_pce.analysis.guarantee import guarantee
from conformal_pce.analysis.statistics import caveats
from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.export.report import plots
from conformal_pce.export.report.outputs import Assessed, assess
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

# More of any of these make a longer report, which must stay under 2 MB.
_MOST_PLOTTED = 4
_MOST_CURVES = 3
_MOST_LEVELS = 640
_LEFT_OUT = ("failed_runs", "duplicate_runs")


class ReportContents:
    """All that the template reads. The `outputs` are in order of Q², with the constant ones last."""

    def __init__(self, trained: Trained, bounds: Bounds, limits: Limits) -> None:
        variables = trained.variables
        assessed = assess(trained, bounds)
        self.trained = trained
        self.significance = bounds.significance
        self.inputs = variables.spec().inputs
        self.levels = {n: category.names for n, category in variables.categories.items()}
        self.most_levels = max(1, _MOST_LEVELS // max(1, len(self.levels)))
        self.cautions = [notice for notice in trained.warnings if notice.severity != "note"]
        self.notes = [notice for notice in trained.warnings if notice.severity == "note"]
        sections = {notice.code: "notes" for notice in self.notes}
        sections |= {notice.code: "cautions" for notice in self.cautions}
        self.left_out = {code: sections[code] for code in _LEFT_OUT if code in sections}

        self.outputs = sorted(assessed, key=_score)
        ranks = {output.index: rank for rank, output in enumerate(self.outputs)}
        self.varying = [output for output in self.outputs if output.accuracy.q2 is not None]
        self.clipped = [output for output in self.outputs if output.significance > bounds.significance]
        overall = guarantee(trained, bounds.significance)
        self.proven = overall.coverage or 0.0
        self.on_plan_only = overall.on_plan_only
        self.coverage_differs = len({(output.aim, output.proven) for output in assessed}) > 1
        self.unproven = list(dict.fromkeys(notice.code for fit in trained.fits for notice in fit.unproven))
        self.scatter = max(map(_scatter, assessed))

        curves = find_curves(variables.outputs, variables.output_units)
        curves = [curve for curve in curves if any(ranks[q] < len(self.varying) for q in curve.outputs)]
        curves.sort(key=lambda curve: min(ranks[q] for q in curve.outputs))
        self.curve_count = len(curves)
        self.curves = [plots.CurvePlots(trained, curve, assessed) for curve in curves[:_MOST_CURVES]]

        # Neighbouring points of a curve look alike, so its worst stands for the others.
        alike = {q for curve in curves for q in sorted(curve.outputs, key=ranks.__getitem__)[1:]}
        plotted = [output for output in self.varying if output.index not in alike][:_MOST_PLOTTED]
        self.parities = [(output, *plots.parity_plot(output)) for output in plotted]
        of_training = {notice.code for notice in trained.warnings}
        self.caveats = [notice for notice in caveats(trained) if notice.code not in of_training]
        self.indices: list[list[plots.Index]] = []
        self.no_indices: str | None = None
        try:
            limits.check("reply_cells", len(self.inputs) ** 2 * len(assessed), "second-order indices")
            self.indices = plots.sobol_indices(trained, plotted) if plotted else []
        except InputError as error:
            self.no_indices = str(error)


def _score(output: Assessed) -> float:
    return math.inf if output.accuracy.q2 is None else output.accuracy.q2


def _scatter(output: Assessed) -> float:
    """The standard deviation of one surrogate's coverage, among all that such runs could have given."""
    dataset = output.fit.dataset
    return math.sqrt(output.significance * output.aim / len(dataset.groups or dataset))
