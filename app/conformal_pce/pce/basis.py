"""An orthonormal basis in several inputs: products of each distribution's polynomials or contrasts."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.common.lazy import cached_property
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.categorical import categories
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.polynomials import Recurrence
from conformal_pce.pce.expansion import Expansion
from conformal_pce.pce.indices import degrees_of
from conformal_pce.pce.moments import Moments

# Blocks of about this many numbers stay in a core's own cache.
_BLOCK_CELLS = 40_000


class Basis(Expansion):
    """The K terms `indices` (K, N) over N independent `marginals`."""

    def __init__(self, marginals: Sequence[Marginal], indices: IntArray) -> None:
        self.marginals = tuple(marginals)
        self.indices = indices
        inputs = len(marginals)
        highest = indices.max(axis=0)
        coordinates = [marginal.coordinate for marginal in marginals]
        self.shift = np.array([[coordinate.shift] for coordinate in coordinates])
        self.scale = np.array([[coordinate.scale] for coordinate in coordinates])
        self.logged = np.flatnonzero([coordinate.log for coordinate in coordinates])

        # One recurrence serves all inputs at once. Past an input's own degree its values are unused.
        a = np.zeros((highest.max(), inputs, 1))
        b = np.ones_like(a)
        for n, (marginal, degree) in enumerate(zip(marginals, highest.tolist(), strict=True)):
            recurrence = marginal.recurrence(degree)
            a[:degree, n, 0] = recurrence.a
            b[:degree, n, 0] = recurrence.b
        self.recurrence = Recurrence(a, b)
        self._contrasts = {
            n: category.contrasts[: len(a) + 1] for n, category in categories(marginals).items()
        }

        # A term has few factors other than 1. Row l lists each term's l-th, as a row of `_table`.
        depth = max(1, int(np.count_nonzero(indices, axis=1).max()))
        active = np.argsort(indices == 0, axis=1, kind="stable")[:, :depth]
        table_rows = np.take_along_axis(indices, active, 1) * inputs + active
        self._factors = np.ascontiguousarray(table_rows.T)

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def degree(self) -> int:
        """The highest total degree of the terms."""
        return int(degrees_of(self.indices, self._contrasts).sum(axis=1).max())

    @property
    def factors_per_input(self) -> int:
        return len(self.recurrence.a) + 1

    def values(self, x: FloatArray) -> FloatArray:
        return self.design(x).T

    def design(self, x: FloatArray) -> FloatArray:
        """Return the (n, K) matrix of every term at every point, in column-major order."""
        if len(x) <= self._block_rows:
            return self._products(self._table(x)).T
        columns = np.empty((len(self), len(x)))
        for rows in blocks(len(x), self._block_rows):
            columns[:, rows] = self._products(self._table(x[rows]))
        return columns.T

    def row(self, point: list[float]) -> FloatArray:
        """Return `design` at one point, as (K,). At this size plain floats are quicker than arrays."""
        if self._contrasts:
            return np.asarray(self.design(np.array([point]))[0])
        table = [1.0] * (len(self.marginals) * (len(self.recurrence.a) + 1))
        for value, (log, shift, scale, steps) in zip(point, self._plain, strict=True):
            t = ((math.log(value) if log else value) - shift) / scale
            earlier = 0.0
            psi = 1.0
            for place, a, b_before, b in steps:
                following = ((t - a) * psi - b_before * earlier) / b
                earlier = psi
                psi = table[place] = following
        return np.asarray(np.multiply.reduce(np.array(table).take(self._factors)))

    def evaluate(self, x: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the (n, Q) values of the expansions with these (K, Q) coefficients."""
        values = np.empty((len(x), coefficients.shape[1]))
        for rows in blocks(len(x), self._block_rows):
            values[rows] = self.design(x[rows]) @ coefficients
        return values

    def gradient(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        inputs = len(self.marginals)
        result = np.zeros((len(x), weights.shape[1], inputs))
        for rows in blocks(len(x), self._block_rows):
            t = self._coordinates(x[rows])
            psi = self._table(x[rows]).reshape(-1, *t.shape)
            slopes = self.recurrence.slopes(t, psi) / self.scale
            slopes[:, list(self._contrasts)] = 0.0
            slopes[:, self.logged] /= x[rows].T[self.logged]
            for n in range(inputs):
                terms = np.flatnonzero(self.indices[:, n])
                table = psi.copy()
                table[:, n] = slopes[:, n]
                table[0] = 1.0
                products = table.reshape(-1, t.shape[1])[self._factors[:, terms]].prod(axis=0)
                result[rows, :, n] = products.T @ weights[terms]
        return result

    def moments(self, weights: FloatArray, distribution: JointDistribution) -> list[Moments]:
        """By orthonormality, a term adds its squared coefficient."""
        involved = self.indices > 0
        order = involved.sum(axis=1)
        singles = involved[order == 1]
        pairs = involved[order == 2].astype(np.float64)
        result = []
        for column in weights.T:
            power = column**2
            second = (pairs.T * power[order == 2]) @ pairs
            np.fill_diagonal(second, 0.0)
            moments = Moments(
                mean=float(column[order == 0].sum()),
                variance=float(power[order > 0].sum()),
                first=power[order == 1] @ singles,
                second=second,
                total=power @ involved,
            )
            result.append(moments)
        return result

    def relevance(self, weights: FloatArray, angles: FloatArray) -> FloatArray:
        power = (weights**2).sum(axis=1)
        degrees = degrees_of(self.indices, self._contrasts)
        return np.asarray((power @ degrees**2) ** 0.25)

    def describe(self, weights: FloatArray, offsets: FloatArray) -> list[dict[str, Any]]:
        coefficients = np.vstack([weights[:1] + offsets, weights[1:]])
        common = {"expansion": "sparse", "degree": self.degree, "indices": self.indices.tolist()}
        return [common | {"coefficients": column} for column in coefficients.T.tolist()]

    def state(self) -> tuple[dict[str, int], dict[str, NDArray[Any]]]:
        return {}, {"indices": self.indices}

    def exported(self) -> Iterator[ArrayLike]:
        a = self.recurrence.a[:, :, 0].T
        b = self.recurrence.b[:, :, 0].T
        yield from (0, a.shape[1], self.shift, self.scale, a, b)
        for n in range(len(self.marginals)):
            contrasts = self._contrasts.get(n, np.empty((0, 0)))
            yield from (contrasts.shape, contrasts)
        yield self.indices

    @cached_property
    def _plain(self) -> list[tuple[bool, float, float, list[tuple[int, float, float, float]]]]:
        """Each input's coordinate, and its steps of the recurrence with their rows in `_table`."""
        inputs = len(self.marginals)
        degrees = self.indices.max(axis=0).tolist()
        plain = []
        for n, marginal in enumerate(self.marginals):
            a = self.recurrence.a[:, n, 0].tolist()
            b = [0.0, *self.recurrence.b[:, n, 0].tolist()]
            steps = []
            for j in range(degrees[n]):
                place = (j + 1) * inputs + n
                steps.append((place, a[j], b[j], b[j + 1]))
            coordinate = marginal.coordinate
            plain.append((coordinate.log, coordinate.shift, coordinate.scale, steps))
        return plain

    @property
    def _block_rows(self) -> int:
        return max(64, _BLOCK_CELLS // max(len(self), len(self.marginals)))

    def _coordinates(self, x: FloatArray) -> FloatArray:
        t = x.T.copy()
        if len(self.logged):
            # A fold may have inferred a positive input where other runs show that it is not.
            t[self.logged] = np.log(np.maximum(t[self.logged], np.finfo(float).tiny))
        t -= self.shift
        t /= self.scale
        return t

    def _table(self, x: FloatArray) -> FloatArray:
        """Row j * N + n holds psi_j of input n at each point."""
        psi = self.recurrence.values(self._coordinates(x))
        for n, contrasts in self._contrasts.items():
            levels = x[:, n].astype(np.int64)
            psi[: len(contrasts), n] = contrasts.take(levels, axis=1)
        return psi.reshape(len(psi) * len(self.marginals), len(x))

    def _products(self, table: FloatArray) -> FloatArray:
        products: FloatArray = table.take(self._factors[0], axis=0)
        for factor in self._factors[1:]:
            products *= table.take(factor, axis=0)
        return products
