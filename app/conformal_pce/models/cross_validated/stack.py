"""All the fold models in one pass, for the few points at which the calls cost more than the arithmetic.

This is the formula in `component`, with the K components of all the fold models along a first axis. Their
arrays are padded with zeros, which add nothing to its sums.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, IntArray, padded
from conformal_pce.conformal.local_scale import FARTHEST
from conformal_pce.models.cross_validated.component import LOWEST_LOG, Component, FoldModel
from conformal_pce.pce.expansion import StackedSums


class _Kind(NamedTuple):
    """The `members` whose expansions are of one kind, the most `latents` that any has, and their sums."""

    members: IntArray
    latents: int
    sums: StackedSums


class Stack:
    """The last fold model, which is that of all the rows, only predicts. Its scales mean nothing.

    The scales follow the point only if `adaptive`.
    """

    def __init__(self, fold_models: Sequence[FoldModel], adaptive: bool) -> None:
        self._adaptive = adaptive
        components = [component for fold_model in fold_models for component in fold_model]
        fields = zip(*(vars(component.angles).values() for component in components), strict=True)
        self._angles = AngleMap(*map(np.concatenate, fields))
        self._columns = np.tile(np.arange(len(components[0].marginals)), len(components))
        self._latents = max(len(component.loadings) for component in components)
        with_variance = len(components) - len(fold_models[-1]) if adaptive else 0
        self._kinds = _by_kind(components, with_variance)
        self._places = _places(fold_models)

        self._loadings = padded([component.loadings.T for component in components])
        self._offsets = padded([component.offsets[:, None] for component in components])
        self._output_scales = padded([component.output_scales[:, None] for component in components])
        self._logged = np.flatnonzero([component.ceiling is not None for component in components])
        self._ceilings = np.array([components[k].ceiling for k in self._logged], dtype=np.float64)[:, None]
        self._noises = np.array([[component.noise] for component in components])

        scales = [component.local_scale for component in components]
        self._intercepts = np.array([[scale.intercept] for scale in scales])
        self._powers = np.array([[scale.power] for scale in scales])
        vectors = np.array([[scale.least, scale.greatest, scale.stretch, scale.trend] for scale in scales])
        self._least, self._greatest, self._stretches, self._trends = vectors.transpose(1, 0, 2)[..., None]
        self._sites = padded([scale.sites.T for scale in scales])[:, :, None]
        self._sums = padded([np.array([scale.totals, scale.masses]).T for scale in scales])

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (n, Q, F + 1) predictions and scales."""
        count = len(self._noises)
        angles = self._angles(x.take(self._columns, axis=1)).reshape(count, *x.T.shape)
        z = np.zeros((count, self._latents, len(x)))
        variances, scale = np.ones((2, count, len(x)))
        for members, latents, sums in self._kinds:
            z[members, :latents], variances[members] = sums(x, angles[members])
        if self._adaptive:
            points = np.concatenate([angles, z[:, :1]], axis=1)
            scale = self._scale(points, self._noises + variances)
        if len(self._logged):
            linked = np.exp(np.minimum(np.maximum(z[self._logged, 0], LOWEST_LOG), self._ceilings))
            z[self._logged, 0] = linked
            scale[self._logged] *= linked if self._adaptive else 1.0
        scales = self._output_scales * np.minimum(np.maximum(scale, 1e-100), 1e100)[:, None]
        by_component = np.array([self._offsets + self._loadings @ z, scales]).transpose(0, 3, 1, 2)
        predictions, scales = by_component[:, :, self._places[0], self._places[1]]
        return predictions, scales

    def _scale(self, points: FloatArray, variances: FloatArray) -> FloatArray:
        points = np.minimum(np.maximum(points, self._least), self._greatest)
        logs = self._intercepts + self._powers * np.log(variances) + (self._trends * points).sum(axis=1)
        gaps = (points * self._stretches)[..., None] - self._sites
        distances = np.einsum("kdns,kdns->kns", gaps, gaps)
        sums = 1 + np.exp(-np.minimum(distances, FARTHEST)) @ self._sums
        return np.asarray(np.exp(logs) * sums[..., 0] / sums[..., 1])


def _by_kind(components: Sequence[Component], with_variance: int) -> list[_Kind]:
    """Stack the expansions of each kind. Only so many of the first components need their variance."""
    types = [type(component.expansion) for component in components]
    kinds = []
    for kind in dict.fromkeys(types):
        members = [k for k, member_type in enumerate(types) if member_type is kind]
        weights = padded([components[k].weights.T for k in members])
        whiteners = [components[k].whitener if k < with_variance else np.empty((0, 0)) for k in members]
        sums = kind.stacked([components[k].expansion for k in members], weights, padded(whiteners))
        kinds.append(_Kind(np.array(members), weights.shape[1], sums))
    return kinds


def _places(fold_models: Sequence[FoldModel]) -> IntArray:
    """(2, Q, F + 1): for each output and fold, its component in the stack and its place there."""
    outputs = sum(len(component.outputs) for component in fold_models[0])
    places = np.empty((2, outputs, len(fold_models)), np.int64)
    k = 0
    for fold, fold_model in enumerate(fold_models):
        for component in fold_model:
            places[0, component.outputs, fold] = k
            places[1, component.outputs, fold] = range(len(component.outputs))
            k += 1
    return places
