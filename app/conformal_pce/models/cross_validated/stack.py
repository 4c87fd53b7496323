"""All the fold models in one pass, for the few points at which the calls cost more than the arithmetic.

This is the formula in `component`, with the K components of all the fold models along a first axis. Their
arrays are padded with zeros, which add nothing to its sums.
"""

from collections.abc import Sequence

import numpy as np

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, padded
from conformal_pce.conformal.local_scale import FARTHEST
from conformal_pce.models.cross_validated.component import LOWEST_LOG, FoldModel


class Stack:
    """The last fold model, which is that of all the rows, only predicts. Its scales mean nothing.

    The scales follow the point only if `adaptive`.
    """

    def __init__(self, fold_models: Sequence[FoldModel], adaptive: bool) -> None:
        self._adaptive = adaptive
        pairs = [(fold, own) for fold, fold_model in enumerate(fold_models) for own in fold_model]
        parts, scales = [own for _, own in pairs], [own.local_scale for _, own in pairs]
        fields = zip(*(vars(own.angles).values() for own in parts), strict=True)
        self._angles = AngleMap(*map(np.concatenate, fields))
        self._columns = np.tile(np.arange(len(parts[0].marginals)), len(parts))
        self._latents, self._kinds = max(len(own.loadings) for own in parts), []
        for kind in dict.fromkeys(type(own.expansion) for own in parts):
            members = [k for k, own in enumerate(parts) if type(own.expansion) is kind]
            weights = padded([parts[k].weights.T for k in members])
            scaled = (adaptive and pairs[k][0] < len(fold_models) - 1 for k in members)
            whiteners = padded(
                [
                    parts[k].whitener if own else np.empty((0, 0))
                    for k, own in zip(members, scaled, strict=True)
                ]
            )
            sums = kind.stacked([parts[k].expansion for k in members], weights, whiteners)
            self._kinds.append((np.array(members), weights.shape[1], sums))

        self._loadings = padded([own.loadings.T for own in parts])
        self._offsets = padded([own.offsets[:, None] for own in parts])
        self._output_scales = padded([own.output_scales[:, None] for own in parts])
        self._logged = np.flatnonzero([own.ceiling is not None for own in parts])
        self._ceilings = np.array([parts[k].ceiling for k in self._logged], dtype=np.float64)[:, None]
        self._noises = np.array([[own.noise] for own in parts])

        self._levels, self._powers = np.array([[own.intercept, own.power] for own in scales]).T[:, :, None]
        vectors = np.array([[own.least, own.greatest, own.stretch, own.trend] for own in scales])
        self._least, self._greatest, self._stretches, self._trends = vectors.transpose(1, 0, 2)[..., None]
        self._sites = padded([own.sites.T for own in scales])[:, :, None]
        self._sums = padded([np.array([own.totals, own.masses]).T for own in scales])

        # For each output and fold, its component and its place there.
        self._places = np.empty(
            (2, sum(len(own.outputs) for own in fold_models[0]), len(fold_models)), np.int64
        )
        for k, (fold, own) in enumerate(pairs):
            self._places[0, own.outputs, fold], self._places[1, own.outputs, fold] = (
                k,
                range(len(own.outputs)),
            )

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q, F + 1) predictions and scales."""
        count = len(self._noises)
        angles = self._angles(x.take(self._columns, axis=1)).reshape(count, *x.T.shape)
        z, (variances, scale) = np.zeros((count, self._latents, len(x))), np.ones((2, count, len(x)))
        for members, latents, sums in self._kinds:
            z[members, :latents], variances[members] = sums(x, angles[members])
        if self._adaptive:
            scale = self._scale(np.concatenate([angles, z[:, :1]], axis=1), self._noises + variances)
        if len(self._logged):
            linked = np.exp(np.minimum(np.maximum(z[self._logged, 0], LOWEST_LOG), self._ceilings))
            z[self._logged, 0] = linked
            scale[self._logged] *= linked if self._adaptive else 1.0
        scales = self._output_scales * np.minimum(np.maximum(scale, 1e-100), 1e100)[:, None]
        found = np.array([self._offsets + self._loadings @ z, scales]).transpose(0, 3, 1, 2)
        predictions, scales = found[:, :, self._places[0], self._places[1]]
        return predictions, scales

    def _scale(self, points: FloatArray, variances: FloatArray) -> FloatArray:
        points = np.minimum(np.maximum(points, self._least), self._greatest)
        logs = self._levels + self._powers * np.log(variances) + (self._trends * points).sum(axis=1)
        gaps = (points * self._stretches)[..., None] - self._sites
        sums = 1 + np.exp(-np.minimum(np.einsum("kdns,kdns->kns", gaps, gaps), FARTHEST)) @ self._sums
        return np.asarray(np.exp(logs) * sums[..., 0] / sums[..., 1])
