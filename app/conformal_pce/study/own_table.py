"""The reshuffle protocol on a user's table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from conformal_pce.common.files import read_file
from conformal_pce.common.limits import Limits
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.screening import screen
from conformal_pce.data.variables import Output
from conformal_pce.errors import InputError
from conformal_pce.pce.indices import count_terms
from conformal_pce.study.experiment import Experiment, reshuffled
from conformal_pce.tables.formats import read_table
from conformal_pce.tables.options import ReadOptions
from conformal_pce.tables.roles import training_runs
from conformal_pce.tables.roles.request import Roles

_SIZES = 6
# As in the paper's tightest design, which has 220 terms on 250 rows.
_MOST_TERMS_PER_ROW = 0.9


def read_runs(path: Path, options: ReadOptions, output: str | None, ignore: Sequence[str]) -> Dataset:
    """Read a file as the service would. Duplicates go now, so that none is both trained and tested on."""
    limits = Limits.for_library()
    table = read_table(read_file(path), options, limits, "training_rows")
    roles = Roles(outputs=None if output is None else [Output(output)], ignore=ignore)
    return screen(training_runs(table, roles), limits)


def table_experiment(runs: Dataset, degrees: Sequence[int], sizes: Sequence[int]) -> Experiment:
    """By default M grows from a quarter to half of the rows, at the two highest degrees to 3 that fit."""
    # The runs that have a result in the first output.
    runs = runs.parts[0]
    rows = len(runs)
    variables = runs.variables
    marginals = variables.marginals
    if not sizes:
        quarter = max(2, rows // 4)
        half = max(2, rows // 2)
        sizes = np.linspace(quarter, half, _SIZES).round().astype(int).tolist()
    if not degrees:
        caps = [marginal.max_degree for marginal in marginals]
        most_terms = _MOST_TERMS_PER_ROW * min(sizes)
        contrasts = dict.fromkeys(variables.categories, 1)
        fitting = [
            degree for degree in (1, 2, 3) if count_terms(caps, degree, contrasts=contrasts) <= most_terms
        ]
        degrees = fitting[-2:]
    if not degrees:
        raise InputError(
            "too_few_rows",
            f"{min(sizes)} training rows, of {rows} usable runs, are too few for {len(marginals)} inputs. "
            "Train on more with --rows, or leave columns out with --ignore.",
        )
    x = variables.distribution.named(runs.x)
    return reshuffled("table", variables.outputs[0], marginals, x, runs.y[:, 0], degrees, sizes)
