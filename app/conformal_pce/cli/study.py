"""`cpce study`: the paper's experiments, or its reshuffle protocol on a table."""

from pathlib import Path
from typing import Annotated, Any

import typer

from conformal_pce.cli import arguments, display

_TEST_POINTS = 10_000
_NAMES = "meromorphic, otl, piston, wing-weight, heat-sink or magnet. All six by default."


def _for_a_table(text: str, **limits: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="With --table", show_default=False, **limits)


def study(
    context: typer.Context,
    experiments: Annotated[list[str] | None, typer.Argument(help=_NAMES, show_default=False)] = None,
    table: Annotated[Path | None, typer.Option(help="Reshuffle the runs in this file instead.")] = None,
    seeds: Annotated[int, typer.Option(min=2, max=10**6, help="Repetitions of each design.")] = 100,
    test_points: Annotated[
        int | None, typer.Option(min=1, max=10**6, help="For the four functions. 10,000 by default.")
    ] = None,
    folder: Annotated[Path, typer.Option(help="Where the CSV files and plots go.")] = Path("study-results"),
    output: Annotated[str | None, _for_a_table("The column of results. The last by default.")] = None,
    ignore: Annotated[list[str] | None, _for_a_table("A column to leave out. Repeatable.")] = None,
    degree: Annotated[list[int] | None, _for_a_table("A total degree. Repeatable.", min=0)] = None,
    rows: Annotated[list[int] | None, _for_a_table("A number of training rows. Repeatable.", min=2)] = None,
    delimiter: Annotated[str | None, _for_a_table("comma, semicolon, tab, pipe or whitespace.")] = None,
    decimal: Annotated[str | None, _for_a_table("point or comma.")] = None,
    encoding: Annotated[str | None, _for_a_table("The text encoding.")] = None,
    sheet: Annotated[str | None, _for_a_table("The sheet of a workbook.")] = None,
    header: Annotated[int | None, _for_a_table("The line of the names, or 0 for none.")] = None,
) -> None:
    """Measure the coverage and width of jackknife and jackknife+ bounds over many seeds."""
    from conformal_pce.common.options import FileOptions
    from conformal_pce.study import conduct, own_table, paper
    from conformal_pce.tables.options import ReadOptions

    reading = ReadOptions(**arguments.stated(context, FileOptions.__annotations__))
    if table is None:
        if output or ignore or degree or rows or reading != ReadOptions():
            message = (
                "The paper's experiments are fixed. Options about columns, degrees and rows need --table."
            )
            raise arguments.UsageError("invalid_option", message)
        chosen = paper.experiments(experiments or [], test_points or _TEST_POINTS)
    else:
        if experiments or test_points:
            message = "A table is tested on its own rows. Leave out experiment names and --test-points."
            raise arguments.UsageError("invalid_option", message)
        runs = own_table.read_runs(table, reading, output, ignore or [])
        # A study takes minutes, and what is said of its table may be a reason to stop it.
        display.warn(runs.warnings)
        chosen = [own_table.table_experiment(runs, degree or [], rows or [])]
    conduct.conduct(chosen, seeds, folder)
