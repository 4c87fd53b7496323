"""A rough forecast of the time and memory of a fit in folds, from the shape of its runs."""

from dataclasses import dataclass

from conformal_pce.bayesian.tuning import search_rows
from conformal_pce.common.cores import cores
from conformal_pce.data.dataset import Dataset
from conformal_pce.models.cross_validated.clusters import cluster_outputs

# What the processes of one fit may hold together. More lets a large table use more cores.
_BYTES = 800e6
_SAMPLE_ROWS = 500


@dataclass(frozen=True)
class Effort:
    """The `seconds` that all the fits take on one core, and how many `processes` can share them."""

    seconds: float
    processes: int

    @classmethod
    def of(cls, dataset: Dataset, bayesian: bool, fits: int) -> "Effort":
        """For `auto` on 300 to 2,000 runs this is over twice what a fast core took. `lars` is a guess."""
        rows, inputs = dataset.x.shape
        searched, solved = search_rows(rows, inputs)[1], min(rows, 3_000)
        if bayesian:
            seconds = 0.08 + 4e-7 * (inputs + 4) * searched**2 + 2e-10 * solved**3 + 4e-4 * rows
        else:
            seconds = 0.1 + 1e-3 * min(rows, 2_000) + 4e-5 * rows
        memory = 20e6 + max(24 * inputs * searched**2, 36 * solved**2)
        clusters = len(cluster_outputs(dataset.y[:: len(dataset) // _SAMPLE_ROWS + 1]))
        return cls(fits * clusters * seconds, min(fits, max(2, int(_BYTES / memory))))

    @property
    def wait(self) -> float:
        """The seconds that they take on this machine's cores."""
        return self.seconds / min(cores(), self.processes)
