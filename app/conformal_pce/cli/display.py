"""What commands print. Results go to standard output, and warnings and progress to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import typer

from conformal_pce.cli import flags
from conformal_pce.errors import Error, InputError

running: ContextVar[typer.Context] = ContextVar("running")
"""The command that is running, whose flags the advice names."""


def printable(text: str) -> str:
    """Spell out whatever a terminal would obey instead of showing."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    """Print one line of a result."""
    print(printable(text))


def warn(warnings: Iterable[Any], notes_command: str | None = None) -> None:
    """Print the cautions among notices, or among warnings as JSON has them, and then a line for the notes.

    `notes_command` shows those notes in full, for a command that cannot simply be run again.
    """
    from conformal_pce.client.documents import notices

    context = running.get()
    listed = [notices([warning])[0] if isinstance(warning, Mapping) else warning for warning in warnings]
    cautions = [notice for notice in listed if notice.severity != "note"]
    notes = [notice for notice in listed if notice.severity == "note"]
    unfolded = context.params["notes"]
    for notice in cautions + notes if unfolded else cautions:
        label = "note" if notice.severity == "note" else "warning"
        _aside(f"{label}: {notice.message}")
        for hint in flags.for_warning(notice.code, notice.remedy, context):
            _aside(f"  {hint}")
    if notes and not unfolded:
        count = "1 note" if len(notes) == 1 else f"{len(notes)} notes"
        codes = ", ".join(dict.fromkeys(note.code for note in notes))
        way = f"run: {notes_command}" if notes_command else "add --notes."
        _aside(f"{count} ({codes}). To read {'it' if len(notes) == 1 else 'them'}, {way}")


def caution(message: str) -> None:
    """Print a warning that has no code."""
    _aside(f"warning: {message}")


def refusal(error: Error) -> str:
    """Return the one line for an error."""
    context = running.get(None)
    hints = flags.for_error(error, context) if context else []
    return printable(" ".join([f"cpce: {error}", *hints]))


def _aside(line: str) -> None:
    # Where both streams go to one file, the answer must still come first.
    sys.stdout.flush()
    print(printable(line), file=sys.stderr)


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
    if value is None:
        return "-"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. A wide table runs past the window's edge: a number is never cut short."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(box=None, pad_edge=False)
    listed = list(rows)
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
