"""Commands that ask about the inputs' whole range: spread, failure, the best design, and a measurement."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.cli import display, scenarios
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import Propagation

_NOT_FOUND = 3
_DOUBTS = ("95% sampling interval", "range of the bounds")
# Weaker correlations are left to --json, since nine inputs have 36.
_SHOWN_CORRELATION = 0.3


def statistics(context: typer.Context, reference: given.Reference, json: given.Json = False) -> None:
    """Show each output's mean, standard deviation and Sobol indices, under the trained distributions."""
    report = given.connect(context).get(reference, cached=True).statistics()
    if json:
        display.as_json(report)
    else:
        display.table(
            ("output", "mean", "std"), ([name, o["mean"], o["std"]] for name, o in report["outputs"].items())
        )
        _indices(report)
    display.warn(report["warnings"])


def propagate(
    context: typer.Context,
    reference: given.Reference,
    threshold: Annotated[
        list[str] | None, typer.Option(help="A number, or OUTPUT=NUMBER, which is repeatable.")
    ] = None,
    limits: scenarios.Limits = None,
    inputs: scenarios.Inputs = None,
    correlations: scenarios.Correlations = None,
    scenario: scenarios.File = None,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Also give Sobol indices.")] = False,
    quantile: Annotated[list[float] | None, typer.Option(help="A probability. Repeatable.")] = None,
    samples: Annotated[int | None, typer.Option(help="Points drawn from the input distributions.")] = None,
    seed: given.Seed = None,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    joint: given.Joint = False,
    clip: given.Clip = False,
) -> None:
    """Estimate each output's quantiles, and its chance of breaking limits, as the inputs vary."""
    limit, surrogate = _thresholds(threshold or []), given.connect(context).get(reference, cached=True)
    question = scenarios.question(context, surrogate) | given.passed_on(context)
    report = surrogate.propagate(
        limit, sensitivity=sensitivity, quantiles=quantile or None, samples=samples, seed=seed, **question
    )
    if json:
        display.as_json(report)
    else:
        display.table(("output", "figure", "estimate", *_DOUBTS), _figures(report))
        if report.get("failure"):
            print()
            display.table(("output", "P(failure)", *_DOUBTS, "cautious"), _failures(report))
        if sensitivity:
            _indices(report)
        if report["range_note"]:
            print()
            display.say(report["range_note"])
        _check_points(report)
    display.warn(report["warnings"])


def optimize(
    context: typer.Context,
    reference: given.Reference,
    minimize: scenarios.Minimize = None,
    maximize: scenarios.Maximize = None,
    limits: scenarios.Limits = None,
    margin: scenarios.Margin = None,
    inputs: scenarios.Inputs = None,
    scenario: scenarios.File = None,
    count: Annotated[int, typer.Option("--count", "-n", help="How many different designs.")] = 1,
    seed: given.Seed = None,
    target: given.Target = None,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    joint: given.Joint = False,
    clip: given.Clip = False,
) -> None:
    """Find the best design whose bounds keep within the limits. Exits with 3 if there is none.

    A pipe gets CSV, and a file CSV or JSON by its ending.
    """
    import numpy as np

    json, surrogate = given.wants_json(target, json), given.connect(context).get(reference, cached=True)
    question = scenarios.question(context, surrogate) | given.passed_on(context)
    report = surrogate.optimize(
        minimize, maximize=maximize, margin=margin, count=count, seed=seed, **question
    )
    if json:
        display.as_json(report, target)
    else:
        rows = [
            [*point["x"].items(), *_values(point), ("feasible", point["feasible"])]
            for point in report["points"]
        ]
        columns = [
            (cells[0][0], np.array([value for _, value in cells], dtype=object))
            for cells in zip(*rows, strict=True)
        ]
        display.columns(columns, target)
    display.warn(report["warnings"])
    raise typer.Exit(0 if report["points"][0]["feasible"] else _NOT_FOUND)


def infer(
    context: typer.Context,
    reference: given.Reference,
    observations: scenarios.Observations = None,
    inputs: scenarios.Inputs = None,
    correlations: scenarios.Correlations = None,
    scenario: scenarios.File = None,
    samples: Annotated[int | None, typer.Option(help="Samples of the posterior, which --json gives.")] = None,
    seed: given.Seed = None,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
) -> None:
    """Find the inputs that explain measurements. Exits with 3 if none do."""
    surrogate = given.connect(context).get(reference, cached=True)
    question: dict[str, Any] = (
        {"observations": {}} | scenarios.question(context, surrogate) | given.passed_on(context)
    )
    report = surrogate.infer(samples=samples, seed=seed, **question)
    if json:
        display.as_json(report)
    elif not report["consistent"]:
        display.say("No input explains the measurements.")
    else:
        rows = (
            [name, own["mean"], own["std"], own["interval"] or _shares(own["probabilities"])]
            for name, own in report["inputs"].items()
        )
        display.table(("input", "mean", "std", f"{100 * (1 - significance):g}% interval"), rows)
        if strong := [pair for pair in report["correlations"] if abs(pair[2]) >= _SHOWN_CORRELATION]:
            print()
            display.table(("input", "with", "correlation"), strong)
        _check_points(report)
    display.warn(report["warnings"])
    raise typer.Exit(0 if report["consistent"] else _NOT_FOUND)


def _thresholds(texts: list[str]) -> float | dict[str, float] | None:
    try:
        keyed = {name: float(number) for name, _, number in (text.rpartition("=") for text in texts)}
    except ValueError:
        keyed = {}
    if len(keyed) < len(texts) or ("" in keyed and len(keyed) > 1):
        raise InputError(
            "invalid_option", "Give --threshold one number, or OUTPUT=NUMBER once for each output."
        )
    return keyed.get("", keyed or None)


def _figures(report: "Propagation") -> Iterator[list[Any]]:
    for name, output in report["outputs"].items():
        figures = [("mean", output["mean"]["value"], output["mean"])]
        figures += [(f"{100 * q['probability']:g}% quantile", q["value"], q) for q in output["quantiles"]]
        if over := output["exceedance"]:
            figures.append((f"P(above {over['threshold']:g})", over["probability"], over))
        yield from (
            [name, label, value, found["interval"], found["range"]] for label, value, found in figures
        )


def _failures(report: "Propagation") -> Iterator[list[Any]]:
    for name, own in (*report["outputs"].items(), ("any", report)):
        if failure := own["failure"]:
            yield [
                name,
                failure["probability"],
                failure["interval"],
                failure["range"],
                failure.get("cautious"),
            ]


def _indices(report: dict[str, Any]) -> None:
    keys = ("sobol_first", "sobol_first_range", "sobol_total", "sobol_total_range")
    rows = (
        [name, own, *(output[key][own] for key in keys)]
        for name, output in report["outputs"].items()
        for own in sorted(output["sobol_total"], key=lambda own: -(output["sobol_total"][own] or 0))
    )
    print()
    display.table(("output", "input", "first order", "range", "total", "range"), rows)


def _check_points(report: dict[str, Any]) -> None:
    if points := report.get("check_points"):
        display.say("")
        display.say("Check points:")
        display.table(list(points[0]), (list(point.values()) for point in points))


def _values(point: dict[str, Any]) -> Iterator[tuple[str, float]]:
    """No column has an output's bare name, so that the table is never taken for simulated results."""
    for name, output in point["outputs"].items():
        yield from ((f"{name}_{part}", value) for part, value in output.items() if value is not None)


def _shares(probabilities: dict[str, float]) -> str:
    return ", ".join(f"{level} {share:.1%}" for level, share in probabilities.items())
