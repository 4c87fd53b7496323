"""One expansion with its error scale. This docstring is the exact formula of every prediction.

A model holds F + 1 fold models: one for each fold, and a last one fitted on all rows. Each is a list of
output components, and each output belongs to exactly one of them. At a point x, a component computes:

1. Angles, for each input n. With t = ln x_n if `logged[n]`, else x_n:

       a_n = clip(phase_n + gain_n * log1p(clip(rate_n * (t - origin_n), -0.8, 1e300)), 0, pi)

2. R function values b_r, in one of four forms.

   Terms (`expansion` is a `Basis`): b_r = prod_n psi_n,indices[r, n](x_n), the distributions' own orthonormal
   polynomials, exactly as in a least-squares model.

   Modes (`expansion` is a `Modes`): b_r = prod_n sum_j shapes[n, indices[r, n], j] cos(j a_n)

   Sections (`expansion` is a `Sections`): b_r = k(a, angles of training row `rows[r]`), where

       k(a, c) = prod_n sum_j product[n, j] cos(j a_n) cos(j c_n)
                 + sum_n sum_j additive[n, j] cos(j a_n) cos(j c_n),        j = 0 .. J

   Matérn sections (`expansion` is a `MaternSections`): the same, with the k of `bayesian.matern`.

3. Latent values z_c = sum_r b_r weights[r, c], and the prediction of the component's q-th output:

       y_q = offsets_q + sum_c z_c loadings[c, q]                       if `ceiling` is None
       y_q = offsets_q + g loadings[0, q],  g = exp(clip(z_0, -300, ceiling))     otherwise

4. A variance. With u = sum_i (sum_{r < A} whitener[i, r] b_r)^2,

       v = noise + u   for terms and modes,        v = noise + max(k(a, a) - u, 0)   for sections

5. The adaptive scale. With p = (a_0, .., a_{N-1}, z_0), each clipped to [least_d, greatest_d],

       e_i = exp(-min(sum_d (stretch_d p_d - sites[i, d])^2, 60))
       h = exp(intercept + power ln v + sum_d trend_d p_d)
           (1 + sum_i e_i totals_i) / (1 + sum_i e_i masses_i)
       s_q = output_scales_q * clip(h * g, 1e-100, 1e100),     with g = 1 if `ceiling` is None

Bounds follow from these. The width w_q is s_q for the adaptive score, output_scales_q for a joint band with
the absolute score, and 1 otherwise. Training row m, in fold f(m), has `scores(band)[m, q]`. At rank k:

    prediction = y_q of the last fold model
    plus:      upper = the k-th smallest over m of  y_q + w_q score[m, q],  y and w from fold model f(m)
               lower = the k-th largest over m of   y_q - w_q score[m, q]
    not plus:  prediction +- w_q * (the k-th smallest over m of score[m, q]),  w from the last fold model

In a joint band, `conformal.joint` puts a floor under w_q. For groups, the order statistics are weighted.
If the model has `conformal.fences`, they limit each of the M values of the adaptive score, except in a
joint band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.local_scale import LocalScale
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.pce.expansion import Expansion, lower_part
from conformal_pce.pce.moments import Moments, sampled_moments

LOWEST_LOG = -300.0
_SAMPLING_WORK = 1e9


@dataclass(frozen=True, kw_only=True)
class Component:
    """The fit of the `outputs` that share one set of functions. The module's docstring names the rest.

    `marginals` are as they were declared, or as its own training rows gave them.
    """

    outputs: IntArray
    marginals: Sequence[Marginal]
    angles: AngleMap
    expansion: Expansion
    weights: FloatArray
    loadings: FloatArray
    offsets: FloatArray
    ceiling: float | None
    whitener: FloatArray
    noise: float
    local_scale: LocalScale
    output_scales: FloatArray

    def evaluate(self, x: FloatArray, adaptive: bool) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) predictions, and the (n,) local scale, which is 1 unless `adaptive`."""
        whitener = self.whitener if adaptive else np.empty((0, 0))
        z, variances = self.expansion.sums(x, self.weights, whitener)
        scale = np.ones(len(x))
        if adaptive:
            points = np.vstack([self.angles(x), z[:, 0]]).T
            scale = self.local_scale(points, self.noise + variances)
        if self.ceiling is not None:
            z = np.exp(np.clip(z, LOWEST_LOG, self.ceiling))
            scale *= z[:, 0] if adaptive else 1.0
        return self.offsets + z @ self.loadings, np.minimum(np.maximum(scale, 1e-100), 1e100)

    def gradient(self, x: FloatArray) -> FloatArray:
        """Return the (n, Q, N) derivatives of the predictions."""
        slopes = self.expansion.gradient(x, self.weights)
        if self.ceiling is not None:
            z = self.expansion.values(x).T @ self.weights
            link_slopes = np.exp(np.clip(z, LOWEST_LOG, self.ceiling)) * (z < self.ceiling)
            slopes *= link_slopes[:, :, None]
        return self.loadings.T @ slopes

    def moments(self, distribution: JointDistribution) -> list[Moments]:
        """Decompose each output's variance."""
        if self.ceiling is not None:
            budget = int(_SAMPLING_WORK / (len(self.expansion) * len(distribution)))
            return sampled_moments(lambda x: self.evaluate(x, False)[0], distribution, budget)
        of_sums = self.expansion.moments(self.weights @ self.loadings, distribution)
        return [
            replace(moments, mean=moments.mean + float(offset))
            for moments, offset in zip(of_sums, self.offsets, strict=True)
        ]

    def choices(self) -> list[dict[str, Any]]:
        """Return, for each output, what the API shows under `chosen`."""
        common: dict[str, Any] = {"transform": "none", "outputs_sharing_fit": len(self.outputs)}
        if self.ceiling is not None:
            common |= {"transform": "log", "log_origin": float(self.offsets[0])}
        descriptions = self.expansion.describe(self.weights @ self.loadings, self.offsets)
        return [description | common for description in descriptions]

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """Return the covariance of the model's error and the variance of a new run, in output scales."""
        covariance = self.expansion.covariance(x, self.whitener)
        _, scales = self.evaluate(x, adaptive=True)
        factors = scales / np.sqrt(self.noise + covariance.diagonal())
        return covariance * np.outer(factors, factors), float(self.noise * np.median(factors**2))

    @property
    def packed_whitener(self) -> FloatArray:
        """The lower part of the whitener, row by row."""
        return np.asarray(self.whitener[lower_part(*self.whitener.shape)])

    def exported(self) -> Iterator[ArrayLike]:
        """Yield its numbers in the order in which the exported evaluators read them."""
        angles = self.angles
        scale = self.local_scale
        yield from (angles.logged, angles.origin, angles.rate, angles.gain, angles.phase)
        yield from (len(self.expansion), *self.expansion.exported())
        yield len(self.loadings), len(self.outputs), self.ceiling is not None, self.ceiling or 0.0
        yield from (self.weights, self.outputs, self.offsets, self.loadings, self.output_scales)
        yield from (self.whitener.shape, self.packed_whitener)
        yield self.noise, scale.intercept, scale.power, len(scale.sites)
        yield from (scale.least, scale.greatest, scale.trend, scale.stretch)
        yield from (scale.sites, scale.totals, scale.masses)


FoldModel = tuple[Component, ...]


def evaluate(fold_model: FoldModel, x: FloatArray, adaptive: bool) -> tuple[FloatArray, FloatArray]:
    """Return a fold model's (n, Q) predictions and scales, which follow the point only if `adaptive`."""
    outputs = sum(len(component.outputs) for component in fold_model)
    predictions, scales = np.empty((2, len(x), outputs))
    # Plain polynomials overflow far enough from the data. The caller sees that in the result.
    with np.errstate(over="ignore", invalid="ignore"):
        for component in fold_model:
            predictions[:, component.outputs], scale = component.evaluate(x, adaptive)
            scales[:, component.outputs] = scale[:, None] * component.output_scales
    return predictions, scales
