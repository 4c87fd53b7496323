"""What commands print. Results go to standard output, and warnings and progress to standard error."""

import json
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from conformal_pce.errors import InputError

# The server's messages name the fields of the API. These are the ones that have a flag.
_FLAGS = {
    "inputs": "--input", "outputs": "--output", "failed_values": "--failed-value", "q_norm": "--q-norm",
    "y": "--results", "quantiles": "--quantile", "limits": "--limit", "correlations": "--correlation",
    "observations": "--observe",
} | {
    field: f"--{field}"
    for field in (
        "name", "ignore", "groups", "exchangeable", "solver", "degree", "folds", "seed", "delimiter",
        "decimal", "encoding", "sheet", "header", "significance", "method", "score", "joint", "clip",
        "threshold", "samples", "sensitivity", "minimize", "maximize", "count", "format", "prefix",
    )
}  # fmt: skip
# A user's own text is quoted, and matches first so that it stays as it is.
_FIELD = re.compile(
    r"""(?<!\w)(['"]).*?(?<!\\)\1|`(?P<field>\w+)\.?(?P<part>(?<=\.)[^`]+|\[[^`]+)?`(?: set to true)?"""
    r"|\b(?P<switch>\w+)=true|(?<= )(?P<route>/validate|GET /surrogates)(?![\w/])"
    r"|(?<=send )outputs=(?P<outputs>.*)|in `outputs`, as in (?P<range>\{.*\})"
)


def with_flags(message: str) -> str:
    """Reword a message for the command line, and make it printable."""

    def flag(found: re.Match[str]) -> str:
        if listed := found["outputs"]:
            names = _from_json(listed) or listed.split(",")
            return " ".join(f"--output {shlex.quote(name)}" for name in names)
        if own := _from_json(found["range"] or ""):
            ranged = f"{own['name']}={own.get('lower', '')}:{own.get('upper', '')}"
            return f"with --range {shlex.quote(ranged)}"
        if found["route"]:
            return "cpce validate" if found["route"] == "/validate" else "cpce list"
        name = _FLAGS.get(found["field"] or found["switch"])
        return found[0] if name is None else f"{name} ({found['part']})" if found["part"] else name

    return printable(_FIELD.sub(flag, message))


def _from_json(text: str) -> Any:
    """The list or object that a message gives to paste, if it is one."""
    try:
        return json.loads(text) if text.startswith(('["', '{"name"')) else None
    except ValueError:
        return None


def printable(text: str) -> str:
    """Spell out whatever a terminal would obey instead of showing."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    """Print one line of a result."""
    print(printable(text))


def warn(warnings: Iterable[Any]) -> None:
    """Print notices, or warnings as JSON has them."""
    for warning in warnings:
        message = warning["message"] if isinstance(warning, Mapping) else warning.message
        print(f"warning: {with_flags(message)}", file=sys.stderr)


def as_json(value: object, target: Path | None = None) -> None:
    """Write JSON, in ASCII so that it holds no terminal escape."""
    indent = 2 if target is None and sys.stdout.isatty() else None
    write(json.dumps(value, default=_plain, indent=indent).encode() + b"\n", target)


def _plain(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value.tolist()


def cell(value: object) -> str:
    """One value of a table."""
    if isinstance(value, list | tuple):
        return " to ".join(map(cell, value))
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. A wide table runs past the window's edge: a number is never cut short."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown, listed = Table(box=None, pad_edge=False), list(rows)
    for place, heading in enumerate(headings):
        numeric = any(isinstance(row[place], int | float) for row in listed)
        shown.add_column(Text(printable(heading)), justify="right" if numeric else "left")
    for row in listed:
        shown.add_row(*(Text(cell(value)) for value in row))
    Console(width=10**6).print(shown)


def columns(named: Sequence[tuple[str, Any]], target: Path | None) -> None:
    """Write arrays as CSV at full precision. A terminal gets a table instead, if that is short."""
    from conformal_pce.tables.writing import write_csv

    names, arrays = zip(*named, strict=True)
    if target is None and sys.stdout.isatty():
        if len(arrays[0]) <= 1000:
            table(names, zip(*(array.tolist() for array in arrays), strict=True))
            return
        names = tuple(map(printable, names))
    write(write_csv(names, arrays), target)


def write(content: bytes, target: Path | None) -> None:
    """Write a file, or standard output."""
    sys.stdout.flush()
    try:
        # A buffer of our own: with PYTHONUNBUFFERED, a write to a full disk could stop short unnoticed.
        with target.open("wb") if target else open(sys.stdout.fileno(), "wb", closefd=False) as stream:
            stream.write(content)
    except BrokenPipeError:
        raise
    except OSError as error:
        place = target or "standard output"
        raise InputError("unwritable_file", f"Cannot write {place}: {error.strerror}.") from None


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Show a fit's progress, on a terminal only."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    parts = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(
        *parts, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Fitting", total=1.0)
        yield lambda done: bar.update(task, completed=done)
