"""The terms of the prior with the largest variance, as an explicit list.

On a very smooth function the weights of kernel sections grow huge and cancel, so two correct evaluators
can disagree in the seventh digit. The same posterior has small coefficients on the prior's own modes.
Rotating each input's polynomials to those modes first makes a few hundred terms enough.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.bayesian.expansion import ChebyshevExpansion
from conformal_pce.bayesian.kernel import Kernel
from conformal_pce.bayesian.warping import AngleMap, cosine_slopes, cosines
from conformal_pce.common.arrays import FloatArray, IntArray, all_but_one, padded
from conformal_pce.common.lazy import cached_property
from conformal_pce.pce.expansion import StackedSums, stacked_sums

# More rows rank the modes more exactly, and make the rotation slower.
_SAMPLE_ROWS = 300
# Modes are ranked over a range this much wider than the rows', so that they serve just outside it too.
# A wider range spends modes where few queries fall.
_WIDER = 1.2


class Modes(ChebyshevExpansion):
    """The R functions prod_n sum_j shapes[n, indices[r, n], j] cos(j a_n). `shapes` is (N, L, J + 1)."""

    def __init__(self, angles: AngleMap, shapes: FloatArray, indices: IntArray) -> None:
        self.angles = angles
        self.shapes = shapes
        self.indices = indices

    @classmethod
    def leading(cls, kernel: Kernel, x: FloatArray, most: int, least_variance: float) -> "Modes":
        """The prior's largest terms around these points, each scaled so that its weight has variance 1."""
        angles = kernel.angles(x[:_SAMPLE_ROWS])
        wider = np.clip(np.pi / 2 + _WIDER * (angles - np.pi / 2), 0, np.pi)
        table = cosines(np.hstack([angles, wider]), kernel.degree).transpose(1, 0, 2)
        (joint, joint_sizes), (main, main_sizes) = (
            _rotated(table, own) for own in (kernel.product, kernel.additive)
        )
        inputs, size = kernel.product.shape
        indices, variances = _largest_products(joint_sizes, most)

        # After an input's joint modes come its main effects, and then the constant that those leave others.
        shapes = np.concatenate([joint, main, np.broadcast_to(np.eye(1, size), (inputs, 1, size))], axis=1)
        owner, mode = np.nonzero(main_sizes > least_variance)
        singles = np.full((len(owner), inputs), 2 * size)
        singles[np.arange(len(owner)), owner] = size + mode
        indices, variances = np.vstack([indices, singles]), np.append(variances, main_sizes[owner, mode])
        count = int(np.clip(np.count_nonzero(variances > least_variance), 1, most))
        return cls(kernel.angles, shapes, indices).only(np.argsort(-variances, kind="stable")[:count])

    def only(self, terms: IntArray) -> "Modes":
        """Keep these terms, and the shapes that they use."""
        found = [np.unique(column, return_inverse=True) for column in self.indices[terms].T]
        shapes = np.zeros((len(found), max(len(used) for used, _ in found), self.degree + 1))
        for n, (used, _) in enumerate(found):
            shapes[n, : len(used)] = self.shapes[n, used]
        return Modes(self.angles, shapes, np.column_stack([positions for _, positions in found]))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def degree(self) -> int:
        return len(self.shapes.T) - 1

    @property
    def energies(self) -> FloatArray:
        return np.asarray((self.shapes**2).sum(axis=1))

    @property
    def factors_per_input(self) -> int:
        return max(self.degree + 1, int(self.shapes.shape[1]))

    def values(self, x: FloatArray) -> FloatArray:
        modes = self.shapes @ cosines(self.angles(x), self.degree).transpose(1, 0, 2)
        return self._halves(modes)

    @cached_property
    def _halves(self) -> "_Halves":
        return _Halves(self.indices)

    @classmethod
    def stacked(cls, expansions: Sequence[Self], weights: FloatArray, whiteners: FloatArray) -> StackedSums:
        shapes, indices = (
            padded([own.shapes for own in expansions]),
            padded([own.indices.T for own in expansions]),
        )
        count, inputs, modes, size = shapes.shape
        places = (
            (indices + modes * np.arange(count * inputs).reshape(count, inputs, 1)).transpose(1, 0, 2).copy()
        )

        def values_at(x: FloatArray, angles: FloatArray) -> FloatArray:
            factors = shapes @ cosines(angles, size - 1).transpose(1, 2, 0, 3).copy()
            return np.asarray(factors.reshape(-1, len(x)).take(places, axis=0).prod(axis=0))

        return stacked_sums(values_at, weights, whiteners)

    def _gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        factors = self.expanded()[0].transpose(0, 2, 1)
        table, slopes = (own.transpose(1, 0, 2) for own in cosine_slopes(self.angles, x, self.degree))
        return (weights.T @ (all_but_one(factors @ table) * (factors @ slopes))).transpose(2, 1, 0)

    def state(self) -> tuple[dict[str, int], dict[str, NDArray[Any]]]:
        sizes = {"degree": self.degree, "modes": self.shapes.shape[1]}
        return sizes, {"indices": self.indices, "shapes": self.shapes}

    def exported(self) -> Iterator[ArrayLike]:
        yield from (1, self.degree, self.shapes.shape[1], self.shapes, self.indices)

    def expanded(self) -> tuple[FloatArray, FloatArray]:
        factors = np.take_along_axis(self.shapes, self.indices.T[:, :, None], axis=1).transpose(0, 2, 1)
        return factors, np.zeros_like(factors)


class _Halves:
    """Multiplies the factors that (R, N) indices name. Many terms share the product over half the inputs."""

    def __init__(self, indices: IntArray) -> None:
        self._middle, self._halves = indices.shape[1] // 2, None
        if self._middle:
            distinct = (
                np.unique(own, axis=0, return_inverse=True) for own in np.hsplit(indices, [self._middle])
            )
            self._halves = [(_Halves(own), places.ravel()) for own, places in distinct]
        self._only = indices[:, 0].copy()

    def __call__(self, factors: FloatArray) -> FloatArray:
        if self._halves is None:
            return np.asarray(factors[0].take(self._only, axis=0))
        (left, lefts), (right, rights) = self._halves
        values = left(factors[: self._middle]).take(lefts, axis=0)
        values *= right(factors[self._middle :]).take(rights, axis=0)
        return values


def _rotated(table: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each input's modes and their mean squares. A rotation leaves the prior exactly as it was."""
    deviations = np.sqrt(variances)
    padded = np.concatenate(
        [table * deviations[:, :, None], np.zeros((*variances.shape, variances.shape[1]))], axis=2
    )
    _, values, rotation = np.linalg.svd(np.linalg.qr(padded.transpose(0, 2, 1), mode="r"))
    return rotation * deviations[:, None], values**2 / table.shape[2]


def _largest_products(sizes: FloatArray, most: int) -> tuple[IntArray, FloatArray]:
    indices, products = np.zeros((1, 0), dtype=np.int64), np.ones(1)
    for own in sizes:
        grown = np.outer(products, own).ravel()
        best = np.argpartition(-grown, min(most, len(grown)) - 1)[:most]
        indices, products = np.column_stack([indices[best // len(own)], best % len(own)]), grown[best]
    return indices, products
