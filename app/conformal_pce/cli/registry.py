"""Commands that make, show, move and delete surrogates."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments, display, scenarios

if TYPE_CHECKING:
    from conformal_pce.client import RemoteSurrogate

_EXPORT_ENDINGS = {".json": "json", ".py": "python", ".c": "c", ".h": "c", ".fmu": "fmu", ".html": "html"}
_Name = Annotated[str | None, typer.Option(help="A name that is in use gets its next version.")]


def train(
    context: typer.Context,
    file: arguments.File,
    results: arguments.Results = None,
    name: _Name = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--input", help="A column of inputs. Repeatable. All the others by default."),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", "--outputs", help="A column of results. Repeatable. The last by default."),
    ] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column to leave out. Repeatable.")] = None,
    failed_values: Annotated[
        list[float] | None,
        typer.Option("--failed-value", help="A result that means a failed run. Repeatable."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="OUTPUT=LOWER:UPPER", help="An output with its physical range. Repeatable."
        ),
    ] = None,
    groups: arguments.Groups = None,
    exchangeable: Annotated[
        bool, typer.Option(help="Whether the runs were drawn at random. If not, no coverage is claimed.")
    ] = True,
    inputs: Annotated[str | None, typer.Option(metavar="FILE", help=arguments.INPUTS_HELP)] = None,
    solver: Annotated[
        str | None, typer.Option(help="auto, lars or ols. By default auto, or ols if --degree is given.")
    ] = None,
    degree: Annotated[
        int | None, typer.Option(help="The polynomial's total degree. By default it is chosen.")
    ] = None,
    q_norm: Annotated[float | None, typer.Option(help="Below 1, drops high-order interactions.")] = None,
    folds: Annotated[
        int | None, typer.Option(help="How many times auto and lars refit, to calibrate the bounds.")
    ] = None,
    seed: arguments.Seed = None,
    json: arguments.Json = False,
    delimiter: arguments.Delimiter = None,
    decimal: arguments.Decimal = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    header: arguments.Header = None,
) -> None:
    """Fit a table of runs and store the surrogate.

    A column is a name, a position from 1, a range such as 9-22, or a pattern such as 'stress_*'.
    """
    from conformal_pce.client.options import TrainOptions

    if inputs and columns:
        raise arguments.UsageError("invalid_option", "Choose the inputs with either --input or --inputs.")
    # A flag that is named as one of the client's options is passed on, and needs no line here.
    options = arguments.stated(context, TrainOptions.__annotations__)
    options["inputs"] = arguments.read_inputs(inputs) if inputs else columns or None
    options["outputs"] = _with_ranges(outputs or [], ranges or []) or None
    options["exchangeable"] = None if exchangeable else False
    runs = arguments.source(file)
    with display.progress_bar() as progress:
        surrogate = arguments.connect(context).train(runs, results, progress=progress, **options)
    describe(surrogate, json)


def list_surrogates(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="List the versions of this name only.")] = None,
    json: arguments.Json = False,
) -> None:
    """List the surrogates, newest first, each with the accuracy of its worst output."""
    client = arguments.connect(context)
    listed = [client.get(name)] if name and "@" in name else client.surrogates(name)
    descriptions = [surrogate.description for surrogate in listed]
    is_unknown = bool(name) and not descriptions
    if json:
        display.as_json(descriptions)
    elif not is_unknown:
        _list_table(descriptions)
    if is_unknown:
        # Scripts may test for an empty list, so this is no error.
        display.caution(f"No surrogate is named {name!r}. `cpce list` alone lists them all.")


def _list_table(descriptions: list[dict[str, Any]]) -> None:
    keys = ("name", "version", "aliases", "solver", "rows", "q2", "rmse", "output", "created_at", "id")
    rows = []
    for about in descriptions:
        # A damaged surrogate is listed with its identity alone.
        aliases = ", ".join(about.get("aliases", ())) or None
        cells = about | _accuracy(about) | {"aliases": aliases}
        rows.append([cells.get(key) for key in keys])
    display.table(keys, rows)


def show(context: typer.Context, reference: arguments.Reference, json: arguments.Json = False) -> None:
    """Describe a surrogate: its inputs, its accuracy and its warnings."""
    describe(arguments.connect(context).get(reference), json)


def data(context: typer.Context, reference: arguments.Reference, target: arguments.Target = None) -> None:
    """Write the runs that a surrogate was fitted to, as CSV with their names and units."""
    from conformal_pce.tables.writing import heading

    arguments.format_of(target, "csv", {".csv": "csv", ".txt": "csv"})
    surrogate = arguments.connect(context).get(reference)
    about = surrogate.description
    x, y = surrogate.data()
    names = [heading(item["name"], item["unit"]) for item in about["inputs"]]
    names += map(heading, about["outputs"], about["output_units"])
    results = y.reshape(len(x), -1).astype(object)
    display.columns(list(zip(names, [*x.T, *results.T], strict=True)), target)


def export(
    context: typer.Context,
    reference: arguments.Reference,
    format: Annotated[
        str | None, typer.Option(help="json, python, c, fmu or html. By default the file's ending, or json.")
    ] = None,
    target: arguments.Target = None,
    prefix: Annotated[str | None, typer.Option(help="Starts the public names of a C file.")] = None,
    significance: arguments.Significance = 0.05,
    method: arguments.Method = "jackknife+",
    score: arguments.Score = None,
    joint: arguments.Joint = False,
    clip: arguments.Clip = False,
) -> None:
    """Write a surrogate with its bounds, or an HTML report on it, as one file that needs no server."""
    chosen: Any = arguments.format_of(target, format, _EXPORT_ENDINGS) or "json"
    if chosen == "fmu" and target is None and sys.stdout.isatty():
        raise arguments.UsageError(
            "invalid_option", "An FMU is an archive. Name a file, as in `-o model.fmu`."
        )
    surrogate = arguments.connect(context).get(reference)
    content = surrogate.export(chosen, prefix=prefix, **arguments.passed_on(context))
    lacks_binaries = False
    if chosen == "fmu":
        from conformal_pce.export import binaries

        if binaries.can_compile():
            content = binaries.with_binaries(content)
        else:
            lacks_binaries = True
    if target is None and sys.stdout.isatty():
        for line in content.decode(errors="replace").split("\n"):
            display.say(line)
    else:
        display.write(content, target)
    if lacks_binaries:
        display.caution(
            "The FMU has source code only. For binaries, install conformal-pce with its `fmu` extra."
        )


def import_surrogate(
    context: typer.Context,
    file: Annotated[str, typer.Argument(help="A JSON export. - is standard input.")],
    name: _Name = None,
    json: arguments.Json = False,
) -> None:
    """Store a surrogate that was exported as JSON."""
    describe(arguments.connect(context).import_surrogate(arguments.source(file), name), json)


def alias(
    context: typer.Context,
    reference: arguments.Reference,
    alias: Annotated[str, typer.Argument(help="Such as production.")],
    remove: Annotated[bool, typer.Option("--remove", help="Remove the alias.")] = False,
    json: arguments.Json = False,
) -> None:
    """Make name@alias mean this version, so that the tools which use it follow."""
    surrogate = arguments.connect(context).get(reference)
    if remove and reference == surrogate.name:
        surrogate = arguments.connect(context).get(f"{reference}@{alias}")
    if remove:
        surrogate.remove_alias(alias)
    else:
        surrogate.set_alias(alias)
    if json:
        display.as_json(surrogate.description)
    else:
        display.say(f"{surrogate.name}@{alias} {'no longer' if remove else 'now'} means {_label(surrogate)}")


def delete(
    context: typer.Context,
    reference: arguments.Reference,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even at a terminal.")] = False,
    json: arguments.Json = False,
) -> None:
    """Delete one surrogate. A name means its newest version only."""
    surrogate = arguments.connect(context).get(reference)
    question = display.printable(f"Delete {_label(surrogate)}?")
    if not yes and sys.stdin.isatty() and not typer.confirm(question, err=True):
        raise arguments.UsageError("cancelled", "Nothing was deleted.")
    surrogate.delete()
    if json:
        display.as_json(surrogate.description)
    else:
        display.say(f"Deleted {_label(surrogate)}")


def describe(surrogate: "RemoteSurrogate", json: bool) -> None:
    """Print a surrogate."""
    about = surrogate.description
    if json:
        display.as_json(about)
    elif "inputs" in about:
        _identity(surrogate)
        print()
        rows = (
            [item["name"], item["unit"], _distribution(item["distribution"], item["inferred"])]
            for item in about["inputs"]
        )
        display.table(("input", "unit", "distribution"), rows)
        print()
        _output_table(about)
    # To train again for the sake of the notes would make another version.
    display.warn(about["warnings"], f"cpce show {surrogate.id} --notes")


def _identity(surrogate: "RemoteSurrogate") -> None:
    about = surrogate.description
    parent = f", from {about['parent_id']}" if about["parent_id"] else ""
    display.say(_label(surrogate) + parent)
    for alias in about.get("aliases", ()):
        display.say(f"Also {surrogate.name}@{alias}")
    groups = about.get("groups")
    within = f" in {groups['count']:,} groups" if groups else ""
    is_matern = any(choice["expansion"] == "matern" for choice in about.get("chosen", {}).values())
    form = "Matern process" if is_matern else f"degree {about['degree']}"
    model = f"{about['solver']}, {form}, {about['terms']:,} terms"
    display.say(f"{model}, {about['rows']:,} runs{within}, {about['calibration']} calibration")


def _output_table(about: dict[str, Any]) -> None:
    """Counts of rows and ranges have columns only if some output has its own."""
    incomplete = about.get("incomplete_outputs")
    ranges = about.get("output_ranges")
    headings = ["output", "unit", "rmse", "q2"]
    if incomplete:
        headings.append("rows")
    if ranges:
        headings += ["lower", "upper"]
    rows = []
    for name, unit in zip(about["outputs"], about["output_units"], strict=True):
        accuracy = about["accuracy"][name]
        row = [name, unit, accuracy.get("rmse"), accuracy.get("q2")]
        if incomplete:
            row.append(incomplete.get(name, about)["rows"])
        if ranges:
            ends = ranges.get(name, {})
            row += [ends.get("lower"), ends.get("upper")]
        rows.append(row)
    display.table(headings, rows)


def _with_ranges(outputs: list[str], ranges: list[str]) -> list[Any]:
    usage = "--range as OUTPUT=LOWER:UPPER, such as yield=0:1 or depth=0:"
    plain = {name: name for name in outputs}
    ranged = scenarios.keyed(ranges, usage, lambda name, text: {"name": name} | scenarios.ends(text))
    return list((plain | ranged).values())


def _accuracy(about: dict[str, Any]) -> dict[str, Any]:
    """The worst output's."""
    scores = (accuracy | {"output": name} for name, accuracy in about.get("accuracy", {}).items())
    return min(scores, key=lambda score: 1.0 if score["q2"] is None else score["q2"], default={})


def _label(surrogate: "RemoteSurrogate") -> str:
    return (
        surrogate.id if surrogate.name is None else f"{surrogate.name}@{surrogate.version} ({surrogate.id})"
    )


def _distribution(marginal: dict[str, Any], inferred: bool) -> str:
    from conformal_pce.common.messages import quote_all

    if marginal["type"] == "categorical":
        return f"categorical: {quote_all(marginal['values'])}{' (inferred)' if inferred else ''}"
    parameters = ", ".join(
        f"{len(value)} {name}" if isinstance(value, list) else f"{name} {display.cell(value)}"
        for name, value in marginal.items()
        if name != "type"
    )
    return f"{marginal['type']}: {parameters}{' (inferred)' if inferred else ''}"
