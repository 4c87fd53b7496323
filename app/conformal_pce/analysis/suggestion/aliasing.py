"""What a new run would do for a least-squares model of fixed degree.

A simulator has little noise. The fitted coefficients are wrong mainly because the terms left out, R, leak
into them: with design D and A = (D'D)^-1, by E = A D'R times those terms' coefficients. Runs chosen for
variance alone go to the corners and make that worse, so this criterion counts both, as Box and Draper did.

A run with terms d and r changes E by w z', where u = A d, w = u / (1 + d'u) and z = r - E'd. The basis is
orthonormal, so the mean squared error falls by -2 w'E z - |w|^2 |z|^2, and by u'w for each unit of noise.
"""

import heapq
from collections.abc import Iterator
from itertools import islice, product

import numpy as np
from scipy import linalg

from conformal_pce.common.arrays import FloatArray, IntArray, blocks
from conformal_pce.distributions.categorical import categories
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.indices import degrees_of
from conformal_pce.pce.least_squares import LeastSquares

# More omitted terms, and higher degrees of them, describe the leak more fully and make each pick slower.
_OMITTED_TERMS = 300
_EXTRA_DEGREES = 3
# Of the residual variance, the share that is put down to noise and to terms that are not listed.
# A larger share sends runs to the corners, and a smaller one trusts the listed terms to explain every error.
_NOISE = 0.1
# Larger blocks of runs take more memory, and smaller ones more Python calls.
_BLOCK_ROWS = 1_000


class Aliasing:
    """The criterion for `fit`, which was made on the runs `x`, over the candidates `pool`."""

    def __init__(self, fit: LeastSquares, x: FloatArray, pool: FloatArray) -> None:
        self._design = fit.basis.design(pool)
        self._pulls = linalg.cho_solve((fit.triangle, False), self._design.T, check_finite=False).T
        leak, omitted = _omitted_part(fit, x, pool)
        self._misses = omitted - self._design @ leak
        self._pulled_leak = self._pulls @ leak

    def gains(self) -> FloatArray:
        """How far a run at each candidate would lower the mean squared error."""
        damping = 1 + _dots(self._design, self._pulls)
        reach = _dots(self._pulls, self._pulls) / damping
        leaking = 2 * _dots(self._pulled_leak, self._misses) + reach * _dots(self._misses, self._misses)
        return _NOISE * reach - leaking / damping

    def take(self, best: int) -> None:
        """Count one candidate as run."""
        pull = self._pulls[best].copy()
        miss = self._misses[best].copy()
        step = pull / (1 + self._design[best] @ pull)
        shares = self._design @ step
        along = self._pulls @ step
        leak_after = self._pulled_leak[best] + along[best] * miss
        self._pulled_leak += np.column_stack([along, shares]) @ np.stack([miss, -leak_after])
        self._misses -= np.outer(shares, miss)
        self._pulls -= np.outer(shares, pull)


def _dots(left: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _omitted_part(fit: LeastSquares, x: FloatArray, pool: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return E and R at the candidates, for combinations of omitted terms that weigh one each.

    The combinations span what the residuals leave unknown of those terms, and what they reveal of them.
    """
    indices, sizes = _omitted_terms(fit)
    if not len(indices):
        return np.empty((len(fit.basis), 0)), np.empty((len(pool), 0))
    omitted = Basis(fit.basis.marginals, indices)
    residuals = _unit_residuals(fit)
    cross = np.zeros((len(fit.basis), len(indices)))
    gram = np.zeros((len(indices), len(indices)))
    seen = np.zeros((residuals.shape[1], len(indices)))
    for rows in blocks(len(x), _BLOCK_ROWS):
        terms = omitted.design(x[rows]) * sizes
        cross += fit.basis.design(x[rows]).T @ terms
        gram += terms.T @ terms
        seen += residuals[rows].T @ terms
    leak = linalg.cho_solve((fit.triangle, False), cross, check_finite=False)
    strengths, axes = np.linalg.eigh(gram - cross.T @ leak)
    unknown = axes / np.sqrt(1 + np.maximum(strengths, 0.0) / _NOISE)
    revealed = unknown @ (unknown.T @ seen.T) / _NOISE / np.sqrt(len(seen))
    mix = np.hstack([unknown, revealed])
    return leak @ mix, (omitted.design(pool) * sizes) @ mix


def _unit_residuals(fit: LeastSquares) -> FloatArray:
    """Each output's residuals, scaled to a variance of 1."""
    residuals = _relative(fit.errors)
    spread = np.sqrt((residuals**2).sum(axis=0) / (len(residuals) - len(fit.basis)))
    return np.asarray(residuals / np.where(spread > 0, spread, 1.0))


def _relative(columns: FloatArray) -> FloatArray:
    size = np.abs(columns).max(axis=0, initial=0.0)
    return np.asarray(columns / np.where(size > 0, size, 1.0))


def _omitted_terms(fit: LeastSquares) -> tuple[IntArray, FloatArray]:
    """The likeliest terms beyond the basis, with sizes that are greater in the inputs that matter more."""
    basis = fit.basis
    power = _relative(fit.coefficients[1:]) ** 2
    by_term = (power / np.maximum(power.sum(axis=0), 1.0)).mean(axis=1)
    shares = by_term @ (basis.indices[1:] > 0)
    # Each degree at least halves a term's weight. The 0.01 leaves some to inputs that seem inert so far.
    decay = 0.5 * np.sqrt(shares + 0.01) / np.sqrt(shares.max() + 0.01)
    held = {row.tobytes() for row in basis.indices.astype(np.int64)}
    caps = np.array([marginal.max_degree for marginal in basis.marginals])
    # A category has degree 1, which all its contrasts share.
    contrasts = np.ones_like(caps)
    for n in categories(basis.marginals):
        contrasts[n] = max(caps[n], 1)
        caps[n] = min(caps[n], 1)
    ranked = (
        np.array(index)
        for degrees in _by_weight(decay, caps, basis.degree + _EXTRA_DEGREES)
        for index in product(
            *(range(j, j + count) if j else [0] for j, count in zip(degrees, contrasts, strict=True))
        )
    )
    beyond = (index for index in ranked if index.tobytes() not in held)
    indices = np.array(list(islice(beyond, _OMITTED_TERMS)), dtype=np.int64).reshape(-1, len(caps))
    weights = np.prod((decay / contrasts) ** degrees_of(indices, categories(basis.marginals)), axis=1)
    return indices, np.sqrt((1 - _NOISE) * weights / (weights.sum() or 1.0))


def _by_weight(decay: FloatArray, caps: IntArray, most_degree: int) -> Iterator[IntArray]:
    """Yield multi-indices by falling weight. A term is held as the sorted ranks of its factors' inputs."""
    order = np.argsort(-decay, kind="stable")
    costs = -np.log(decay[order])
    heap: list[tuple[float, tuple[int, ...]]] = [(costs[0], (0,))]
    while heap:
        cost, factors = heapq.heappop(heap)
        last = factors[-1]
        index = np.bincount(order[list(factors)], minlength=len(order))
        if last + 1 < len(order):
            swapped = (*factors[:-1], last + 1)
            heapq.heappush(heap, (cost - costs[last] + costs[last + 1], swapped))
        if len(factors) < most_degree and (index <= caps).all():
            heapq.heappush(heap, (cost + costs[last], (*factors, last)))
        if (index <= caps).all():
            yield index.astype(np.int64)
