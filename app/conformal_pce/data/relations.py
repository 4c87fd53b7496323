"""Directions in which the runs hardly vary, because some inputs moved together."""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.data.dataset import Dataset
from conformal_pce.data.ranges import reach_of_chance

# The variances are shares of the usual one. Runs with more than this still fill most of the corners.
_THIN = 0.75
# Shares that sum to 1 and are written with two decimals leave about a quarter of this.
_FLAT = 1e-3
# A relation must also be this much flatter than chance could leave, unless it is exact.
_FLATTER_THAN_CHANCE = 0.01
_EXACT = 1e-7
# A point breaks a relation if it misses by this many times the worst run, and by more than rounding does.
_TIMES_THE_WORST = 4
_LEAST_MISS = 2e-4
_FEWEST_SPARE_RUNS = 6
# An input belongs to a band if its whole range moves a point by this share of the band's half-width.
_LEAST_WEIGHT = 0.5


@dataclass(frozen=True)
class Bands:
    """A point x keeps to band t if `(x - centre) @ directions[:, t]` is within 1 of `middles[t]`.

    `members` marks the (N, T) inputs that belong to each band.
    """

    centre: FloatArray
    directions: FloatArray
    middles: FloatArray
    members: BoolArray

    def __len__(self) -> int:
        return len(self.middles)

    def offsets(self, x: FloatArray) -> FloatArray:
        """Return how far each point is from the middle of each band, in half-widths."""
        return np.asarray((x - self.centre) @ self.directions - self.middles)


def relations(dataset: Dataset) -> Bands:
    """The linear relations that hold in every run to the digits written, such as shares that sum to 1."""
    x = dataset.x
    varying = np.ptp(x, axis=0) > 0
    flat = min(_FLAT, _FLATTER_THAN_CHANCE * _least_by_chance(dataset, varying))
    directions = _thinner_than(x, varying, max(flat, _EXACT))
    worst = np.abs((x - x.mean(axis=0)) @ directions).max(axis=0)
    widths = np.maximum(_TIMES_THE_WORST * worst * _flattery(dataset, varying), _LEAST_MISS)
    return _bands(x, directions, np.array([-widths, widths]))


def thin_directions(dataset: Dataset) -> FloatArray:
    """(N, T) directions in which the ordered inputs vary less than chance allows, in standard deviations."""
    ordered = _ordered(dataset)
    return _thinner_than(dataset.x, ordered, min(_least_by_chance(dataset, ordered), _THIN))


def correlations(dataset: Dataset, directions: FloatArray) -> Bands:
    """The bands across the `thin_directions` that a query keeps to, if it is correlated as the runs are."""
    along = (dataset.x - dataset.x.mean(axis=0)) @ directions
    ends = np.array([reach_of_chance(np.unique(values), along.shape[1]) for values in along.T])
    ends = ends.reshape(-1, 2).T * _flattery(dataset, _ordered(dataset))
    return _bands(dataset.x, directions, ends + np.array([[-_LEAST_MISS], [_LEAST_MISS]]))


def _ordered(dataset: Dataset) -> BoolArray:
    ordered = np.ptp(dataset.x, axis=0) > 0
    ordered[list(dataset.variables.categories)] = False
    return np.asarray(ordered)


def _least_by_chance(dataset: Dataset, columns: BoolArray) -> float:
    """The lower edge of the Marchenko-Pastur law, with room for its scatter."""
    edge = 1 - (float(columns.sum()) ** 0.5 + 1) / len(dataset.designs) ** 0.5
    return float(max(edge, 1e-4) ** 2)


def _flattery(dataset: Dataset, columns: BoolArray) -> float:
    """The directions are fitted to the runs, which therefore keep closer to them than a new point does."""
    rows = len(dataset)
    return rows / max(rows - int(columns.sum()), 1)


def _thinner_than(x: FloatArray, columns: BoolArray, variance: float) -> FloatArray:
    if not 2 <= columns.sum() <= len(x) - _FEWEST_SPARE_RUNS:
        return np.zeros((len(columns), 0))
    # Squares of the values themselves could overflow.
    spans = np.ptp(x[:, columns], axis=0)
    deviations = (x[:, columns] / spans).std(axis=0) * spans
    variances, axes = np.linalg.eigh(np.corrcoef(x[:, columns] / deviations, rowvar=False))
    thin = axes[:, variances < variance]
    directions = np.zeros((len(columns), thin.shape[1]))
    directions[columns] = thin / deviations[:, None]
    return directions


def _bands(x: FloatArray, directions: FloatArray, ends: FloatArray) -> Bands:
    half_widths = (ends[1] - ends[0]) / 2
    scaled = directions / half_widths
    weights = np.abs(scaled * np.ptp(x, axis=0)[:, None])
    members = weights >= np.minimum(_LEAST_WEIGHT, weights.max(axis=0) / 2)
    return Bands(x.mean(axis=0), scaled, ends.mean(axis=0) / half_widths, members)
