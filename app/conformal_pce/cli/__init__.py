"""The `cpce` command. Commands import what they need when they run, so that `--help` stays quick."""

import sys

import typer

from conformal_pce.cli import operation
from conformal_pce.errors import Error


def main() -> None:
    """Run the command line. An error of ours is one line on standard error, and exit code 1."""
    app = typer.Typer(
        help="Polynomial chaos surrogates with conformal prediction bounds.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in (operation.serve, operation.worker, operation.backup):
        app.command(rich_help_panel="Run the service")(command)
    try:
        app()
    except Error as error:
        sys.exit(f"cpce: {error}")
