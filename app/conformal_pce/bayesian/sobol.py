"""The variance decomposition of a Bayesian expansion, in closed form under independent inputs.

Function r is prod_n f_nr(x_n) plus a sum over the inputs, and the model weighs it by w_r. Each factor is
split into its mean m_nr and the rest, whose coefficients on orthonormal polynomials are the vector v_nr.
The effect of a set S of inputs is then sum_r w_r prod_{n in S} v_nr prod_{n not in S} m_nr, with variance

    V_S = sum_rs w_r w_s prod_{n in S} (v_nr . v_ns) prod_{n not in S} m_nr m_ns.

The summands add only to the mean and the main effects. With u_nr the vector of input n's summand,

    V_n = |sum_r w_r (v_nr prod_{k != n} m_kr + u_nr)|^2.

For one and two inputs the sum over r is taken first, which leaves a sum of squares. Only the higher
orders, which are small, use the quadratic form, where cancellation costs twice the digits.
"""

from collections.abc import Sequence

import numpy as np

from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray, all_but_one, blocks
from conformal_pce.distributions import Marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.polynomials import panel_rule
from conformal_pce.pce.moments import Moments

# Larger blocks of centres take more memory, and smaller ones more Python calls.
_BLOCK_CELLS = 2_000_000


def chebyshev_moments(
    angles: AngleMap,
    product: FloatArray,
    additive: FloatArray,
    weights: FloatArray,
    distribution: JointDistribution,
) -> list[Moments]:
    """Decompose sums with (R, Q) weights, of functions with these (N, J + 1, R) factors and summands."""
    means, roots = _polynomial_moments(angles, product.shape[1], distribution.marginals)
    factor_means = (means[:, None] @ product)[:, 0]
    summand_means = (means[:, None] @ additive).sum(axis=(0, 1))
    varying = [_orthonormal(root, factors) for root, factors in zip(roots, product, strict=True)]

    mean = (factor_means.prod(axis=0) + summand_means) @ weights
    effects = roots @ (product * all_but_one(factor_means)[:, None] + additive)
    first = np.array([((effect @ weights) ** 2).sum(axis=0) for effect in effects])
    second = _pairs(factor_means, varying, weights)
    higher, shares = _higher_orders(factor_means, varying, weights)
    variance = first.sum(axis=0) + second.sum(axis=(0, 1)) / 2 + higher
    total = first + second.sum(axis=1) + shares
    return [
        Moments(
            mean=float(mean[q]),
            variance=float(variance[q]),
            first=first[:, q],
            second=second[:, :, q],
            total=total[:, q],
        )
        for q in range(weights.shape[1])
    ]


def _polynomial_moments(
    mapping: AngleMap, size: int, marginals: Sequence[Marginal]
) -> tuple[FloatArray, FloatArray]:
    """For each input, the polynomials' means and a triangle U whose U'U is their covariance."""
    means = np.empty((len(marginals), size))
    roots = np.zeros((len(marginals), size, size))
    for n, marginal in enumerate(marginals):
        nodes, masses = _quadrature(marginal)
        points = np.broadcast_to(nodes[:, None], (len(nodes), len(marginals)))
        angles = mapping(points)[n]
        values = np.cos(np.outer(angles, np.arange(size)))
        means[n] = masses @ values
        centred = (values - means[n])[:, 1:]
        root = np.linalg.qr(np.sqrt(masses)[:, None] * centred, mode="r")
        roots[n, : len(root), 1:] = root
    return means, roots


def _quadrature(marginal: Marginal) -> tuple[FloatArray, FloatArray]:
    """The levels of a discrete input, or a rule in probability whose panels shrink towards the tails."""
    levels = marginal.levels
    if levels is not None:
        masses = np.diff(marginal.cdf(levels), prepend=0.0)
        return levels, masses / masses.sum()
    # The even panels resolve the highest degree, and the geometric ones follow an unbounded quantile
    # function.
    tail = np.geomspace(1e-12, 0.02, 48)[:-1]
    lower_half = np.concatenate([tail, np.linspace(0.02, 0.5, 80)])
    edges = np.concatenate([lower_half, 1 - lower_half[-2::-1]])
    probabilities, masses = panel_rule(edges, 6)
    return marginal.ppf(probabilities), masses / masses.sum()


def _orthonormal(root: FloatArray, factors: FloatArray) -> FloatArray:
    """One factor of each function, as coefficients on the marginal's orthonormal polynomials."""
    size = np.flatnonzero(factors.any(axis=1)).max(initial=0) + 1
    return np.asarray(root[: size - 1, :size] @ factors[:size])


def _pairs(factor_means: FloatArray, varying: list[FloatArray], weights: FloatArray) -> FloatArray:
    """The (N, N, Q) variances of the pure interactions of two inputs."""
    inputs = len(factor_means)
    second = np.zeros((inputs, inputs, weights.shape[1]))
    active = [n for n in range(inputs) if len(varying[n])]
    for n in active:
        means_without_n = factor_means.copy()
        means_without_n[n] = 1.0
        others = all_but_one(means_without_n)
        for m in (m for m in active if m > n):
            terms = (varying[n] * others[m])[:, None] * varying[m]
            power = ((terms.reshape(-1, len(weights)) @ weights) ** 2).sum(axis=0)
            second[n, m] = second[m, n] = power
    return second


def _higher_orders(
    factor_means: FloatArray, varying: list[FloatArray], weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The variance of all effects of three inputs or more, and of those that involve each input.

    With flat_n = m_n m_n' and moving_n = v_n' v_n, entry by entry, the coefficient of t^k in
    prod_n (flat_n + t moving_n) sums the matrices of all the sets of k inputs. A set with input n in it has
    three or more if the inputs before and after n bring two or more. Each set counts once in the whole,
    at its last input.
    """
    inputs, centres = factor_means.shape
    whole = np.zeros(weights.shape[1])
    shares = np.zeros((inputs, weights.shape[1]))
    step = max(1, _BLOCK_CELLS // (inputs * centres))
    for rows in blocks(centres, step):
        flat = [np.outer(means[rows], means) for means in factor_means]
        moving = [vectors[:, rows].T @ vectors for vectors in varying]
        before = _orders(flat, moving)
        after = _orders(flat[::-1], moving[::-1])[::-1]
        for n in range(inputs):
            none, one, more = before[n]
            no_later, one_later, more_later = after[n]
            two_others = more * (no_later + one_later + more_later) + one * (one_later + more_later)
            two_others += none * more_later
            shares[n] += ((moving[n] * two_others) @ weights * weights[rows]).sum(axis=0)
            last = moving[n] * more * no_later
            whole += (last @ weights * weights[rows]).sum(axis=0)
    whole = np.maximum(whole, 0.0)
    return whole, np.clip(shares, 0.0, whole)


def _orders(
    flat: list[FloatArray], moving: list[FloatArray]
) -> list[tuple[FloatArray, FloatArray, FloatArray]]:
    """Split the product over the inputs before each one by how many of them vary: 0, 1, or more."""
    none = np.ones_like(flat[0])
    one = np.zeros_like(flat[0])
    more = np.zeros_like(flat[0])
    result = [(none, one, more)]
    for still, varies in zip(flat[:-1], moving[:-1], strict=True):
        # From the highest order down, since each needs the old value of the one below it.
        more = more * (still + varies) + one * varies
        one = one * still + none * varies
        none = none * still
        result.append((none, one, more))
    return result
