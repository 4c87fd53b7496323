"""The variance decomposition of a model under independent input distributions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions.joint import JointDistribution

# Fewer points make the indices noisy, and more make the reply slow: each costs 2 N + 2 evaluations.
_FEWEST_POINTS_LOG2 = 9
_MOST_POINTS_LOG2 = 16


@dataclass(frozen=True)
class Moments:
    """Moments of one output. The parts are variances, not yet divided by the whole.

    `first` and `total` have shape (N,). `second` is (N, N), symmetric with a zero diagonal, and holds
    the pure interaction of each pair. `sampled` is true if the figures come from quasi-random
    sampling because the model has no closed form for them.
    """

    mean: float
    variance: float
    first: FloatArray
    second: FloatArray
    total: FloatArray
    sampled: bool = False


def sampled_moments(
    function: Callable[[FloatArray], FloatArray], distribution: JointDistribution, budget: int
) -> list[Moments]:
    """Decompose each output of a function from (n, N) to (n, Q), at about `budget` fixed points.

    A and B are two samples. With a_n the change in f when A takes input n from B, and b_n the change when
    B takes it from A, the total effect is E[a_n^2] / 2, the first-order effect is -E[a_n b_n] / 2 and the
    interaction of a pair is E[a_n b_m]. All three are exactly zero for an input that does nothing.
    """
    inputs = len(distribution)
    affordable = max(budget, 1) / (2 * inputs + 2)
    points_log2 = int(np.clip(np.log2(affordable), _FEWEST_POINTS_LOG2, _MOST_POINTS_LOG2))
    sequence = qmc.Sobol(2 * inputs, rng=np.random.default_rng(0))
    probabilities = sequence.random_base2(points_log2) + 2.0**-31
    a = distribution.quantiles(probabilities[:, 0::2])
    b = distribution.quantiles(probabilities[:, 1::2])
    swaps = np.eye(inputs, dtype=bool)
    at_a = np.array([function(a), *(function(np.where(swapped, b, a)) for swapped in swaps)])
    at_b = np.array([function(b), *(function(np.where(swapped, a, b)) for swapped in swaps)])
    return [_decompose(at_a[..., output], at_b[..., output]) for output in range(at_a.shape[2])]


def _decompose(at_a: FloatArray, at_b: FloatArray) -> Moments:
    """Row 0 of each argument holds f on its sample, and row n + 1 holds f with input n swapped."""
    from_a = at_a[1:] - at_a[0]
    from_b = at_b[1:] - at_b[0]
    mean = float(np.mean([at_a, at_b]))
    variance = float(np.var([at_a, at_b]))
    total = np.minimum((from_a**2 + from_b**2).mean(axis=1) / 4, variance)
    cross = from_a @ from_b.T / at_a.shape[1]
    first = np.clip(-cross.diagonal() / 2, 0.0, total)
    interacting = total - first
    second = np.clip((cross + cross.T) / 2, 0.0, np.minimum.outer(interacting, interacting))
    np.fill_diagonal(second, 0.0)
    # Sampling error must not let the parts exceed the whole.
    explained = first.sum() + second.sum() / 2
    shrink = variance / explained if explained > variance else 1.0
    return Moments(mean, variance, first * shrink, second * shrink, total, sampled=True)
