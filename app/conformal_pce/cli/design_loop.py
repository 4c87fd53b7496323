"""Commands that choose runs, and add their results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.analysis.questions import SuggestQuestion
from conformal_pce.cli import arguments, display, registry, scenarios

if TYPE_CHECKING:
    from conformal_pce.client import Points

_Count = Annotated[int, typer.Option("--count", "-n", help="How many runs.")]
_Units = Annotated[bool, typer.Option("--units", help="Write each heading with its unit, as in mass [kg].")]


def design(
    context: typer.Context,
    file: Annotated[str, typer.Argument(help=arguments.INPUTS_HELP)],
    count: _Count,
    method: Annotated[
        str, typer.Option(help="random, lhs or sobol. Only random keeps the guarantee.")
    ] = "random",
    seed: arguments.Seed = None,
    target: arguments.Target = None,
    units: _Units = False,
    json: arguments.Json = False,
) -> None:
    """Draw the points to simulate first. A pipe gets CSV, and a file CSV or JSON by its ending."""
    json = arguments.wants_json(target, json)
    chosen: Any = method
    points = arguments.connect(context).design(arguments.read_inputs(file), count, chosen, seed)
    _show(points, target, json, units)


@scenarios.with_flags_of(SuggestQuestion)
def suggest(
    context: typer.Context,
    reference: arguments.Reference,
    scenario: scenarios.ScenarioFile = None,
    target: arguments.Target = None,
    units: _Units = False,
    json: arguments.Json = False,
    **_: Any,
) -> None:
    """Choose the points to simulate next: for an optimum, the boundary of the limits, or else accuracy.

    A pipe gets CSV, and a file CSV or JSON.
    """
    json = arguments.wants_json(target, json)
    _show(scenarios.ask(context, SuggestQuestion, cached=False), target, json, units)


def add_runs(
    context: typer.Context,
    reference: arguments.Reference,
    file: arguments.File,
    results: arguments.Results = None,
    exchangeable: Annotated[
        bool,
        typer.Option("--exchangeable", help="State that the runs are random, which keeps the guarantee."),
    ] = False,
    groups: arguments.Groups = None,
    json: arguments.Json = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Fit a surrogate's next version, with the runs of a table added."""
    runs = arguments.source(file)
    parent = arguments.connect(context).get(reference)
    with display.progress_bar() as progress:
        child = parent.add_runs(
            runs, results, exchangeable=exchangeable, progress=progress, **arguments.passed_on(context)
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
