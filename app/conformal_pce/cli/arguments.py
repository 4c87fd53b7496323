"""The arguments that several commands share, and how they become the client's."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from conformal_pce.client import Client

_FILE = "Reading the file"
_BOUNDS = "Bounds"
_TABLE_ENDINGS = {".csv": "csv", ".txt": "csv", ".json": "json"}
INPUTS_HELP = (
    'A JSON list of inputs, each like {"name": "gap", "distribution": {"type": "uniform", "lower": 1, '
    '"upper": 2}}.'
)

Reference = Annotated[str, typer.Argument(metavar="SURROGATE", help="An id, a name, name@3 or name@alias.")]
File = Annotated[
    str, typer.Argument(help="Text, a workbook, JSON, Parquet, MAT, npy or npz. - is standard input.")
]
Results = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The results, if they are in a file of their own.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Target = Annotated[Path | None, typer.Option("--out", "-o", help="Write this file, not standard output.")]
Seed = Annotated[int | None, typer.Option(help="Seeds the random choices.")]
Groups = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Names runs that belong together, or false. Detected by default."),
]

Delimiter = Annotated[
    str | None, typer.Option(help="comma, semicolon, tab, pipe or whitespace.", rich_help_panel=_FILE)
]
Decimal = Annotated[str | None, typer.Option(help="point or comma.", rich_help_panel=_FILE)]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1252.", rich_help_panel=_FILE)]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.", rich_help_panel=_FILE)]
Header = Annotated[
    int | None, typer.Option(help="The line of the names, or 0 for none.", rich_help_panel=_FILE)
]

Significance = Annotated[
    float,
    typer.Option(
        "--significance",
        "-s",
        help="The share of misses allowed: 0.05 for 95% bounds.",
        rich_help_panel=_BOUNDS,
    ),
]
Method = Annotated[str, typer.Option(help="jackknife+, jackknife or none.", rich_help_panel=_BOUNDS)]
Score = Annotated[str | None, typer.Option(help="absolute, normalized or adaptive.", rich_help_panel=_BOUNDS)]
Joint = Annotated[bool, typer.Option("--joint", help="Cover all outputs at once.", rich_help_panel=_BOUNDS)]
Clip = Annotated[
    bool, typer.Option("--clip", help="With too few runs, give the widest bounds.", rich_help_panel=_BOUNDS)
]


class UsageError(InputError):
    """A refusal by the command line itself, whose message speaks of flags already."""


def passed_on(context: typer.Context) -> dict[str, Any]:
    """The command's options for reading a file, for groups and for bounds, which the server checks."""
    from conformal_pce.common.options import QueryOptions

    return stated(context, [*QueryOptions.__annotations__, "significance", "groups"])


def stated(context: typer.Context, fields: Iterable[str]) -> dict[str, Any]:
    """The values of the flags that are named as these fields. A repeatable one that is not used is None."""
    values = {field: context.params[field] for field in fields if field in context.params}
    return {field: None if value in ((), []) else value for field, value in values.items()}


def connect(context: typer.Context) -> "Client":
    """Return a client of CPCE_URL, which closes when the command ends."""
    from conformal_pce.client import Client

    return context.with_resource(Client())


def source(file: str) -> Path | bytes:
    """A file as the client takes it."""
    return sys.stdin.buffer.read() if file == "-" else Path(file)


def format_of(target: Path | None, asked: str | None, endings: dict[str, str]) -> str | None:
    """The format that the file's ending asks for or, if it has none, the one `asked` for."""
    if target is None or not target.suffix:
        return asked
    meant = endings.get(target.suffix.lower())
    if meant is None:
        message = f"Cannot write a {target.suffix} file. End the name with one of {', '.join(endings)}."
        raise UsageError("unsupported_format", message)
    if asked not in (None, meant):
        message = f"The ending of {target.name} means {meant}, but the options ask for {asked}. Change one."
        raise UsageError("invalid_option", message)
    return meant


def wants_json(target: Path | None, flag: bool) -> bool:
    """Whether a table is to be written as JSON, and not as CSV."""
    return format_of(target, "json" if flag else None, _TABLE_ENDINGS) == "json"


def read_json(file: str) -> Any:
    """Read a JSON file, or standard input."""
    from conformal_pce.common.files import read_file

    try:
        return json.loads(read_file(source(file)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise UsageError("invalid_json", f"{file} is not JSON: {error}.") from None


def read_inputs(file: str) -> Any:
    """Read a JSON list of inputs, or an object that has one under `inputs`, as `cpce show --json` prints."""
    document = read_json(file)
    inputs = document.get("inputs") if isinstance(document, dict) else document
    if not isinstance(inputs, list):
        raise UsageError(
            "invalid_field", f"{file} must hold a list of inputs, or an object with the key 'inputs'."
        )
    return inputs
