"""A model with the runs that it was fitted to: what the registry stores, and what analyses take."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conformal_pce.common.messages import Notice
from conformal_pce.conformal import ranks
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.domain import Domain
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError
from conformal_pce.models.accuracy import accuracy
from conformal_pce.models.base import Band, Model
from conformal_pce.models.bounds import Bounds, level
from conformal_pce.models.options import Options
from conformal_pce.models.predictor import Predictor
from conformal_pce.pce.moments import Moments
from conformal_pce.results import Accuracy

_OVERHEAD_BYTES = 50_000
NOT_EXCHANGEABLE = Notice(
    "guarantee_lost",
    "Some training runs were chosen by looking at an earlier model, so they are not exchangeable with "
    "random queries and no coverage is guaranteed. Check the bounds on fresh random runs with /validate.",
)


@dataclass(frozen=True, eq=False)
class Trained:
    """It never changes, and is safe to share between threads. The dataset's warnings include the fit's."""

    dataset: Dataset
    options: Options
    model: Model

    @property
    def variables(self) -> Variables:
        """The inputs and outputs."""
        return self.dataset.variables

    @property
    def min_significance(self) -> float:
        """The smallest significance that this many rows support."""
        return ranks.least_significance(len(self.dataset), len(self.dataset))

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds once in use."""
        return self.dataset.x.nbytes + self.dataset.y.nbytes + self.model.nbytes + _OVERHEAD_BYTES

    @cached_property
    def accuracy(self) -> dict[str, Accuracy]:
        """The out-of-sample error of each output."""
        return accuracy(self.model.residuals, self.dataset.y, self.variables.outputs)

    @cached_property
    def domain(self) -> Domain:
        """The region in which the runs speak for a query."""
        return Domain(self.variables, self.dataset.x)

    @cached_property
    def moments(self) -> list[Moments]:
        """The variance decomposition of each output."""
        with np.errstate(all="ignore"):
            moments = self.model.moments()
        if not all(np.isfinite([m.mean, m.variance, *m.total]).all() for m in moments):
            message = "The model's variance overflows. Check the distributions and the units."
            raise InputError("overflow", message)
        return moments

    def predictor(self, choice: Bounds) -> Predictor:
        """Settle a choice of bounds, for one call or for many."""
        rows, outputs = self.dataset.y.shape
        score = choice.score or ("adaptive" if self.options.solver == "auto" else "absolute")
        found = level(float(choice.significance), rows, choice.clip or choice.method == "none")
        model, band, guarantee, notices = self.model, None, None, []
        if choice.method != "none":
            model, notices = model.in_folds() if score == "adaptive" else model, list(found.notices)
            plus, joint = choice.method == "jackknife+", choice.joint and outputs > 1
            band = Band(rank=found.rank, plus=plus, adaptive=score == "adaptive", joint=joint)
            if not self.dataset.exchangeable:
                notices.append(NOT_EXCHANGEABLE)
            elif band.plus:
                cost_of_folds = ranks.plus_guarantee(band.rank, rows) - model.guarantee(band.rank)
                guarantee = max(0.0, found.coverage - max(0.0, cost_of_folds))
        return Predictor(
            model=model,
            domain=self.domain,
            band=band,
            outputs=self.variables.outputs,
            choice=replace(choice, score=score),
            guaranteed_coverage=guarantee,
            score_scale=self._score_scale(choice.variance) if score == "normalized" else None,
            notices=tuple(notices),
        )

    def _score_scale(self, variance: str) -> tuple[float, ...]:
        """Scores are divided by this and their quantile multiplied by it, so the bounds never need it."""
        if variance == "sample":
            return tuple(self.dataset.y.std(axis=0, ddof=1).tolist())
        return tuple(max(moments.variance, 0.0) ** 0.5 for moments in self.moments)
