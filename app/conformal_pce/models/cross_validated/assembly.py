"""Turn a solver's solution into a component: learn its error scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from conformal_pce.bayesian.warping import AngleMap, Box
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.lazy import cached_property
from conformal_pce.conformal.local_scale import LocalScale, ScalePrior, fit_local_scale
from conformal_pce.distributions import Marginal
from conformal_pce.models.cross_validated.clusters import Cluster
from conformal_pce.models.cross_validated.component import Component
from conformal_pce.models.cross_validated.probes import draw_probes
from conformal_pce.pce.solution import Solution

# The local scale is smooth, so more rows than this would cost time and teach it little.
_SCALE_ROWS = 4_000
# More probes find a smaller region in which a model swings, and take longer.
_PROBES = 4_096
_TINY = 1e-200
# The deviation of the power of the variance, for one that is in doubt.
_IN_DOUBT = 0.25
# A process's variance varies more than its errors do, so the power is below a half. Its leave-one-out errors
# have been tuned on, and show trends that are not there. Tuned on 40 functions and tables of 20 to 300 runs.
BAYESIAN_SCALE = ScalePrior(
    power=0.43,
    power_deviation=0.01,
    trend_deviations=(0.02, 0.03),
    heavy_tails=0.3,
    most_sites=128,
    neighbourhoods=(1.0, 0.5, 2.0),
    prediction_weights=(1.0, 1 / 3, 3.0),
)


def polynomial_scale(solution: Solution) -> ScalePrior:
    """A stored `ols` model fits its adaptive folds once loaded, so a change here would move its bounds."""
    return ScalePrior(
        power=0.5,
        power_deviation=_IN_DOUBT if solution.in_doubt else 0.01,
        trend_deviations=(0.05, 0.12),
        heavy_tails=0.5,
    )


@dataclass(frozen=True)
class Training:
    """The training `rows` of one fold model, in random order, with their points and results.

    The model of the `whole` table also guides new runs. The others only give bounds. `groups` counts
    those of grouped rows.
    """

    rows: IntArray
    x: FloatArray
    y: FloatArray
    marginals: Sequence[Marginal]
    whole: bool
    groups: int | None

    @cached_property
    def box(self) -> Box:
        """The range of the points."""
        return Box.around(self.x, self.marginals)

    @cached_property
    def probes(self) -> FloatArray:
        """Points like those that will be asked for, which have no results."""
        return draw_probes(self.x, self.marginals, _PROBES)

    @cached_property
    def even_angles(self) -> AngleMap:
        """A map that spreads the points evenly, for a solver that learns none."""
        right_angles = np.full(len(self.marginals), np.pi / 2)
        return self.box.angles(self.box.even_warps(self.x), right_angles)


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A solution for the latent columns `z`, with y = offsets + (e^z if `logged` else z) @ loadings."""

    cluster: Cluster
    solution: Solution
    z: FloatArray
    loadings: FloatArray
    offsets: FloatArray
    angles: AngleMap
    scale_prior: ScalePrior
    ceiling: float | None = None

    @property
    def logged(self) -> bool:
        """Whether z is a logarithm, which then has a `ceiling`."""
        return self.ceiling is not None

    def predict(self, x: FloatArray) -> FloatArray:
        """Return the outputs at these points."""
        z, _ = self.solution.expansion.sums(x, self.solution.weights, np.empty((0, 0)))
        linked = z if self.ceiling is None else np.exp(np.minimum(z, self.ceiling))
        return np.asarray(self.offsets + linked @ self.loadings[: z.shape[1]])

    def errors(self) -> FloatArray:
        """Return the leave-one-out errors of the outputs, in their own units."""
        errors = self.solution.errors
        z = self.z[: len(errors)]
        if self.ceiling is not None:
            errors = np.exp(z) - np.exp(np.minimum(z - errors, self.ceiling))
        return errors @ self.loadings

    def trimmed(self) -> "Draft":
        """Drop the latent columns that are pure noise, or too small to matter beside the error."""
        if self.z.shape[1] == 1:
            return self
        errors = self.solution.errors
        z = self.z[: len(errors)]
        standard = self.loadings / np.maximum(self.cluster.spreads, _TINY)
        signal = np.maximum((z**2).sum(axis=0) - (errors**2).sum(axis=0), 0.0)
        # What each output would lose if the columns from each one on were dropped.
        lost = np.cumsum((signal[:, None] * standard**2)[::-1], axis=0)[::-1]
        squared_errors = ((errors @ standard) ** 2).sum(axis=0)
        matters = (lost > 0.01 * squared_errors).any(axis=1)
        count = max(1, np.count_nonzero(matters))
        solution = replace(
            self.solution,
            weights=self.solution.weights[:, :count],
            errors=np.hstack([errors[:, :count], z[:, count:]]),
        )
        return replace(self, solution=solution)


def assemble(training: Training, draft: Draft) -> Component:
    """Build the component."""
    solution = draft.solution
    errors = np.abs(draft.errors())
    output_scales = _output_scales(draft.cluster, errors.mean(axis=0))
    weights = np.ascontiguousarray(solution.weights)
    return Component(
        outputs=draft.cluster.outputs,
        marginals=training.marginals,
        angles=draft.angles,
        expansion=solution.expansion,
        weights=weights,
        loadings=np.ascontiguousarray(draft.loadings[: weights.shape[1]]),
        offsets=draft.offsets,
        ceiling=draft.ceiling,
        whitener=solution.whitener,
        noise=solution.noise,
        local_scale=_local_scale(training, draft, errors, output_scales),
        output_scales=output_scales,
    )


def _local_scale(
    training: Training, draft: Draft, errors: FloatArray, output_scales: FloatArray
) -> LocalScale:
    """Learn where the absolute `errors` are large. Those of a logged output are judged in its logarithm."""
    solution = draft.solution
    if draft.logged:
        sizes = np.abs(solution.errors[:, 0])
    else:
        sizes = np.sqrt(((errors / output_scales) ** 2).mean(axis=1))
    used = slice(0, min(_SCALE_ROWS, len(sizes)))
    angles = draft.angles(training.x[used])
    left_out_predictions = draft.z[used, 0] - solution.errors[used, 0]
    points = np.vstack([angles, left_out_predictions]).T
    relevance = solution.expansion.relevance(solution.weights, angles)
    scale = fit_local_scale(points, relevance, sizes[used], solution.variances[used], draft.scale_prior)
    if not draft.logged:
        return scale
    to_output_scales = float(np.log(abs(draft.loadings[0, 0]) / output_scales[0]))
    return replace(scale, intercept=scale.intercept + to_output_scales)


def _output_scales(cluster: Cluster, typical: FloatArray) -> FloatArray:
    """A typical error of each output. It is positive even if the fit is exact, since scores divide by it."""
    size = np.abs(cluster.y).max(axis=0)
    of_varying = np.maximum(typical, np.finfo(float).eps * size)
    of_constant = np.where(size > 0, size, 1.0)
    return np.maximum(np.where(cluster.spreads > 0, of_varying, of_constant), _TINY)
