"""Commands that ask about the inputs' whole range: spread, failure, the best design, and a measurement."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import typer

from conformal_pce.analysis.questions import InferQuestion, OptimizeQuestion, PropagateQuestion
from conformal_pce.cli import arguments, display, scenarios

if TYPE_CHECKING:
    from conformal_pce.client import Propagation

_NOT_FOUND = 3
_DOUBTS = ("95% sampling interval", "range of the bounds")
# Weaker correlations are left to --json, since nine inputs have 36.
_SHOWN_CORRELATION = 0.3


def statistics(context: typer.Context, reference: arguments.Reference, json: arguments.Json = False) -> None:
    """Show each output's mean, standard deviation and Sobol indices, under the trained distributions."""
    report = arguments.connect(context).get(reference, cached=True).statistics()
    if json:
        display.as_json(report)
    else:
        rows = ([name, output["mean"], output["std"]] for name, output in report["outputs"].items())
        display.table(("output", "mean", "std"), rows)
        _indices(report)
    display.warn(report["warnings"])


@scenarios.with_flags_of(PropagateQuestion)
def propagate(
    context: typer.Context,
    reference: arguments.Reference,
    scenario: scenarios.ScenarioFile = None,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
    **_: Any,
) -> None:
    """Estimate each output's quantiles, and its chance of breaking limits, as the inputs vary."""
    report = scenarios.ask(context, PropagateQuestion)
    if json:
        display.as_json(report)
    else:
        display.table(("output", "figure", "estimate", *_DOUBTS), _figures(report))
        if report.get("failure"):
            print()
            display.table(("output", "P(failure)", *_DOUBTS, "cautious"), _failures(report))
        if context.params["sensitivity"]:
            _indices(report)
        if report["range_note"]:
            print()
            display.say(report["range_note"])
        _check_points(report)
    display.warn(report["warnings"])


@scenarios.with_flags_of(OptimizeQuestion)
def optimize(
    context: typer.Context,
    reference: arguments.Reference,
    scenario: scenarios.ScenarioFile = None,
    target: arguments.Target = None,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
    **_: Any,
) -> None:
    """Find the best design whose bounds keep within the limits. Exits with 3 if there is none.

    A pipe gets CSV, and a file CSV or JSON by its ending.
    """
    json = arguments.wants_json(target, json)
    report = scenarios.ask(context, OptimizeQuestion)
    if json:
        display.as_json(report, target)
    else:
        display.columns(_design_columns(report["points"]), target)
    display.warn(report["warnings"])
    raise typer.Exit(0 if report["points"][0]["feasible"] else _NOT_FOUND)


@scenarios.with_flags_of(InferQuestion)
def infer(
    context: typer.Context,
    reference: arguments.Reference,
    scenario: scenarios.ScenarioFile = None,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    **_: Any,
) -> None:
    """Find the inputs that explain measurements. Exits with 3 if none do."""
    report = scenarios.ask(context, InferQuestion)
    if json:
        display.as_json(report)
    elif not report["consistent"]:
        display.say("No input explains the measurements.")
    else:
        display.table(
            ("input", "mean", "std", f"{100 * (1 - significance):g}% interval"), _posteriors(report)
        )
        strong = [pair for pair in report["correlations"] if abs(pair[2]) >= _SHOWN_CORRELATION]
        if strong:
            print()
            display.table(("input", "with", "correlation"), strong)
        _check_points(report)
    display.warn(report["warnings"])
    raise typer.Exit(0 if report["consistent"] else _NOT_FOUND)


def _figures(report: "Propagation") -> Iterator[list[Any]]:
    for name, output in report["outputs"].items():
        figures = [("mean", output["mean"]["value"], output["mean"])]
        for quantile in output["quantiles"]:
            figures.append((f"{100 * quantile['probability']:g}% quantile", quantile["value"], quantile))
        if over := output["exceedance"]:
            figures.append((f"P(above {over['threshold']:g})", over["probability"], over))
        for label, value, estimate in figures:
            yield [name, label, value, estimate["interval"], estimate["range"]]


def _failures(report: "Propagation") -> Iterator[list[Any]]:
    for name, subject in (*report["outputs"].items(), ("any", report)):
        if failure := subject["failure"]:
            yield [
                name,
                failure["probability"],
                failure["interval"],
                failure["range"],
                failure.get("cautious"),
            ]


def _indices(report: dict[str, Any]) -> None:
    keys = ("sobol_first", "sobol_first_range", "sobol_total", "sobol_total_range")
    rows = []
    for name, output in report["outputs"].items():
        totals = {cause: share or 0 for cause, share in output["sobol_total"].items()}
        for cause in sorted(totals, key=totals.__getitem__, reverse=True):
            rows.append([name, cause, *(output[key][cause] for key in keys)])
    print()
    display.table(("output", "input", "first order", "range", "total", "range"), rows)


def _check_points(report: dict[str, Any]) -> None:
    if points := report.get("check_points"):
        display.say("")
        display.say("Check points:")
        display.table(list(points[0]), (list(point.values()) for point in points))


def _design_columns(points: list[dict[str, Any]]) -> list[tuple[str, Any]]:
    import numpy as np

    columns = []
    for cells in zip(*map(_design_cells, points), strict=True):
        headings, values = zip(*cells, strict=True)
        columns.append((headings[0], np.array(values, dtype=object)))
    return columns


def _design_cells(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """No column has an output's bare name, so that the table is never taken for simulated results."""
    yield from point["x"].items()
    for name, output in point["outputs"].items():
        yield from ((f"{name}_{part}", value) for part, value in output.items() if value is not None)
    yield "feasible", point["feasible"]


def _posteriors(report: dict[str, Any]) -> Iterator[list[Any]]:
    for name, posterior in report["inputs"].items():
        spread = posterior["interval"] or _shares(posterior["probabilities"])
        yield [name, posterior["mean"], posterior["std"], spread]


def _shares(probabilities: dict[str, float]) -> str:
    return ", ".join(f"{level} {share:.1%}" for level, share in probabilities.items())
