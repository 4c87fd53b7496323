"""Commands that ask a surrogate about the rows of a table."""

from dataclasses import replace
from typing import Annotated, Any

import typer

from conformal_pce.cli import arguments, display, scenarios
from conformal_pce.errors import InputError

_EXIT_CODES = {"pass": 0, "fail": 3, "inconclusive": 4}


def predict(
    context: typer.Context,
    reference: arguments.Reference,
    file: arguments.File,
    target: arguments.Target = None,
    with_query: Annotated[
        bool, typer.Option("--with-query", help="Start each row of CSV with the table's own columns.")
    ] = False,
    limits: Annotated[
        list[str] | None,
        typer.Option("--limit", metavar="OUTPUT=LOWER:UPPER", help="Gives each row a verdict. Repeatable."),
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="End each row of CSV with its doubts. --limit does so too.")
    ] = False,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Predict each row of a table, with bounds. A pipe gets CSV, and a file CSV or JSON by its ending."""
    from conformal_pce.common.files import read_file
    from conformal_pce.tables.writing import detail_columns, prediction_columns

    json = arguments.wants_json(target, json)
    content = read_file(arguments.source(file))
    if json and (with_query or details):
        flag = "--with-query" if with_query else "--details"
        raise arguments.UsageError("invalid_option", f"{flag} is for CSV, not JSON.")
    surrogate = arguments.connect(context).get(reference, cached=True)
    result = surrogate.predict(content, limits=scenarios.read_limits(limits), **arguments.passed_on(context))
    if json:
        display.as_json({"surrogate_id": surrogate.id, **vars(result)}, target)
    else:
        names = [item["name"] for item in surrogate.description["inputs"]]
        query = _query_columns(context, content, names, len(result.prediction)) if with_query else []
        judged = detail_columns(result) if details or limits else []
        display.columns([*query, *prediction_columns(result).items(), *judged], target)
    display.warn(result.warnings)


def _query_columns(
    context: typer.Context, content: bytes, inputs: list[str], rows: int
) -> list[tuple[str, Any]]:
    from conformal_pce.common.limits import Limits
    from conformal_pce.common.options import FileOptions
    from conformal_pce.tables.formats import read_table
    from conformal_pce.tables.options import ReadOptions
    from conformal_pce.tables.writing import query_columns

    options = ReadOptions(**arguments.stated(context, FileOptions.__annotations__))
    table = read_table(content, options, Limits.for_library(), "query_rows")
    return query_columns(table, inputs, rows)


def validate(
    context: typer.Context,
    reference: arguments.Reference,
    file: arguments.File,
    results: arguments.Results = None,
    groups: arguments.Groups = None,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Check the bounds on new runs. Exits with 3 if they fail, and 4 if the runs cannot tell."""
    surrogate = arguments.connect(context).get(reference, cached=True)
    report = surrogate.validate(arguments.source(file), results, **arguments.passed_on(context))
    if json:
        display.as_json(report)
    else:
        keys = ("rmse", "training_rmse", "q2", "coverage", "coverage_interval", "mean_width", "verdict")
        rows = ([name, *map(scores.get, keys)] for name, scores in report["outputs"].items())
        display.table(("output", *keys), rows)
        print()
        display.say(f"{report['verdict'].upper()}: {report['message']}")
    display.warn(report["warnings"])
    raise typer.Exit(_EXIT_CODES[report["verdict"]])


def compare(
    context: typer.Context,
    references: Annotated[
        list[str], typer.Argument(metavar="SURROGATE...", help="Several, or one name for all its versions.")
    ],
    file: arguments.File,
    results: arguments.Results = None,
    groups: arguments.Groups = None,
    json: arguments.Json = False,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Score surrogates side by side on one table of new runs."""
    from conformal_pce.client.documents import notices
    from conformal_pce.common.files import read_file

    client = arguments.connect(context)
    runs = read_file(arguments.source(file))
    chosen = list(map(client.get, references))
    if references == [chosen[0].name]:
        chosen = list(client.surrogates(chosen[0].name))[::-1]
    reports = []
    warnings = []
    for surrogate in chosen:
        label = surrogate.id if surrogate.name is None else f"{surrogate.name}@{surrogate.version}"
        try:
            report = surrogate.validate(runs, results, **arguments.passed_on(context))
        except InputError as error:
            raise InputError(error.code, f"For {label}: {error}", **error.facts) from None
        reports.append({"surrogate": label} | report)
        for notice in notices(report["warnings"]):
            warnings.append(replace(notice, message=f"For {label}: {notice.message}"))
    if json:
        display.as_json(reports)
    else:
        _side_by_side(reports)
    if len({report["rows"] for report in reports}) > 1:
        display.caution("The scores rest on different runs. Use runs that none was trained on.")
    display.warn(warnings)


def _side_by_side(reports: list[dict[str, Any]]) -> None:
    keys = ("rmse", "q2", "max_error", "coverage", "mean_width", "verdict")
    rows = (
        [name, report["surrogate"], report["rows"], *map(report["outputs"][name].get, keys)]
        for name in dict.fromkeys(name for report in reports for name in report["outputs"])
        for report in reports
        if name in report["outputs"]
    )
    display.table(("output", "surrogate", "rows", *keys), rows)


def gradient(
    context: typer.Context,
    reference: arguments.Reference,
    file: arguments.File,
    target: arguments.Target = None,
    json: arguments.Json = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Differentiate the prediction at each row of a table. A pipe gets CSV, and a file CSV or JSON."""
    from conformal_pce.tables.writing import gradient_columns

    json = arguments.wants_json(target, json)
    surrogate = arguments.connect(context).get(reference, cached=True)
    result = surrogate.gradient(arguments.source(file), **arguments.passed_on(context))
    if json:
        display.as_json({"surrogate_id": surrogate.id, **vars(result)}, target)
    else:
        display.columns(gradient_columns(result), target)
    display.warn(result.warnings)
