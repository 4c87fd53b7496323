"""The `cpce` command. Commands import what they need when they run, so that `--help` stays quick."""

import inspect
import io
import sys
import warnings
from collections.abc import Callable
from contextvars import copy_context
from functools import wraps
from typing import Annotated, Any

import typer

from conformal_pce.cli import analyses, design_loop, display, operation, questions, registry, study
from conformal_pce.errors import Error

_Command = Callable[..., None]
_PANELS: dict[str, tuple[_Command, ...]] = {
    "Make and manage surrogates": (
        registry.train, registry.list_surrogates, registry.show, registry.data, registry.export,
        registry.import_surrogate, registry.alias, registry.delete,
    ),
    "Use a surrogate": (questions.predict, questions.gradient, questions.validate, questions.compare),
    "Ask design questions": (analyses.statistics, analyses.propagate, analyses.optimize, analyses.infer),
    "Choose runs": (design_loop.design, design_loop.suggest, design_loop.add_runs),
    "Run the service": (operation.serve, operation.worker, operation.backup),
    "Study the method": (study.study,),
}  # fmt: skip
_RENAMED: dict[_Command, str] = {registry.list_surrogates: "list", registry.import_surrogate: "import"}
_Notes = Annotated[bool, typer.Option("--notes", help="Print the notes in full, after the cautions.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        display.say(f"cpce {version('conformal-pce')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Declare the options that come before a command."""


def _with_notes(command: _Command) -> _Command:
    """Give a command the flag --notes, and let `display` know of it. The service's own have no context."""
    signature = inspect.signature(command)
    if "context" not in signature.parameters:
        return command

    @wraps(command)
    def run(context: typer.Context, notes: bool, **arguments: Any) -> None:
        display.running.set(context)
        command(context, **arguments)

    flag = inspect.Parameter("notes", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Notes)
    vars(run)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), flag])
    return run


def _run(app: typer.Typer) -> None:
    try:
        app()
    except Error as error:
        sys.exit(display.refusal(error))


def main() -> None:
    """Run the command line. An error of ours is one line on standard error, and exit code 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # On Windows a pipe has the local code page, which lacks most of the letters that a name may hold.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: display.caution(str(message))
    app = typer.Typer(
        help="Polynomial chaos surrogates with conformal prediction bounds.",
        epilog="Commands that use a server read its address from CPCE_URL, and its key from CPCE_API_KEY.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for panel, commands in _PANELS.items():
        for command in commands:
            app.command(_RENAMED.get(command), rich_help_panel=panel)(_with_notes(command))
    copy_context().run(_run, app)
