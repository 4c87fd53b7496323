"""Commands that ask a surrogate something."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.cli import display
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import Propagation

_EXIT_CODES = {"pass": 0, "fail": 3, "inconclusive": 4}


def predict(
    context: typer.Context,
    reference: given.Reference,
    file: given.File,
    target: given.Target = None,
    with_query: Annotated[
        bool, typer.Option("--with-query", help="Start each row of CSV with the table's own columns.")
    ] = False,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    joint: given.Joint = False,
    clip: given.Clip = False,
    delimiter: given.Delimiter = None,
    decimal: given.Decimal = None,
    encoding: given.Encoding = None,
    sheet: given.Sheet = None,
    header: given.Header = None,
) -> None:
    """Predict each row of a table, with bounds. A pipe gets CSV, and a file CSV or JSON by its ending."""
    from conformal_pce.common.files import read_file
    from conformal_pce.tables.writing import prediction_columns

    json, content = given.wants_json(target, json), read_file(given.source(file))
    if json and with_query:
        raise InputError("invalid_option", "--with-query is for CSV, not JSON.")
    surrogate = given.connect(context).get(reference)
    result = surrogate.predict(content, **given.passed_on(context))
    if json:
        display.as_json({"surrogate_id": surrogate.id, **vars(result)}, target)
    else:
        names = [own["name"] for own in surrogate.description["inputs"]]
        query = _own_columns(context, content, names, len(result.prediction)) if with_query else []
        display.columns([*query, *prediction_columns(result).items()], target)
    display.warn(result.warnings)


def _own_columns(
    context: typer.Context, content: bytes, inputs: list[str], rows: int
) -> list[tuple[str, Any]]:
    from conformal_pce.common.limits import Limits
    from conformal_pce.common.options import FileOptions
    from conformal_pce.tables.formats import read_table
    from conformal_pce.tables.options import ReadOptions
    from conformal_pce.tables.writing import own_columns

    options = ReadOptions(**{name: context.params[name] for name in FileOptions.__annotations__})
    return own_columns(read_table(content, options, Limits.for_library(), "query_rows"), inputs, rows)


def validate(
    context: typer.Context,
    reference: given.Reference,
    file: given.File,
    results: given.Results = None,
    groups: given.Groups = None,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    joint: given.Joint = False,
    clip: given.Clip = False,
    delimiter: given.Delimiter = None,
    decimal: given.Decimal = None,
    encoding: given.Encoding = None,
    sheet: given.Sheet = None,
    header: given.Header = None,
) -> None:
    """Check the bounds on new runs. Exits with 3 if they fail, and 4 if the runs cannot tell."""
    report = (
        given.connect(context)
        .get(reference)
        .validate(given.source(file), results, **given.passed_on(context))
    )
    if json:
        display.as_json(report)
    else:
        keys = ("rmse", "training_rmse", "q2", "coverage", "coverage_interval", "mean_width", "verdict")
        display.table(("output", *keys), ([name, *map(o.get, keys)] for name, o in report["outputs"].items()))
        print()
        display.say(f"{report['verdict'].upper()}: {report['message']}")
    display.warn(report["warnings"])
    raise typer.Exit(_EXIT_CODES[report["verdict"]])


def propagate(
    context: typer.Context,
    reference: given.Reference,
    threshold: Annotated[
        list[str] | None, typer.Option(help="A number, or OUTPUT=NUMBER, which is repeatable.")
    ] = None,
    quantile: Annotated[list[float] | None, typer.Option(help="A probability. Repeatable.")] = None,
    samples: Annotated[int | None, typer.Option(help="Points drawn from the input distributions.")] = None,
    seed: given.Seed = None,
    json: given.Json = False,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    clip: given.Clip = False,
) -> None:
    """Estimate each output's quantiles, and its chance of passing a threshold, as the inputs vary."""
    limit, surrogate = _thresholds(threshold or []), given.connect(context).get(reference)
    report = surrogate.propagate(
        limit, quantiles=quantile or None, samples=samples, seed=seed, **given.passed_on(context)
    )
    if json:
        display.as_json(report)
    else:
        display.table(
            ("output", "figure", "estimate", "95% sampling interval", "range of the bounds"), _figures(report)
        )
        if report["range_note"]:
            print()
            display.say(report["range_note"])
    display.warn(report["warnings"])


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
