"""A model with the runs that it was fitted to, which all have every one of its outputs."""

from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import Notice
from conformal_pce.conformal import folds, ranks
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.domain import Domain
from conformal_pce.data.variables import Variables
from conformal_pce.errors import InputError
from conformal_pce.models.accuracy import accuracy, held_out_errors
from conformal_pce.models.base import Band, Model
from conformal_pce.models.bounds import Bounds, Ranking, ranking
from conformal_pce.models.options import Options
from conformal_pce.models.predictor import Calibration, Predictor
from conformal_pce.models.result_ranges import ResultRanges
from conformal_pce.pce.moments import Moments, sampled_moments
from conformal_pce.results import Accuracy

# Points at which a model is evaluated, if a physical range leaves its statistics no closed form.
_SAMPLES = 300_000
_NOT_EXCHANGEABLE = Notice(
    "guarantee_lost",
    "Some training runs were not drawn at random, as when an optimiser or an earlier model chose them. "
    "They are not exchangeable with random queries, so they can flatter Q² and no coverage is guaranteed. "
    "Check the bounds on fresh random runs with /validate. If added runs were random, send them with "
    "`exchangeable` set to true.",
)


@dataclass(frozen=True, eq=False)
class Fit:
    """It never changes, and is safe to share between threads.

    `model` is calibrated by leaving out rows. If the runs are grouped, `by_group` is the same fit calibrated
    by leaving out groups, which serves every query that is not part of a training group.
    """

    dataset: Dataset
    options: Options
    model: Model
    by_group: Model | None = None

    @property
    def models(self) -> list[Model]:
        """The calibration by rows, and then that by groups if there is one."""
        return [self.model, self.by_group] if self.by_group else [self.model]

    @property
    def variables(self) -> Variables:
        """The inputs and outputs."""
        return self.dataset.variables

    @property
    def min_significance(self) -> float:
        """The smallest significance that this many rows, or else groups, support."""
        count = len(self.dataset.groups or self.dataset)
        return ranks.least_significance(count, count)

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds once in use."""
        models = sum(model.nbytes for model in self.models)
        return self.dataset.x.nbytes + self.dataset.y.nbytes + models

    @cached_property
    def accuracy(self) -> dict[str, Accuracy]:
        """The error of each output on a new run or, if the runs are grouped, on a new group."""
        return self._accuracy(self.models[-1])

    @cached_property
    def accuracy_by_rows(self) -> dict[str, Accuracy]:
        """The error of each output on a new run, which may be one of a known group."""
        return self._accuracy(self.model)

    @cached_property
    def domain(self) -> Domain:
        """The region in which the runs speak for a query."""
        return Domain(self.dataset)

    @property
    def unproven(self) -> list[Notice]:
        """The reasons, if there are any, why no query at all has a guarantee."""
        crowded = self.domain.layout.unproven
        return crowded if self.dataset.exchangeable else [_NOT_EXCHANGEABLE, *crowded]

    @cached_property
    def moments(self) -> list[Moments]:
        """The variance decomposition of each output."""
        with np.errstate(all="ignore"):
            moments = self._within_ranges(self.model.moments())
        overflowing = [
            name
            for name, of_output in zip(self.variables.outputs, moments, strict=True)
            if not np.isfinite([of_output.mean, of_output.variance, *of_output.total]).all()
        ]
        if overflowing:
            message = "The model's variance overflows. Check the distributions and the units."
            raise InputError("overflow", message, outputs=overflowing)
        return moments

    def predictor(self, choice: Bounds, ways: int = 1) -> Predictor:
        """Settle a choice of bounds, for one call or many. `ways` fits share the request's significance."""
        choice = replace(choice, score=choice.score or self.options.solver_record.default_score)
        return Predictor(
            calibrations=[self._calibration(model, choice, ways) for model in self.models],
            domain=self.domain,
            results=self._result_ranges,
            variables=self.variables,
            choice=choice,
            score_scale=self._score_scale(choice.variance) if choice.score == "normalized" else None,
        )

    def gradient(self, x: FloatArray) -> FloatArray:
        """Return the (n, Q, N) derivatives of the prediction. It is flat at the end of a physical range."""
        slopes = self.model.gradient(x)
        slopes[:, :, list(self.variables.categories)] = 0.0
        if self.variables.range_ends is not None:
            lower, upper = self.variables.range_ends
            centres = self.model.predict(x)
            slopes[(centres <= lower) | (centres >= upper)] = 0.0
        return slopes

    @cached_property
    def _result_ranges(self) -> ResultRanges:
        return ResultRanges(self.dataset.y, self.variables, range(len(self.variables.outputs)))

    def _accuracy(self, model: Model) -> dict[str, Accuracy]:
        errors = held_out_errors(model, self.dataset)
        return accuracy(errors, self.dataset.y, self.variables.outputs, model.groups)

    def _calibration(self, model: Model, choice: Bounds, ways: int) -> Calibration:
        groups = model.groups
        count = len(groups or self.dataset)
        ranked = ranking(choice.significance, count, groups is not None, ways)
        if choice.method == "none":
            return Calibration(model)
        # Groups that the caller never mentioned must not cost a refusal.
        clips = choice.clip or (groups and groups.detected)
        refusal = None if clips else ranked.refusal
        if refusal and groups is None:
            raise refusal.error()
        band = Band(
            rank=ranked.rank,
            plus=choice.method == "jackknife+",
            adaptive=choice.score == "adaptive",
            joint=choice.joint and self.dataset.y.shape[1] > 1,
        )
        if band.adaptive:
            model = model.in_folds()
        guarantee = _guarantee(model, ranked, count) if band.plus and not self.unproven else None
        return Calibration(model, band, guarantee, (*ranked.notices, *self.unproven), refusal)

    def _within_ranges(self, moments: list[Moments]) -> list[Moments]:
        """Sample the outputs that pass an end of their physical range, since predictions stop there."""
        if self.variables.range_ends is None:
            return moments
        lower, upper = self.variables.range_ends
        distribution = self.variables.distribution
        probes = self.model.predict(distribution.sample(4_096, np.random.default_rng(0), "sobol"))
        passing = np.flatnonzero(((probes < lower) | (probes > upper)).any(axis=0))
        if not len(passing):
            return moments

        def predict(x: FloatArray) -> FloatArray:
            return self.variables.clip(self.model.predict(x))[:, passing]

        budget = min(_SAMPLES, 50 * _SAMPLES // probes.shape[1])
        sampled = dict(zip(passing.tolist(), sampled_moments(predict, distribution, budget), strict=True))
        return [sampled.get(q, exact) for q, exact in enumerate(moments)]

    def _score_scale(self, variance: str) -> tuple[float, ...]:
        """Scores are divided by this and their quantile multiplied by it, so the bounds never need it."""
        if variance == "sample":
            return tuple(self.dataset.y.std(axis=0, ddof=1).tolist())
        return tuple(max(moments.variance, 0.0) ** 0.5 for moments in self.moments)


def _guarantee(model: Model, ranked: Ranking, count: int) -> float:
    """The coverage proven for jackknife+ among `count` rows or groups, less what the model's folds cost."""
    cost_of_folds = ranks.plus_guarantee(ranked.rank, count) - folds.guarantee(model.fold_sizes, ranked.rank)
    # With one row or group to a fold, the two differ by rounding alone.
    if cost_of_folds <= 1e-12:
        return ranked.coverage
    return max(0.0, ranked.coverage - cost_of_folds)
