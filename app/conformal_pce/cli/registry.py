"""Commands that make, show, move and delete surrogates."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.cli import arguments as given
from conformal_pce.cli import display, scenarios
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import RemoteSurrogate

_EXPORT_ENDINGS = {".json": "json", ".py": "python", ".c": "c", ".h": "c", ".fmu": "fmu", ".html": "html"}
_Name = Annotated[str | None, typer.Option(help="A name that is in use gets its next version.")]


def train(
    context: typer.Context,
    file: given.File,
    results: given.Results = None,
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
    groups: given.Groups = None,
    exchangeable: Annotated[
        bool, typer.Option(help="Whether the runs were drawn at random. If not, no coverage is claimed.")
    ] = True,
    inputs: Annotated[str | None, typer.Option(metavar="FILE", help=given.INPUTS_HELP)] = None,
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
    seed: given.Seed = None,
    json: given.Json = False,
    delimiter: given.Delimiter = None,
    decimal: given.Decimal = None,
    encoding: given.Encoding = None,
    sheet: given.Sheet = None,
    header: given.Header = None,
) -> None:
    """Fit a table of runs and store the surrogate.

    A column is a name, a position from 1, a range such as 9-22, or a pattern such as 'stress_*'.
    """
    if inputs and columns:
        raise InputError("invalid_option", "Choose the inputs with either --input or --inputs.")
    options: dict[str, Any] = {
        "solver": solver,
        "degree": degree,
        "q_norm": q_norm,
        "folds": folds,
        "seed": seed,
    }
    options |= {
        "name": name,
        "outputs": _with_ranges(outputs or [], ranges or []) or None,
        "exchangeable": None if exchangeable else False,
        "ignore": ignore or None,
        "failed_values": failed_values or None,
    }
    options |= {
        "inputs": given.read_inputs(inputs) if inputs else columns or None,
        **given.passed_on(context),
    }
    runs = given.source(file)
    with display.progress_bar() as progress:
        surrogate = given.connect(context).train(runs, results, progress=progress, **options)
    describe(surrogate, json)


def list_surrogates(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="List the versions of this name only.")] = None,
    json: given.Json = False,
) -> None:
    """List the surrogates, newest first, each with the accuracy of its worst output."""
    client = given.connect(context)
    listed = [client.get(name)] if name and "@" in name else client.surrogates(name)
    found: list[Any] = [surrogate.description for surrogate in listed]
    if name and not found:
        # Scripts may test for an empty list, so this is no error.
        display.warn([{"message": f"No surrogate is named {name!r}. `cpce list` alone lists them all."}])
    if json:
        display.as_json(found)
    if json or (name and not found):
        return
    # A damaged surrogate is listed with its identity alone.
    found = [own | _accuracy(own) | {"aliases": ", ".join(own.get("aliases", ())) or None} for own in found]
    keys = ("name", "version", "aliases", "solver", "rows", "q2", "rmse", "output", "created_at", "id")
    display.table(keys, ([description.get(key) for key in keys] for description in found))


def show(context: typer.Context, reference: given.Reference, json: given.Json = False) -> None:
    """Describe a surrogate: its inputs, its accuracy and its warnings."""
    describe(given.connect(context).get(reference), json)


def data(context: typer.Context, reference: given.Reference, target: given.Target = None) -> None:
    """Write the runs that a surrogate was fitted to, as CSV with their names and units."""
    from conformal_pce.tables.writing import heading

    given.format_of(target, "csv", {".csv": "csv", ".txt": "csv"})
    surrogate = given.connect(context).get(reference)
    (x, y), about = surrogate.data(), surrogate.description
    names = [heading(own["name"], own["unit"]) for own in about["inputs"]]
    names += map(heading, about["outputs"], about["output_units"])
    display.columns(list(zip(names, [*x.T, *y.reshape(len(x), -1).T.astype(object)], strict=True)), target)


def export(
    context: typer.Context,
    reference: given.Reference,
    format: Annotated[
        str | None, typer.Option(help="json, python, c, fmu or html. By default the file's ending, or json.")
    ] = None,
    target: given.Target = None,
    prefix: Annotated[str | None, typer.Option(help="Starts the public names of a C file.")] = None,
    significance: given.Significance = 0.05,
    method: given.Method = "jackknife+",
    score: given.Score = None,
    joint: given.Joint = False,
    clip: given.Clip = False,
) -> None:
    """Write a surrogate with its bounds, or an HTML report on it, as one file that needs no server."""
    chosen: Any = given.format_of(target, format, _EXPORT_ENDINGS) or "json"
    if chosen == "fmu" and target is None and sys.stdout.isatty():
        raise InputError("invalid_option", "An FMU is an archive. Name a file, as in `-o model.fmu`.")
    content = given.connect(context).get(reference).export(chosen, prefix=prefix, **given.passed_on(context))
    if chosen == "fmu":
        from conformal_pce.export import binaries

        if binaries.can_compile():
            content = binaries.with_binaries(content)
        else:
            message = (
                "The FMU has source code only. For binaries, install conformal-pce with its `fmu` extra."
            )
            display.warn([{"message": message}])
    if target is None and sys.stdout.isatty():
        for line in content.decode(errors="replace").split("\n"):
            display.say(line)
    else:
        display.write(content, target)


def import_surrogate(
    context: typer.Context,
    file: Annotated[str, typer.Argument(help="A JSON export. - is standard input.")],
    name: _Name = None,
    json: given.Json = False,
) -> None:
    """Store a surrogate that was exported as JSON."""
    describe(given.connect(context).import_surrogate(given.source(file), name), json)


def alias(
    context: typer.Context,
    reference: given.Reference,
    alias: Annotated[str, typer.Argument(help="Such as production.")],
    remove: Annotated[bool, typer.Option("--remove", help="Remove the alias.")] = False,
    json: given.Json = False,
) -> None:
    """Make name@alias mean this version, so that the tools which use it follow."""
    surrogate = given.connect(context).get(reference)
    if remove and reference == surrogate.name:
        surrogate = given.connect(context).get(f"{reference}@{alias}")
    (surrogate.remove_alias if remove else surrogate.set_alias)(alias)
    if json:
        display.as_json(surrogate.description)
    else:
        display.say(f"{surrogate.name}@{alias} {'no longer' if remove else 'now'} means {_label(surrogate)}")


def delete(
    context: typer.Context,
    reference: given.Reference,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even at a terminal.")] = False,
    json: given.Json = False,
) -> None:
    """Delete one surrogate. A name means its newest version only."""
    surrogate = given.connect(context).get(reference)
    question = display.printable(f"Delete {_label(surrogate)}?")
    if not yes and sys.stdin.isatty() and not typer.confirm(question, err=True):
        raise InputError("cancelled", "Nothing was deleted.")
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
        within = f" in {groups['count']:,} groups" if (groups := about.get("groups")) else ""
        display.say(_label(surrogate) + (f", from {about['parent_id']}" if about["parent_id"] else ""))
        for own in about.get("aliases", ()):
            display.say(f"Also {surrogate.name}@{own}")
        display.say(
            f"{about['solver']}, degree {about['degree']}, {about['terms']:,} terms, {about['rows']:,} "
            f"runs{within}, {about['calibration']} calibration"
        )
        print()
        rows = (
            [i["name"], i["unit"], _distribution(i["distribution"], i["inferred"])] for i in about["inputs"]
        )
        display.table(("input", "unit", "distribution"), rows)
        print()
        outputs = zip(about["outputs"], about["output_units"], strict=True)
        errors = [[name, unit, *map(about["accuracy"][name].get, ("rmse", "q2"))] for name, unit in outputs]
        headings = ["output", "unit", "rmse", "q2"]
        for key, field in (
            ("incomplete_outputs", "rows"),
            ("output_ranges", "lower"),
            ("output_ranges", "upper"),
        ):
            if own := about.get(key):
                headings.append(field)
                for row in errors:
                    row.append(own.get(row[0], about).get(field))
        display.table(headings, errors)
    display.warn(about["warnings"])


def _with_ranges(outputs: list[str], ranges: list[str]) -> list[Any]:
    usage = "--range as OUTPUT=LOWER:UPPER, such as yield=0:1 or depth=0:"
    ranged = scenarios.keyed(ranges, usage, lambda name, text: {"name": name} | scenarios.ends(text))
    return list(({name: name for name in outputs} | ranged).values())


def _accuracy(about: dict[str, Any]) -> dict[str, Any]:
    """The worst output's."""
    scores = (own | {"output": name} for name, own in about.get("accuracy", {}).items())
    return min(scores, key=lambda own: 1.0 if own["q2"] is None else own["q2"], default={})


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
