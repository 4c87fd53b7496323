"""Orthonormal polynomials of one variable, by their three-term recurrence.

With psi_0 = 1 and psi_{-1} = 0,

    b_j psi_{j+1}(t) = (t - a_j) psi_j(t) - b_{j-1} psi_{j-1}(t).

Evaluating the recurrence stays accurate at degrees where monomial coefficients would not.
"""

from dataclasses import dataclass

import numpy as np

from conformal_pce.common.arrays import FloatArray

MAX_DEGREE = 100


@dataclass(frozen=True)
class Recurrence:
    """The coefficients a_j and b_j for j < degree. Further axes broadcast against the points."""

    a: FloatArray
    b: FloatArray

    def values(self, t: FloatArray) -> FloatArray:
        """Return psi_0 .. psi_degree at `t`, along a new first axis."""
        a = self.a
        b = self.b
        psi = np.empty((len(a) + 1, *t.shape))
        psi[0] = 1.0
        for j in range(len(a)):
            following = np.subtract(t, a[j], out=psi[j + 1])
            if j:
                following *= psi[j]
                following -= b[j - 1] * psi[j - 1]
            following /= b[j]
        return psi

    def slopes(self, t: FloatArray, psi: FloatArray) -> FloatArray:
        """Return the derivatives in `t` of `psi = values(t)`."""
        a = self.a
        b = self.b
        slope = np.zeros_like(psi)
        for j in range(len(a)):
            earlier = b[j - 1] * slope[j - 1] if j else 0.0
            # The product rule on (t - a_j) psi_j.
            leading = psi[j] + (t - a[j]) * slope[j]
            slope[j + 1] = (leading - earlier) / b[j]
        return slope


def legendre(degree: int) -> Recurrence:
    """For the uniform distribution on [-1, 1]."""
    j = np.arange(1.0, degree + 1)
    return Recurrence(np.zeros(degree), j / np.sqrt(4 * j**2 - 1))


def hermite(degree: int) -> Recurrence:
    """For the standard normal distribution."""
    return Recurrence(np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))


def laguerre(degree: int, shape: float) -> Recurrence:
    """For the gamma distribution, shifted and scaled to mean 0 and variance 1."""
    j = np.arange(float(degree))
    return Recurrence(2 * j / np.sqrt(shape), np.sqrt((j + 1) * (j + shape) / shape))


def jacobi(degree: int, alpha: float, beta: float) -> Recurrence:
    """For the Beta(alpha, beta) distribution stretched to [-1, 1]."""
    total = alpha + beta
    j = np.arange(1.0, max(degree, 1))
    s = 2 * j + total
    a = (alpha - beta) / s * (total - 2) / (s - 2)
    b_squared = 4 * (j + 1) * (j + alpha) / s * (j + beta) / s
    b_squared = b_squared * (j + total - 1) / (s + 1) / (s - 1)
    # The general forms are 0/0 at j = 0 for some parameters, so that step is the mean and the variance.
    mean = (alpha - beta) / total
    variance = 4 * alpha / total * beta / total / (total + 1)
    a = np.append(mean, a)
    b = np.sqrt(np.append(variance, b_squared))
    return Recurrence(a[:degree], b[:degree])


def discrete_chebyshev(degree: int, count: int) -> Recurrence:
    """For `count` equally likely points, the midpoints of equal cells of [-1, 1]."""
    j = np.arange(1.0, degree + 1)
    return Recurrence(np.zeros(degree), legendre(degree).b * np.sqrt(1 - (j / count) ** 2))


def lanczos(degree: int, nodes: FloatArray, weights: FloatArray) -> Recurrence:
    """For any distribution given as nodes and weights, by Lanczos steps with full reorthogonalisation."""
    vectors = np.empty((degree + 1, len(nodes)))
    vectors[0] = np.sqrt(weights / weights.sum())
    a = np.empty(degree)
    b = np.empty(degree)
    for j in range(degree):
        following = nodes * vectors[j]
        a[j] = following @ vectors[j]
        for _ in range(2):
            following -= (vectors[: j + 1] @ following) @ vectors[: j + 1]
        b[j] = np.linalg.norm(following)
        vectors[j + 1] = following / b[j]
    return Recurrence(a, b)


def panel_rule(edges: FloatArray, order: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of a Gauss-Legendre rule on each panel between `edges`."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half_widths = np.diff(edges)[:, None] / 2
    panel_nodes = edges[:-1, None] + half_widths * (nodes + 1)
    panel_weights = half_widths * weights
    return panel_nodes.ravel(), panel_weights.ravel()
