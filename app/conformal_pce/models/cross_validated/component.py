"""One expansion with its error scale. This docstring is the exact formula of every prediction.

A model has F + 1 members: one for each fold, and a last one fitted on all rows. A member is a list of
parts, and each output belongs to exactly one part of each member. At a point x, a part computes:

1. Angles, for each input n. With t = ln x_n if `logged[n]`, else x_n:

       a_n = clip(phase_n + gain_n * log1p(clip(rate_n * (t - origin_n), -0.8, 1e300)), 0, pi)

2. R function values b_r, in one of three forms.

   Terms (`functions` is a `Basis`): b_r = prod_n psi_n,indices[r, n](x_n), the distributions' own orthonormal
   polynomials, exactly as in a least-squares model.

   Modes (`functions` is a `Modes`): b_r = prod_n sum_j shapes[n, indices[r, n], j] cos(j a_n)

   Sections (`functions` is a `Sections`): b_r = k(a, angles of training row `rows[r]`), where

       k(a, c) = prod_n sum_j product[n, j] cos(j a_n) cos(j c_n)
                 + sum_n sum_j additive[n, j] cos(j a_n) cos(j c_n),        j = 0 .. J

3. Latent values z_c = sum_r b_r weights[r, c], and the prediction of the part's q-th output:

       y_q = offsets_q + sum_c z_c loadings[c, q]                       if `ceiling` is None
       y_q = offsets_q + g loadings[0, q],  g = exp(clip(z_0, -300, ceiling))     otherwise

4. A variance. With u = sum_{i < A} (sum_{r <= i} whitener[i, r] b_r)^2,

       v = noise + u   for terms and modes,        v = noise + max(k(a, a) - u, 0)   for sections

5. The adaptive scale. With p = (a_0, .., a_{N-1}, z_0), each clipped to [least_d, greatest_d],

       e_i = exp(-min(sum_d (stretch_d p_d - sites[i, d])^2, 60))
       h = exp(level + power ln v + sum_d trend_d p_d) (1 + sum_i e_i totals_i) / (1 + sum_i e_i masses_i)
       s_q = units_q * clip(h * g, 1e-100, 1e100),     with g = 1 if `ceiling` is None

Bounds follow from these. The width w_q is s_q for the adaptive score, units_q for a joint band with the
absolute score, and 1 otherwise. Training row m, in fold f(m), has `scores(band)[m, q]`. At rank k:

    prediction = y_q of the last member
    plus:      upper = the k-th smallest over m of  y_q + w_q score[m, q],  y and w from member f(m)
               lower = the k-th largest over m of   y_q - w_q score[m, q]
    not plus:  prediction +- w_q * (the k-th smallest over m of score[m, q]),  w from the last member
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from conformal_pce.bayesian.kernel import Sections
from conformal_pce.bayesian.sobol import chebyshev_moments
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.conformal.local_scale import LocalScale
from conformal_pce.distributions import Marginal
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.moments import Moments
from conformal_pce.pce.sampled_moments import sampled_moments
from conformal_pce.pce.solution import Functions

_LOWEST_LOG = -300.0
_BLOCK_CELLS = 60_000
_SAMPLING_WORK = 1e9


@dataclass(frozen=True)
class Component:
    """The fit of the `outputs` that share one set of functions. The module's docstring names the rest."""

    outputs: IntArray
    angles: AngleMap
    functions: Functions
    weights: FloatArray
    loadings: FloatArray
    offsets: FloatArray
    ceiling: float | None
    whitener: FloatArray
    noise: float
    scale: LocalScale
    units: FloatArray

    def evaluate(self, x: FloatArray, adaptive: bool) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q) predictions, and the (n,) scale in `units`, which is 1 unless `adaptive`."""
        z, variances, scale = np.empty((len(x), self.weights.shape[1])), np.empty(len(x)), np.ones(len(x))
        step = max(64, _BLOCK_CELLS // max(len(self.functions), 8 * x.shape[1], 64))
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            values, prior = self._tabulate(x[rows])
            z[rows] = values.T @ self.weights
            if adaptive:
                variances[rows] = self._variance(values, prior)
        if adaptive:
            scale = self.scale(np.vstack([self.angles(x), z[:, 0]]).T, variances)
        if self.ceiling is not None:
            z = np.exp(np.clip(z, _LOWEST_LOG, self.ceiling))
            scale *= z[:, 0] if adaptive else 1.0
        return self.offsets + z @ self.loadings, np.minimum(np.maximum(scale, 1e-100), 1e100)

    def gradient(self, x: FloatArray) -> FloatArray:
        """Return the (n, Q, N) derivatives of the predictions."""
        slopes = self.functions.gradient(x, self.weights)
        if self.ceiling is not None:
            z = self._tabulate(x)[0].T @ self.weights
            slopes *= (np.exp(np.clip(z, _LOWEST_LOG, self.ceiling)) * (z < self.ceiling))[:, :, None]
        return self.loadings.T @ slopes

    def coefficients(self) -> FloatArray:
        """Return the (K, Q) coefficients of a part made of terms, whose first term is the constant."""
        coefficients = self.weights @ self.loadings
        coefficients[0] += self.offsets
        return coefficients

    def moments(self, marginals: Sequence[Marginal]) -> list[Moments]:
        """Decompose each output's variance under the distributions."""
        if isinstance(self.functions, Basis):
            return self.functions.moments(self.coefficients())
        if self.ceiling is not None:
            budget = int(_SAMPLING_WORK / (len(self.functions) * len(marginals)))
            return [sampled_moments(lambda x: self.evaluate(x, False)[0][:, 0], marginals, budget)]
        found = chebyshev_moments(self.functions, marginals, self.weights @ self.loadings)
        return [
            Moments(own.mean + float(offset), own.variance, own.first, own.second, own.total)
            for own, offset in zip(found, self.offsets, strict=True)
        ]

    def error_covariance(self, x: FloatArray) -> tuple[FloatArray, float]:
        """Return the covariance of the model's error and the variance of a new run, in `units` squared."""
        values, prior = self._tabulate(x)
        whitened = self.whitener @ values[: len(self.whitener)]
        covariance = whitened.T @ whitened
        if isinstance(self.functions, Sections):
            covariance = self.functions.prior_covariance(x) - covariance
            np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0.0))
        factors = self.evaluate(x, True)[1] / np.sqrt(self._variance(values, prior))
        return covariance * np.outer(factors, factors), float(self.noise * np.median(factors**2))

    def _tabulate(self, x: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        if isinstance(self.functions, Sections):
            return self.functions.tabulate(x)
        return self.functions.design(x).T, None

    def _variance(self, values: FloatArray, prior: FloatArray | None) -> FloatArray:
        whitened = blas.dtrmm(1.0, self.whitener.T, values[: len(self.whitener)].T, side=1)
        known = np.einsum("na,na->n", whitened, whitened)
        return np.asarray(self.noise + (known if prior is None else np.maximum(prior - known, 0.0)))


FoldModel = tuple[Component, ...]


def evaluate(fold_model: FoldModel, x: FloatArray, adaptive: bool) -> tuple[FloatArray, FloatArray]:
    """Return a member's (n, Q) predictions and scales. Unless `adaptive`, the scales are its `units`."""
    predictions, scales = np.empty((2, len(x), sum(len(component.outputs) for component in fold_model)))
    # Plain polynomials overflow far enough from the data. The caller sees that in the result.
    with np.errstate(over="ignore", invalid="ignore"):
        for component in fold_model:
            predictions[:, component.outputs], scale = component.evaluate(x, adaptive)
            scales[:, component.outputs] = scale[:, None] * component.units
    return predictions, scales
