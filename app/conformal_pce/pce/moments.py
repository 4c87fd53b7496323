"""The variance decomposition of a model under independent input distributions."""

from dataclasses import dataclass

from conformal_pce.common.arrays import FloatArray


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
