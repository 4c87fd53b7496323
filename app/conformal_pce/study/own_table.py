"""The reshuffle protocol on a user's table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from conformal_pce.common.limits import Limits
from conformal_pce.data.screening import Runs, screen
from conformal_pce.data.variables import Input
from conformal_pce.errors import InputError
from conformal_pce.pce.indices import count_terms
from conformal_pce.study.experiment import Experiment, reshuffled
from conformal_pce.tables import ReadOptions, read_table, training_columns

_SIZES = 6
# As in the paper's tightest design, which has 220 terms on 250 rows.
_MOST_TERMS_PER_ROW = 0.9


def read_runs(path: Path, options: ReadOptions, output: str | None, ignore: Sequence[str]) -> Runs:
    """Read a file as the service would. Duplicates go now, so that none is both trained and tested on."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError("unreadable_file", f"Cannot read {path}: {error.strerror}.") from None
    table = read_table(data, options, Limits(), "training_rows")
    read = training_columns(table, None, None if output is None else [output], ignore)
    inputs = [Input(name) for name in read.input_names]
    runs = screen(read.x, read.y, inputs, read.output_names, read.output_units, read.rows)
    return replace(runs, notices=read.notices + runs.notices)


def table_experiment(runs: Runs, degrees: Sequence[int], sizes: Sequence[int]) -> Experiment:
    """By default M grows from a quarter to half of the rows, at the two highest degrees to 3 that fit."""
    rows, marginals = len(runs.x), runs.variables.marginals
    sizes = sizes or np.linspace(max(2, rows // 4), max(2, rows // 2), _SIZES).round().astype(int).tolist()
    if not degrees:
        caps, most = [marginal.max_degree for marginal in marginals], _MOST_TERMS_PER_ROW * min(sizes)
        degrees = [degree for degree in (1, 2, 3) if count_terms(caps, degree) <= most][-2:]
    if not degrees:
        raise InputError(
            "too_few_rows",
            f"{min(sizes)} training rows, of {rows} usable runs, are too few for {len(marginals)} inputs. "
            "Train on more with --rows, or leave columns out with --ignore.",
        )
    return reshuffled("table", runs.variables.outputs[0], marginals, runs.x, runs.y[:, 0], degrees, sizes)
