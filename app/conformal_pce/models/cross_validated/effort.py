"""A rough forecast of the time and memory of a fit in folds, from the shape of its runs."""

from dataclasses import dataclass

from conformal_pce.bayesian.tuning import search_rows
from conformal_pce.common.cores import cores
from conformal_pce.data.dataset import Dataset
from conformal_pce.models.cross_validated.clusters import cluster_outputs
from conformal_pce.models.solvers import Refitting, Size

# What the processes of one fit may hold together. More lets a large table use more cores.
_BYTES = 800e6
_SAMPLE_ROWS = 500


@dataclass(frozen=True)
class Effort:
    """The `seconds` that all the fits take on one core, and how many `processes` can share them."""

    seconds: float
    processes: int

    @classmethod
    def of(cls, dataset: Dataset, refitting: Refitting, fits: int) -> "Effort":
        """Forecast so many fits of these runs."""
        rows, inputs = dataset.x.shape
        _, searched = search_rows(rows, inputs)
        solved = min(rows, 3_000)
        seconds = refitting.seconds(Size(rows=rows, inputs=inputs, searched=searched, solved=solved))
        memory = 20e6 + max(24 * inputs * searched**2, 36 * solved**2)
        sample = dataset.y[:: len(dataset) // _SAMPLE_ROWS + 1]
        clusters = len(cluster_outputs(sample))
        affordable = max(2, int(_BYTES / memory))
        return cls(fits * clusters * seconds, min(fits, affordable))

    @property
    def wait(self) -> float:
        """The seconds that they take on this machine's cores."""
        return self.seconds / min(cores(), self.processes)
