"""Commands that choose runs, and add their results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.cli import display, registry, scenarios

if TYPE_CHECKING:
    from conformal_pce.client import Points

_Count = Annotated[int, typer.Option("--count", "-n", help="How many runs.")]
_Units = Annotated[bool, typer.Option("--units", help="Write each heading with its unit, as in mass [kg].")]


def design(
    context: typer.Context,
    file: Annotated[str, typer.Argument(help=given.INPUTS_HELP)],
    count: _Count,
    method: Annotated[
        str, typer.Option(help="random, lhs or sobol. Only random keeps the guarantee.")
    ] = "random",
    seed: given.Seed = None,
    target: given.Target = None,
    units: _Units = False,
    json: given.Json = False,
) -> None:
    """Draw the points to simulate first. A pipe gets CSV, and a file CSV or JSON by its ending."""
    json = given.wants_json(target, json)
    chosen: Any = method
    _show(given.connect(context).design(given.read_inputs(file), count, chosen, seed), target, json, units)


def suggest(
    context: typer.Context,
    reference: given.Reference,
    count: _Count = 10,
    minimize: scenarios.Minimize = None,
    maximize: scenarios.Maximize = None,
    limits: scenarios.Limits = None,
    margin: scenarios.Margin = None,
    inputs: scenarios.Inputs = None,
    correlations: scenarios.Correlations = None,
    scenario: scenarios.File = None,
    seed: given.Seed = None,
    target: given.Target = None,
    units: _Units = False,
    json: given.Json = False,
) -> None:
    """Choose the points to simulate next: for an optimum, the boundary of the limits, or else accuracy.

    A pipe gets CSV, and a file CSV or JSON.
    """
    json, surrogate = given.wants_json(target, json), given.connect(context).get(reference)
    question = scenarios.question(context, surrogate)
    _show(
        surrogate.suggest(count, seed or 0, minimize=minimize, maximize=maximize, margin=margin, **question),
        target,
        json,
        units,
    )


def add_runs(
    context: typer.Context,
    reference: given.Reference,
    file: given.File,
    results: given.Results = None,
    exchangeable: Annotated[
        bool,
        typer.Option("--exchangeable", help="State that the runs are random, which keeps the guarantee."),
    ] = False,
    groups: given.Groups = None,
    json: given.Json = False,
    delimiter: given.Delimiter = None,
    decimal: given.Decimal = None,
    encoding: given.Encoding = None,
    sheet: given.Sheet = None,
    header: given.Header = None,
) -> None:
    """Fit a surrogate's next version, with the runs of a table added."""
    runs = given.source(file)
    parent = given.connect(context).get(reference)
    with display.progress_bar() as progress:
        child = parent.add_runs(
            runs, results, exchangeable=exchangeable, progress=progress, **given.passed_on(context)
        )
    registry.describe(child, json)


def _show(points: "Points", target: Path | None, json: bool, units: bool) -> None:
    from conformal_pce.tables.writing import heading

    if json:
        display.as_json(points, target)
    else:
        names = map(heading, points.inputs, points.units) if units else points.inputs
        display.columns(list(zip(names, points.x.T, strict=True)), target)
    display.warn(points.warnings)
