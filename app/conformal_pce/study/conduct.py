"""Runs experiments in a terminal, and writes each one's files as soon as it ends."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from conformal_pce.errors import InputError
from conformal_pce.study import report, trials
from conformal_pce.study.experiment import Experiment

_NO_PLOTS = (
    "There will be no plots, because matplotlib is not installed. "
    "To get them, run `pip install matplotlib`, or install conformal-pce with its `plot` extra."
)


def conduct(experiments: Sequence[Experiment], seeds: int, folder: Path) -> None:
    """Tables go to standard output. Progress and remarks go to standard error."""
    results = Console()
    remarks = Console(stderr=True, markup=False, highlight=False)
    # Find out now, not after minutes of work.
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    can_plot = find_spec("matplotlib") is not None
    if not can_plot:
        remarks.print(_NO_PLOTS, soft_wrap=True)
    for experiment in experiments:
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=remarks) as bar:
            task = bar.add_task(experiment.name, total=seeds)
            cells = trials.run(experiment, seeds, partial(bar.advance, task))
        results.print(report.table(experiment.title, cells))
        with _writing(folder):
            _save(experiment, cells, folder, can_plot)
    remarks.print(f"The results are in {folder}", soft_wrap=True)


def _save(experiment: Experiment, cells: Sequence[trials.Cell], folder: Path, can_plot: bool) -> None:
    report.write_summary(folder / f"{experiment.name}-summary.csv", cells)
    report.write_trials(folder / f"{experiment.name}-trials.csv", cells)
    if can_plot:
        from conformal_pce.study import plots

        plots.parity(folder / f"{experiment.name}-parity.png", experiment.title, cells)
        plots.boxes(folder / f"{experiment.name}-boxes.png", experiment.title, cells)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"Cannot write to {folder}: {error.strerror}. Choose another --folder."
        raise InputError("unwritable_folder", message) from None
