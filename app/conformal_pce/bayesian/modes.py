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
        joint, joint_sizes = _rotated(table, kernel.product)
        main, main_sizes = _rotated(table, kernel.additive)
        inputs, size = kernel.product.shape
        indices, variances = _largest_products(joint_sizes, most)

        # After an input's joint modes come its main effects, and then the constant that those leave others.
        constant = np.broadcast_to(np.eye(1, size), (inputs, 1, size))
        shapes = np.concatenate([joint, main, constant], axis=1)
        owner, mode = np.nonzero(main_sizes > least_variance)
        singles = np.full((len(owner), inputs), 2 * size)
        singles[np.arange(len(owner)), owner] = size + mode
        indices = np.vstack([indices, singles])
        variances = np.append(variances, main_sizes[owner, mode])
        count = int(np.clip(np.count_nonzero(variances > least_variance), 1, most))
        largest = np.argsort(-variances, kind="stable")[:count]
        return cls(kernel.angles, shapes, indices).only(largest)

    def only(self, terms: IntArray) -> "Modes":
        """Keep these terms, and the shapes that they use."""
        by_input = [np.unique(column, return_inverse=True) for column in self.indices[terms].T]
        most_used = max(len(used) for used, _ in by_input)
        shapes = np.zeros((len(by_input), most_used, self.degree + 1))
        for n, (used, _) in enumerate(by_input):
            shapes[n, : len(used)] = self.shapes[n, used]
        indices = np.column_stack([positions for _, positions in by_input])
        return Modes(self.angles, shapes, indices)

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
        shapes = padded([expansion.shapes for expansion in expansions])
        indices = padded([expansion.indices.T for expansion in expansions])
        count, inputs, modes, size = shapes.shape
        # Each factor's row in a table of all the modes, of all the inputs, of all the expansions.
        first_rows = modes * np.arange(count * inputs).reshape(count, inputs, 1)
        places = (indices + first_rows).transpose(1, 0, 2).copy()

        def values_at(x: FloatArray, angles: FloatArray) -> FloatArray:
            table = cosines(angles, size - 1).transpose(1, 2, 0, 3).copy()
            factors = (shapes @ table).reshape(-1, len(x))
            return np.asarray(factors.take(places, axis=0).prod(axis=0))

        return stacked_sums(values_at, weights, whiteners)

    def _gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        coefficients = self.expanded()[0].transpose(0, 2, 1)
        table, slopes = cosine_slopes(self.angles, x, self.degree)
        other_factors = all_but_one(coefficients @ table.transpose(1, 0, 2))
        factor_slopes = coefficients @ slopes.transpose(1, 0, 2)
        return (weights.T @ (other_factors * factor_slopes)).transpose(2, 1, 0)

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
        self._middle = indices.shape[1] // 2
        self._halves: list[tuple[_Halves, IntArray]] = []
        if self._middle:
            for half in np.hsplit(indices, [self._middle]):
                distinct, places = np.unique(half, axis=0, return_inverse=True)
                self._halves.append((_Halves(distinct), places.ravel()))
        self._only = indices[:, 0].copy()

    def __call__(self, factors: FloatArray) -> FloatArray:
        if not self._halves:
            return np.asarray(factors[0].take(self._only, axis=0))
        (left, left_places), (right, right_places) = self._halves
        values = left(factors[: self._middle]).take(left_places, axis=0)
        values *= right(factors[self._middle :]).take(right_places, axis=0)
        return values


def _rotated(table: FloatArray, variances: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each input's modes and their mean squares. A rotation leaves the prior exactly as it was."""
    deviations = np.sqrt(variances)
    scaled = table * deviations[:, :, None]
    # Points of zeros change nothing, and keep the triangle square if the rows are few.
    zeros = np.zeros((*variances.shape, variances.shape[1]))
    design = np.concatenate([scaled, zeros], axis=2).transpose(0, 2, 1)
    _, singular_values, rotation = np.linalg.svd(np.linalg.qr(design, mode="r"))
    return rotation * deviations[:, None], singular_values**2 / table.shape[2]


def _largest_products(sizes: FloatArray, most: int) -> tuple[IntArray, FloatArray]:
    """Pick one of each input's sizes in the `most` ways with the largest products. Return both."""
    indices = np.zeros((1, 0), dtype=np.int64)
    products = np.ones(1)
    for input_sizes in sizes:
        grown = np.outer(products, input_sizes).ravel()
        best = np.argpartition(-grown, min(most, len(grown)) - 1)[:most]
        parents, modes = np.divmod(best, len(input_sizes))
        indices = np.column_stack([indices[parents], modes])
        products = grown[best]
    return indices, products
