"""Which outputs share a fit, and the few latent columns that stand for them."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray, IntArray

# Outputs with a fit of their own, and more clusters, are more accurate. Each adds a whole fit to every fold.
_ALWAYS_ALONE = 6
_MOST_ALONE = 16
_MOST_CLUSTERS = 3
# Outputs this correlated may share a fit. A higher bar costs more fits, and a lower one makes unlike outputs
# share a prior.
_RELATED = 0.95
# More rows give steadier correlations, at a cost that grows with the square of the outputs.
_SAMPLE_ROWS = 2_000
# More representative outputs suit the shared fit to more of the cluster, and slow the search for it.
_MOST_REPRESENTATIVES = 6


@dataclass(frozen=True)
class Cluster:
    """Outputs with y = offsets + spreads * standard, where `standard` is (M, Q) with unit variances."""

    outputs: IntArray
    y: FloatArray
    offsets: FloatArray
    spreads: FloatArray
    standard: FloatArray

    @classmethod
    def of(cls, y: FloatArray, outputs: IntArray) -> "Cluster":
        """Standardise these columns. A constant one gets its exact value and a spread of 0."""
        y = y[:, outputs]
        away = y - y[0]
        largest = np.abs(away).max(axis=0)
        away /= np.where(largest > 0, largest, 1.0)
        mean = away.mean(axis=0)
        deviation = away.std(axis=0)
        standard = (away - mean) / np.where(largest > 0, deviation, 1.0)
        return cls(outputs, y, y[0] + largest * mean, largest * deviation, standard)

    @property
    def constant(self) -> bool:
        """Whether no output varies."""
        return not self.spreads.any()

    @property
    def rounding(self) -> float:
        """How exact the standardised values can be at best."""
        sizes_in_spreads = np.abs(self.y).max(axis=0) / self.spreads
        return float(8 * np.finfo(float).eps * sizes_in_spreads.max())

    def representatives(self) -> FloatArray:
        """Return a few of the standardised outputs, as unlike each other as possible."""
        return self.standard[:, _far_apart(_likeness(self.standard), _MOST_REPRESENTATIVES, 0.999)]

    def latents(self) -> tuple[FloatArray, FloatArray]:
        """Return (M, C) latent columns and the (C, Q) matrix that turns them into `standard`."""
        if len(self.outputs) == 1:
            return self.standard, np.ones((1, 1))
        if self.constant:
            return self.standard[:, :1], np.zeros((1, len(self.outputs)))
        left, values, right = np.linalg.svd(self.standard, full_matrices=False)
        rank = np.count_nonzero(values > 1e-14 * values[0])
        size = np.sqrt(len(self.outputs))
        return left[:, :rank] * values[:rank] / size, right[:rank] * size


def cluster_outputs(y: FloatArray) -> list[Cluster]:
    """Give a few outputs, and those unlike any other, a fit of their own. The rest form clusters."""
    varies = y.max(axis=0) > y.min(axis=0)
    varying = np.flatnonzero(varies)
    constant = np.flatnonzero(~varies)
    sets = []
    if len(varying):
        sets = [varying[members] for members in _partition(Cluster.of(y, varying).standard)]
    return [Cluster.of(y, outputs) for outputs in (*sets, constant) if len(outputs)]


def _partition(standard: FloatArray) -> list[IntArray]:
    count = standard.shape[1]
    if count <= _ALWAYS_ALONE:
        return list(np.arange(count)[:, None])
    likeness = _likeness(standard)
    # The second nearest, so that a pair of equal outputs does not pass for part of a curve.
    company = np.partition(likeness, -3, axis=1)[:, -3]
    loners = np.argsort(company, kind="stable")[:_MOST_ALONE]
    loners = loners[company[loners] < _RELATED]
    if np.count_nonzero(company < _RELATED) > 2 * _MOST_ALONE:
        # So many are a noisy field, of which only those far from all others stand out.
        loners = loners[company[loners] < np.median(company) / 2]
    rest = np.setdiff1d(np.arange(count), loners)
    if not len(rest):
        return list(loners[:, None])
    likeness = likeness[np.ix_(rest, rest)]
    cluster = likeness[_far_apart(likeness, _MOST_CLUSTERS, 0.7)].argmax(axis=0)
    return [*loners[:, None], *(rest[cluster == k] for k in np.unique(cluster))]


def _likeness(standard: FloatArray) -> FloatArray:
    """The absolute correlations."""
    sample = standard[:_SAMPLE_ROWS]
    sample = sample / np.maximum(np.linalg.norm(sample, axis=0), 1e-300)
    return np.asarray(np.abs(sample.T @ sample))


def _far_apart(likeness: FloatArray, most: int, enough: float) -> list[int]:
    """Start from the most typical output, and add the one least like those picked until all are near."""
    picked = [int(likeness.sum(axis=0).argmax())]
    while len(picked) < most:
        nearest = likeness[picked].max(axis=0)
        if not nearest.min() < enough:
            break
        picked.append(int(nearest.argmin()))
    return picked
