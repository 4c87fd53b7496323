"""Hold the model of all the rows to the folds' models, since its own search may have found a poor optimum.

No residual or score comes from that model, so it may learn from every fold at no cost to the guarantee.
"""

from collections.abc import Sequence

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.data.dataset import Dataset
from conformal_pce.models.cross_validated.assembly import Training
from conformal_pce.models.cross_validated.component import Component, FoldModel
from conformal_pce.models.cross_validated.learners import relearn

# A model strays if it lies this many times as far from the folds' median as a typical fold does. With more
# rows than any of them, it is usually nearer. A lower bar costs more fits, and a higher one keeps more poor
# optima.
_STRAY = 1.5
# A model whose own errors are below this share of the folds' has found what they lacked the rows for.
_BREAKTHROUGH = 0.1
# Fewer folds have no consensus. With more rows the search is steady, and a second fit is dear.
_FEWEST_FOLDS, _MOST_ROWS, _PROBES = 5, 1_000, 512


def steadied(
    whole: FoldModel, fold_models: Sequence[FoldModel], dataset: Dataset, training: Training
) -> FoldModel:
    """Fit each stray component again, from the prior of the fold that is nearest to the median."""
    if len(dataset) > _MOST_ROWS:
        return whole
    probes = dataset.variables.distribution.sample(_PROBES, np.random.default_rng(0))
    others = [own for fold_model in fold_models for own in fold_model]
    return tuple(
        _steadied(
            own,
            [other for other in others if np.array_equal(other.outputs, own.outputs)],
            probes,
            training,
            len(whole),
        )
        for own in whole
    )


def _steadied(
    component: Component, others: list[Component], probes: FloatArray, training: Training, count: int
) -> Component:
    if len(others) < _FEWEST_FOLDS:
        return component
    scales = np.median([own.output_scales for own in others], axis=0)
    if np.mean(component.output_scales / scales) < _BREAKTHROUGH:
        return component

    def predictions(own: Component) -> FloatArray:
        # Of a curve, a few outputs stand for all.
        return (own.evaluate(probes, adaptive=False)[0] / scales)[:, :: len(scales) // 16 + 1]

    each = np.array([predictions(own) for own in others])
    median = np.median(each, axis=0)
    distances, own_distance = (
        np.linalg.norm(each - median, axis=(1, 2)),
        np.linalg.norm(predictions(component) - median),
    )
    optimum = others[distances.argmin()].optimum
    if optimum is None or not own_distance > _STRAY * np.median(distances):
        return component
    again = relearn(training, component.outputs, optimum, count)
    return again if np.linalg.norm(predictions(again) - median) < own_distance else component
