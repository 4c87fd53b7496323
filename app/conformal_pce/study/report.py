"""An experiment's results as a table for the terminal, and as CSV files."""

import csv
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from conformal_pce.common.arrays import FloatArray
from conformal_pce.study.trials import METHODS, Cell

_KEYS = ("degree", "rows", "significance", "method", "clipped")


def table(title: str, cells: Sequence[Cell]) -> Table:
    """Mean coverage and width over the seeds, with the methods side by side."""
    caption = f"Means over {len(cells[0].coverage)} seeds."
    if any(cell.clipped for cell in cells):
        caption += " * Too few rows for s: the rank is clipped."
    shown = Table(title=Text(title), caption=caption, box=box.SIMPLE_HEAD)
    measures = [f"{method}\n{measure}" for measure in ("coverage", "width") for method in METHODS]
    for heading in ("s", "P", "M", *measures):
        shown.add_column(heading, justify="right")
    for (significance, design), group in groupby(cells, lambda cell: (cell.significance, cell.design)):
        pair = list(group)
        shown.add_row(
            f"{significance:g}",
            str(design.degree),
            f"{'*' if pair[0].clipped else ''}{design.rows}",
            *(f"{cell.coverage.mean():.3f}" for cell in pair),
            *(f"{cell.width.mean():.4g}" for cell in pair),
        )
    return shown


def write_summary(path: Path, cells: Sequence[Cell]) -> None:
    """One line for each cell: the means over the seeds, and their standard errors."""
    rows = ([*_key(cell), *_mean_and_error(cell.coverage), *_mean_and_error(cell.width)] for cell in cells)
    _write(path, [*_KEYS, "coverage", "coverage_error", "width", "width_error"], rows)


def write_trials(path: Path, cells: Sequence[Cell]) -> None:
    """One line for each cell and seed."""
    rows = (
        [*_key(cell), seed, coverage, width]
        for cell in cells
        for seed, (coverage, width) in enumerate(zip(cell.coverage, cell.width, strict=True))
    )
    _write(path, [*_KEYS, "seed", "coverage", "width"], rows)


def _key(cell: Cell) -> list[object]:
    return [cell.design.degree, cell.design.rows, cell.significance, cell.method, int(cell.clipped)]


def _mean_and_error(values: FloatArray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)


def _write(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([headings, *rows])
