"""Commands that ask a surrogate about the rows of a table."""

from typing import Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.cli import display
from conformal_pce.errors import InputError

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
    surrogate = given.connect(context).get(reference, cached=True)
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
        .get(reference, cached=True)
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


def compare(
    context: typer.Context,
    references: Annotated[
        list[str], typer.Argument(metavar="SURROGATE...", help="Several, or one name for all its versions.")
    ],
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
    """Score surrogates side by side on one table of new runs."""
    from conformal_pce.common.files import read_file

    client, runs = given.connect(context), read_file(given.source(file))
    chosen = list(map(client.get, references))
    if references == [chosen[0].name]:
        chosen = list(client.surrogates(chosen[0].name))[::-1]
    reports: list[dict[str, Any]] = []
    for own in chosen:
        label = own.id if own.name is None else f"{own.name}@{own.version}"
        try:
            reports.append({"surrogate": label} | own.validate(runs, results, **given.passed_on(context)))
        except InputError as error:
            raise InputError(error.code, f"For {label}: {error}") from None
        display.warn({"message": f"For {label}: {notice['message']}"} for notice in reports[-1]["warnings"])
    if len({report["rows"] for report in reports}) > 1:
        display.warn([{"message": "The scores rest on different runs. Use runs that none was trained on."}])
    if json:
        display.as_json(reports)
        return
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
    reference: given.Reference,
    file: given.File,
    target: given.Target = None,
    json: given.Json = False,
    delimiter: given.Delimiter = None,
    decimal: given.Decimal = None,
    encoding: given.Encoding = None,
    sheet: given.Sheet = None,
    header: given.Header = None,
) -> None:
    """Differentiate the prediction at each row of a table. A pipe gets CSV, and a file CSV or JSON."""
    from conformal_pce.tables.writing import gradient_columns

    json, surrogate = given.wants_json(target, json), given.connect(context).get(reference, cached=True)
    result = surrogate.gradient(given.source(file), **given.passed_on(context))
    if json:
        display.as_json({"surrogate_id": surrogate.id, **vars(result)}, target)
    else:
        display.columns(gradient_columns(result), target)
    display.warn(result.warnings)
