"""Every run that was attempted, in order: its outcome, its fidelity, and whether it calibrates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.distributions.marginal import LARGEST


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """`failed`, `calibrates` and `fidelity` have an entry for each attempted run.

    The runs that did not fail are the rows of a dataset, in order. A run `calibrates` if it was drawn at
    random. `fidelity` is 0 for the runs whose results are predicted, and no others calibrate.

    `failed_x` has the inputs of the failed runs. They are NaN where they could not be read, and may lie
    outside their distributions. For an input with levels that only failed runs had, `levels` has the
    surrogate's followed by those. With `lost_failures`, there were further failures, which a release that
    kept none has dropped.
    """

    failed: BoolArray
    calibrates: BoolArray
    fidelity: IntArray
    failed_x: FloatArray
    levels: Mapping[int, Categorical] = field(default_factory=dict)
    lost_failures: bool = False

    @classmethod
    def of(cls, x: FloatArray, calibrates: bool) -> "History":
        """Return the history of runs at these points that all finished, at one fidelity."""
        return cls(
            failed=np.zeros(len(x), dtype=bool),
            calibrates=np.full(len(x), calibrates),
            fidelity=np.zeros(len(x), dtype=np.int64),
            failed_x=np.empty((0, x.shape[1])),
        )

    def __len__(self) -> int:
        return len(self.failed)

    @cached_property
    def finished(self) -> IntArray:
        """The index of each of the dataset's rows among the attempted runs."""
        return np.flatnonzero(~self.failed)

    def points(self, x: FloatArray) -> FloatArray:
        """Return the inputs of every attempted run, given those of the runs that finished."""
        points = np.empty((len(self), x.shape[1]))
        points[self.finished] = x
        points[self.failed] = self.failed_x
        return points

    def take(self, runs: IntArray) -> "History":
        """Return the history of these attempted runs alone."""
        failed = self.failed[runs]
        rows_of_failed_x = np.cumsum(self.failed)[runs[failed]] - 1
        return replace(
            self,
            failed=failed,
            calibrates=self.calibrates[runs],
            fidelity=self.fidelity[runs],
            failed_x=self.failed_x[rows_of_failed_x],
        )

    def with_failures(self, failed: BoolArray, points: FloatArray) -> "History":
        """Return the same runs with these outcomes. `points` has the inputs of all of them."""
        failed_x = points[failed]
        readable = np.abs(failed_x) <= LARGEST
        return replace(self, failed=failed, failed_x=np.where(readable, failed_x, np.nan))

    def followed_by(self, later: "History") -> "History":
        """Return these runs and then the `later` ones, which number their levels alike."""
        return replace(
            self,
            failed=np.concatenate([self.failed, later.failed]),
            calibrates=np.concatenate([self.calibrates, later.calibrates]),
            fidelity=np.concatenate([self.fidelity, later.fidelity]),
            failed_x=np.vstack([self.failed_x, later.failed_x]),
        )
