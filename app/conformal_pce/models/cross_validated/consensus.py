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
_FEWEST_FOLDS = 5
_MOST_ROWS = 1_000
_PROBES = 512


def steadied(
    whole: FoldModel, fold_models: Sequence[FoldModel], dataset: Dataset, training: Training
) -> FoldModel:
    """Fit each stray component again, from the prior of the fold that is nearest to the median."""
    if len(dataset) > _MOST_ROWS:
        return whole
    probes = dataset.variables.distribution.sample(_PROBES, np.random.default_rng(0))
    of_folds = [component for fold_model in fold_models for component in fold_model]
    components = []
    for component in whole:
        peers = [peer for peer in of_folds if np.array_equal(peer.outputs, component.outputs)]
        components.append(_steadied(component, peers, probes, training, len(whole)))
    return tuple(components)


def _steadied(
    component: Component, peers: list[Component], probes: FloatArray, training: Training, count: int
) -> Component:
    """The `peers` are the folds' components for the same outputs. The whole model has `count` components."""
    if len(peers) < _FEWEST_FOLDS:
        return component
    scales = np.median([peer.output_scales for peer in peers], axis=0)
    if np.mean(component.output_scales / scales) < _BREAKTHROUGH:
        return component

    def predictions(candidate: Component) -> FloatArray:
        centres, _ = candidate.evaluate(probes, adaptive=False)
        # Of a curve, a few outputs stand for all.
        return (centres / scales)[:, :: len(scales) // 16 + 1]

    of_peers = np.array([predictions(peer) for peer in peers])
    median = np.median(of_peers, axis=0)
    peer_distances = np.linalg.norm(of_peers - median, axis=(1, 2))
    distance = np.linalg.norm(predictions(component) - median)
    optimum = peers[peer_distances.argmin()].optimum
    if optimum is None or not distance > _STRAY * np.median(peer_distances):
        return component
    refitted = relearn(training, component.outputs, optimum, count)
    new_distance = np.linalg.norm(predictions(refitted) - median)
    return refitted if new_distance < distance else component
