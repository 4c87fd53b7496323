"""Parity plots and box plots. This is the only module that needs matplotlib."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from conformal_pce.study.trials import METHODS, Cell

_COLOURS = dict(zip(METHODS, ("#e69f00", "#0072b2"), strict=True))
_BAR_WIDTHS = dict(zip(METHODS, (3.0, 1.0), strict=True))
_MOST_SIZES_SHOWN = 4
_DPI = 80


def parity(path: Path, title: str, cells: Sequence[Cell]) -> None:
    """Predictions and bounds against the truth: a row for each degree and significance, M across."""
    groups = _groups(cells)
    columns = min(_MOST_SIZES_SHOWN, len(_sizes(groups[0])))
    width = max(6, 2.7 * columns)
    height = 2.3 * len(groups) + 0.9
    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.subplots(len(groups), columns, squeeze=False)
    for row, group in zip(grid, groups, strict=True):
        sizes = _sizes(group)
        places = np.linspace(0, len(sizes) - 1, columns).round()
        for axes, place in zip(row, places, strict=True):
            size = sizes[int(place)]
            _parity_panel(axes, [cell for cell in group if cell.design.rows == size])
    figure.supxlabel("true value (red crosses lie outside the jackknife+ bounds)", fontsize="medium")
    figure.supylabel("prediction and bounds", fontsize="medium")
    _save(figure, path, title)


def boxes(path: Path, title: str, cells: Sequence[Cell]) -> None:
    """Coverage and mean width over the seeds: a column for each degree and significance."""
    groups = _groups(cells)
    figure = Figure(figsize=(max(7, 3.4 * len(groups)), 5.6), layout="constrained")
    grid = figure.subplots(2, len(groups), sharex="col", squeeze=False)
    for (above, below), group in zip(grid.T, groups, strict=True):
        _box_panel(above, group, "coverage")
        _box_panel(below, group, "width")
        above.axhline(1 - group[0].significance, color="black", linestyle="--", linewidth=0.8)
        above.set_title(_label(group[0]), fontsize="medium")
        below.set_xlabel("training rows M")
    grid[0, 0].set_ylabel("coverage (dashed: 1 - s)")
    grid[1, 0].set_ylabel("mean width")
    _save(figure, path, title)


def _groups(cells: Sequence[Cell]) -> list[list[Cell]]:
    return [list(group) for _, group in groupby(cells, _label)]


def _label(cell: Cell) -> str:
    return f"P = {cell.design.degree}, s = {cell.significance:g}"


def _sizes(cells: Sequence[Cell]) -> list[int]:
    return sorted({cell.design.rows for cell in cells})


def _parity_panel(axes: Axes, cells: Sequence[Cell]) -> None:
    for cell in cells:
        runs = cell.shown
        method = cell.method
        axes.vlines(runs.truth, runs.lower, runs.upper, _COLOURS[method], linewidth=_BAR_WIDTHS[method])
    plus = cells[-1].shown
    missed = (plus.truth < plus.lower) | (plus.truth > plus.upper)
    ends = [plus.truth.min(), plus.truth.max()]
    axes.plot(ends, ends, color="grey", linewidth=0.8)
    axes.plot(plus.truth, plus.prediction, ".", color="black", markersize=3)
    axes.plot(plus.truth[missed], plus.truth[missed], "x", color="red", markersize=5)
    axes.set_title(f"{_label(cells[0])}, M = {cells[0].design.rows}", fontsize="medium")


def _box_panel(axes: Axes, cells: Sequence[Cell], measure: str) -> None:
    sizes = _sizes(cells)
    for method, shift in zip(METHODS, (-0.19, 0.19), strict=True):
        axes.boxplot(
            [getattr(cell, measure) for cell in cells if cell.method == method],
            positions=np.arange(len(sizes)) + shift,
            widths=0.32,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": _COLOURS[method]},
            medianprops={"color": "black"},
            flierprops={"markersize": 2},
        )
    axes.set_xticks(range(len(sizes)), [str(size) for size in sizes], fontsize="small")


def _save(figure: Figure, path: Path, title: str) -> None:
    # The title can be a user's column name, in which $ is not the start of a formula.
    figure.suptitle(title, x=0.01, horizontalalignment="left", parse_math=False)
    handles = [Patch(color=colour, label=method) for method, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="outside upper right", ncols=len(handles), frameon=False)
    figure.savefig(path, dpi=_DPI)
