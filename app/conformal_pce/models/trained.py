"""A study with its fits: what the registry stores, and what analyses take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import Notice
from conformal_pce.data.dataset import Dataset, Query
from conformal_pce.data.domain import Domain
from conformal_pce.data.variables import Variables
from conformal_pce.models.accuracy import poor_fit_notices
from conformal_pce.models.bounds import Bounds, ranking
from conformal_pce.models.fit import Fit
from conformal_pce.models.omitted import over_levels
from conformal_pce.models.options import Options
from conformal_pce.models.predictor import flat
from conformal_pce.pce.moments import Moments
from conformal_pce.results import Accuracy, Prediction

_OVERHEAD_BYTES = 50_000
_Predict = Callable[[Query], Prediction]


@dataclass(frozen=True, eq=False)
class Trained:
    """It never changes, and is safe to share between threads.

    There is a fit for each of the dataset's `parts`, and so only one unless results are missing.
    """

    dataset: Dataset
    options: Options
    fits: tuple[Fit, ...]

    @property
    def variables(self) -> Variables:
        """The inputs and outputs."""
        return self.dataset.variables

    @property
    def min_significance(self) -> float:
        """The smallest significance that every output supports."""
        return max(fit.min_significance for fit in self.fits)

    @property
    def fullest(self) -> Fit:
        """The fit with the most rows, which stands for all where a reply has room for one."""
        return max(self.fits, key=lambda fit: len(fit.dataset))

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds once in use."""
        return sum(fit.nbytes for fit in self.fits) + _OVERHEAD_BYTES

    @cached_property
    def by_output(self) -> list[tuple[Fit, int]]:
        """Each output's fit, and its index there."""
        places = {name: (fit, q) for fit in self.fits for q, name in enumerate(fit.variables.outputs)}
        return [places[name] for name in self.variables.outputs]

    @cached_property
    def accuracy(self) -> dict[str, Accuracy]:
        """The error of each output on a new run or, if the runs are grouped, on a new group."""
        pairs = zip(self.variables.outputs, self.by_output, strict=True)
        return {name: fit.accuracy[name] for name, (fit, _) in pairs}

    @cached_property
    def domain(self) -> Domain:
        """The region of all the runs. Each fit judges queries by its own."""
        return self.fits[0].domain if len(self.fits) == 1 else Domain(self.dataset)

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of the runs and the fits. Some are derived here, so that older models get them too."""
        within_groups: dict[str, Accuracy] = {}
        for fit in self.fits:
            if fit.by_group:
                within_groups |= fit.accuracy_by_rows
        derived = [
            *(notice for fit in self.fits for notice in fit.unproven),
            *(notice for fit in self.fits for notice in fit.domain.layout.warnings(over_distributions=False)),
            *poor_fit_notices(self.accuracy, self.options, within_groups),
        ]
        stored = {notice.code for notice in self.dataset.warnings}
        added = {notice.code: notice for notice in derived if notice.code not in stored}
        return (*self.dataset.warnings, *added.values())

    @property
    def moments(self) -> list[Moments]:
        """The variance decomposition of each output."""
        return [fit.moments[q] for fit, q in self.by_output]

    def gradient(self, x: FloatArray) -> FloatArray:
        """Return the (n, Q, N) derivatives of the prediction."""
        return self._side_by_side([fit.gradient(x) for fit in self.fits])

    def share(self, choice: Bounds) -> Bounds:
        """Return what each fit is asked for. A joint band splits the significance evenly (Bonferroni).

        An output with too few rows gets its widest bounds and a warning, unless that goes for all.
        """
        if len(self.fits) == 1:
            return choice
        refusal = ranking(choice.significance, len(self.fullest.dataset), grouped=False).refusal
        if refusal and not (choice.clip or choice.method == "none"):
            raise refusal.error()
        return replace(choice, significance=choice.significance / self._ways(choice), clip=True)

    def predictor(self, choice: Bounds) -> _Predict:
        """Settle a choice of bounds, for one call or for many."""
        share = self.share(choice)
        predictors: list[_Predict] = []
        for fit in self.fits:
            predictor = fit.predictor(share, self._ways(choice))
            spanning = partial(over_levels, predictor, self.dataset)
            predictors.append(spanning if self.variables.optional else predictor)
        return predictors[0] if len(predictors) == 1 else partial(self._merged, choice, predictors)

    def merged_warnings(self, by_fit: Mapping[Fit, Sequence[Notice]]) -> tuple[Notice, ...]:
        """Say each of some fits' warnings once, and name the outputs of one that does not hold for all."""
        concerned: dict[Notice, list[str]] = {}
        for fit, notices in by_fit.items():
            for notice in notices:
                concerned.setdefault(notice, []).extend(fit.variables.outputs)
        return tuple(
            notice if notice.outputs or len(outputs) == len(self.by_output) else notice.about(outputs)
            for notice, outputs in concerned.items()
        )

    def _ways(self, choice: Bounds) -> int:
        """How many fits share the significance."""
        return len(self.fits) if choice.joint else 1

    def _merged(self, choice: Bounds, predictors: Sequence[_Predict], query: Query) -> Prediction:
        by_fit = {fit: predictor(query) for fit, predictor in zip(self.fits, predictors, strict=True)}
        parts = list(by_fit.values())

        def joined(field: str) -> FloatArray:
            return flat(
                self._side_by_side([getattr(part, field).reshape(len(query.x), -1) for part in parts])
            )

        proven = [part.guaranteed_coverage for part in parts if part.guaranteed_coverage is not None]
        if len(proven) < len(parts):
            guarantee = None
        elif choice.joint:
            guarantee = max(0.0, 1 - sum(1 - coverage for coverage in proven))
        else:
            guarantee = min(proven)
        scales = [np.array([part.score_scale]) for part in parts if part.score_scale]
        return replace(
            by_fit[self.fullest],
            outputs=self.variables.outputs,
            prediction=joined("prediction"),
            lower=None if choice.method == "none" else joined("lower"),
            upper=None if choice.method == "none" else joined("upper"),
            significance=choice.significance,
            guaranteed_coverage=guarantee,
            score_scale=tuple(self._side_by_side(scales)[0].tolist()) if scales else None,
            extrapolated=np.unique(np.concatenate([part.extrapolated for part in parts])),
            warnings=self.merged_warnings({fit: part.warnings for fit, part in by_fit.items()}),
        )

    def _side_by_side(self, parts: Sequence[FloatArray]) -> FloatArray:
        """Join the fits' arrays along the axis of the outputs, in the order of the outputs."""
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(self.dataset.output_sets))
        return np.ascontiguousarray(np.concatenate(parts, axis=1)[:, order])
