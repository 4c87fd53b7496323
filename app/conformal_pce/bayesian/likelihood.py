"""The marginal likelihood of the hyperparameters, with its gradient and a stand-in for its Hessian.

K is the kernel matrix plus noise, z a centred output, alpha = K^-1 z and s^2 = z' alpha / M. With the
overall scale profiled out, the cost is (M ln s^2 + ln det K) / 2. For a parameter p,

    d cost / dp = tr((K^-1 - alpha alpha' / s^2) dK/dp) / 2.

With v_p = dK/dp alpha, the average information (Gilmour, Thompson and Cullis, 1995) is

    (v_p' K^-1 v_q - (v_p' alpha) (v_q' alpha) / (M s^2)) / (2 s^2),

whose second term comes from profiling the scale. It costs little more than the gradient, and Newton steps
with it need some fifteen evaluations where a quasi-Newton method needs a hundred.

The full cost adds the hyperprior's penalty and, under a link, the log of its Jacobian. The link's
shift moves z instead of K, so `_shift_term` has its derivative.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import blas, lapack

from conformal_pce.bayesian import hyperprior
from conformal_pce.bayesian.link import LogLink
from conformal_pce.bayesian.warping import cosines, sines, warp
from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.lazy import cached_property

JITTER = 1e-13
"""The least noise, as a share of the mean prior variance, at which a Cholesky factor is reliable."""
# The search skips a degree whose variance is below this share of the error's. A larger share is faster, but
# makes the cost jump as degrees come and go.
_LOST = 1e-4


@dataclass(frozen=True, kw_only=True)
class Point:
    """The cost at one parameter vector, with the intermediate results that its derivatives reuse."""

    parameters: FloatArray
    cost: float
    product: FloatArray
    additive: FloatArray
    angles: FloatArray
    angle_slopes: FloatArray
    table: FloatArray
    lengths: list[int]
    factors: FloatArray
    joint: FloatArray
    cholesky: FloatArray
    z: FloatArray
    alpha: FloatArray
    scales: FloatArray

    @cached_property
    def inverse(self) -> FloatArray:
        """K^-1."""
        lower = lapack.dpotri(self.cholesky, lower=1)[0]
        inverse = np.add(lower, lower.T, order="C")
        inverse.flat[:: len(inverse) + 1] /= 2
        return np.asarray(inverse)

    @property
    def least_variance(self) -> float:
        """The variance of the error where the model is at its most accurate, on the kernel's scale."""
        precisions = np.sort(self.inverse.diagonal())
        return float(1 / precisions[len(precisions) * 9 // 10])


class Likelihood:
    """The cost for (N, M) `positions` and (M, C) outputs that share one prior, averaged over outputs.

    `degrees` are the highest in the product and in the main effects.
    """

    def __init__(
        self,
        positions: FloatArray,
        y: FloatArray,
        hyper: hyperprior.Hyperprior,
        degrees: tuple[int, int],
        link: LogLink | None,
    ) -> None:
        self.positions, self.y, self.hyperprior, self.link = positions, y, hyper, link
        self._joint_degree, self._profiles = degrees[0], hyperprior.shapes(max(degrees))

    def at(self, parameters: FloatArray, error_variance: float = 0.0) -> Point | None:
        """Evaluate the cost, without the degrees that are lost in an error of this variance.

        None means that these parameters give no usable matrix.
        """
        rows = len(self.y)
        product, additive = hyperprior.variances(parameters, self._profiles, self.hyperprior.levels)
        # A prior variance beyond e^100 is a runaway step, which is refused before it can overflow.
        if np.log(product.sum(axis=1)).sum() > 100:
            return None
        angles, angle_slopes = self._angles(parameters)
        product[:, self._joint_degree + 1 :] = 0.0
        least = _LOST * max(error_variance, np.exp(parameters[hyperprior.NOISE]))
        product, additive = pruned(product, additive, least, self.hyperprior.levels)
        table = np.ascontiguousarray(cosines(angles, product.shape[1] - 1).transpose(1, 0, 2))
        lengths = (product.shape[1] - (product[:, ::-1] > 0).argmax(axis=1)).tolist()
        factors, joint = np.empty((len(table), rows, rows)), np.ones((rows, rows))
        for n, length in enumerate(lengths):
            if length > 1:
                own = table[n, :length]
                joint *= np.matmul(own.T * product[n, :length], own, out=factors[n])
        singles = table[additive > 0] * np.sqrt(additive[additive > 0])[:, None]
        matrix = blas.dsyrk(1.0, singles.T, beta=1.0, c=joint.T, lower=1)
        matrix.flat[:: rows + 1] += np.exp(parameters[hyperprior.NOISE]) + JITTER * matrix.trace() / rows
        cholesky, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
        if failed:
            return None
        z, jacobian = self._outputs(parameters)
        alpha = lapack.dpotrs(cholesky, z, lower=1)[0]
        scales = np.einsum("mc,mc->c", z, alpha) / rows
        if not scales.min() > 0:
            return None
        cost = rows / 2 * np.log(scales).mean() + np.log(cholesky.diagonal()).sum() + jacobian
        cost += self.hyperprior.penalty(parameters)[0]
        return Point(
            cost=float(cost),
            parameters=parameters,
            product=product,
            additive=additive,
            angles=angles,
            angle_slopes=angle_slopes,
            table=table,
            lengths=lengths,
            factors=factors,
            joint=joint,
            cholesky=cholesky,
            z=z,
            alpha=alpha,
            scales=scales,
        )

    def derivatives(self, point: Point) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of the cost and a positive definite approximation to its Hessian."""
        rows, outputs = point.z.shape
        unit_alpha = point.alpha / np.sqrt(point.scales * outputs)
        weight = point.inverse - unit_alpha @ unit_alpha.T
        noise_trace = weight.trace()
        # The jitter is a share of the trace, so it moves with every parameter.
        weight.flat[:: rows + 1] += JITTER * noise_trace / rows
        # Several outputs enter the information as one blend, which is exact for a single output.
        # The weights differ so that two opposite outputs do not cancel.
        blend = 1 / np.sqrt(point.scales * np.arange(1.5, outputs + 1))
        z, alpha = point.z @ blend, point.alpha @ blend
        norm = np.sqrt(rows / (z @ alpha))
        z, alpha = z * norm, alpha * norm

        # Each row holds v_p, and the gradient's entry in its last column.
        spectral, angular = self._kernel_terms(point, weight, alpha)
        noise = np.exp(point.parameters[hyperprior.NOISE]) * np.append(alpha, noise_trace / 2)
        terms = np.vstack([*spectral[:4], *angular, *spectral[4:], noise, self._shift_term(point)])
        whitened = blas.dtrsm(1.0, point.cholesky, np.vstack([terms[:, :-1], z]).T, lower=1)
        information = whitened.T @ whitened / 2
        # Profiling the overall scale takes out the direction of z.
        along = information[-1, :-1]
        information = information[:-1, :-1] - np.outer(along, along / information[-1, -1])
        pull = self.hyperprior.penalty(point.parameters)[1]
        return terms[:, -1] + pull, information + self.hyperprior.precision

    def held_out_error(self, point: Point) -> float:
        """Return the mean absolute leave-one-out error, in the units of y."""
        errors = point.alpha / point.inverse.diagonal()[:, None]
        if self.link is None:
            return float(np.abs(errors).mean())
        z = self.link.forward(self.y, point.parameters[hyperprior.SHIFT])
        # The cap of e^3 times the largest value keeps one wild prediction from overflowing.
        return float(
            np.abs(np.exp(np.minimum(z - errors, z.max() + 3)) - np.exp(z)).mean() * abs(self.link.span)
        )

    def _angles(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (N, M) angles, and their (2, N, M) derivatives with respect to warp and margin."""
        warped, slopes = warp(self.positions, hyperprior.own_parameters(parameters)[hyperprior.WARP])
        ranges = hyperprior.angular_ranges(parameters)[:, None]
        offsets = ranges * (warped - 0.5)
        return np.pi / 2 + offsets, np.array([ranges * slopes, offsets * (ranges / np.pi - 1)])

    def _outputs(self, parameters: FloatArray) -> tuple[FloatArray, float]:
        """The centred z, and the log of the Jacobian that makes costs with and without a link compare."""
        if self.link is None:
            return self.y - self.y.mean(axis=0), 0.0
        z = self.link.forward(self.y, parameters[hyperprior.SHIFT])
        return z - z.mean(), float(z.sum() + len(z) * np.log(abs(self.link.span)))

    def _shift_term(self, point: Point) -> FloatArray:
        if self.link is None:
            return np.zeros(len(self.y) + 1)
        shift = point.parameters[hyperprior.SHIFT]
        slopes = np.exp(shift - self.link.forward(self.y[:, 0], shift))
        centred = slopes - slopes.mean()
        gradient = point.alpha[:, 0] @ centred / point.scales[0] + slopes.sum()
        # Scaling z by 1 + e acts like scaling K by 1 - 2 e, so a change dz stands in as v = -2 dz.
        return np.append(-2 * centred / np.sqrt(point.scales[0]), gradient)

    def _kernel_terms(
        self, point: Point, weight: FloatArray, alpha: FloatArray
    ) -> tuple[list[FloatArray], FloatArray]:
        """The rows for the variances' parameters, in their order, and for warp and margin.

        Write T_nj for the vector cos(j a_n) over the rows, * for a product entry by entry, and
        W = K^-1 - alpha alpha' / s^2. Noise aside, K is a product of factors F_n plus the main effects:

            K = prod_n F_n + sum_nj additive_nj T_nj T_nj',      F_n = sum_j product_nj T_nj T_nj'

        With O_n the product of the other factors, one prior variance gives

            dK / d product_nj = O_n * T_nj T_nj'
            v = T_nj * (O_n (T_nj * alpha))                      `by_alpha` holds O_n (T_nj * alpha)
            tr(W dK) = T_nj' (O_n * W) T_nj                      `by_weight` holds (O_n * W) T_nj

        and a main effect the same with O_n = 1. `_spectral` chains these to the parameters. A warp
        or a margin moves the angles by a vector u, and T_nj by u * S_nj with S_nj = -j sin(j a_n). So

            dK = diag(u) G + G' diag(u),      G = O_n * sum_j product_nj S_nj T_nj'
            v = u * (G alpha) + G' (u * alpha),      tr(W dK) / 2 = u . rowsums(W * G)

        again plus the main effects. `weighted_slopes` holds product_nj S_nj, and `angle_vectors` this v.
        """
        table, product, additive = point.table, point.product, point.additive
        inputs, size, rows = table.shape
        slopes = sines(point.angles, table.transpose(1, 0, 2)).transpose(1, 0, 2)
        minus_j = -np.arange(float(size))
        moved = point.angle_slopes * alpha

        # dK/dp is the derivative of one factor times the product of the others.
        by_alpha, by_weight, main_weight = np.zeros((3, *table.shape))
        weighted_slopes = slopes * (product * minus_j)[:, :, None]
        others, work = np.empty((2, rows, rows))
        left, right = np.zeros((inputs, 2, rows)), np.zeros((inputs, 1, rows))
        for n, length in enumerate(point.lengths):
            if length == 1:
                continue
            own = table[n, :length]
            np.divide(point.joint, point.factors[n], out=others)
            np.matmul(own * alpha, others, out=by_alpha[n, :length])
            np.matmul(weighted_slopes[n, :length].T, own, out=work)
            work *= others
            left[n], right[n] = moved[:, n] @ work, work @ alpha
            others *= weight
            np.matmul(own, others, out=by_weight[n, :length])
        angle_vectors = left + right * point.angle_slopes.transpose(1, 0, 2)
        main_alpha = table @ alpha
        main_weight[additive > 0] = table[additive > 0] @ weight

        main_slopes = additive * minus_j
        angle_vectors += (moved.transpose(1, 0, 2) @ slopes.transpose(0, 2, 1) * main_slopes[:, None]) @ table
        angle_vectors += ((main_alpha * main_slopes)[:, None] @ slopes) * point.angle_slopes.transpose(
            1, 0, 2
        )
        per_row = np.einsum("njm,njm->nm", weighted_slopes, by_weight)
        per_row += (main_slopes[:, None] @ (slopes * main_weight))[:, 0]
        gradient = (point.angle_slopes * per_row).sum(axis=2, keepdims=True)
        angular = np.concatenate([angle_vectors.transpose(1, 0, 2), gradient], axis=2)

        joint = self._spectral(product, table * by_alpha, np.einsum("njm,njm->nj", table, by_weight))
        main_vectors = table * main_alpha[:, :, None]
        main = self._spectral(additive, main_vectors, np.einsum("njm,njm->nj", table, main_weight))
        rates = special.expit(hyperprior.own_parameters(point.parameters))[:, :, None]
        cutoff = special.expit(point.parameters[hyperprior.CUTOFF])
        spectral = [
            joint[0],
            joint[1] * rates[hyperprior.DECAY],
            main[0],
            main[1] * rates[hyperprior.MAIN_DECAY],
        ]
        return [*spectral, joint[2].sum(axis=0), cutoff * joint[3].sum(axis=0), main[2].sum(axis=0)], angular

    def _spectral(self, variances: FloatArray, vectors: FloatArray, traces: FloatArray) -> FloatArray:
        """Sum v and half the trace over the degrees, for each of the four profiles, giving (4, N, M + 1)."""
        weights = variances[:, None] * self._profiles[:, : variances.shape[1]]
        weights[self.hyperprior.levels > 0, 1:] = 0.0
        both = np.concatenate([weights @ vectors, weights @ traces[:, :, None] / 2], axis=2)
        return both.transpose(1, 0, 2)


def pruned(
    product: FloatArray, additive: FloatArray, least: float, levels: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the tables without the degrees that add less than the `least` variance to the kernel."""
    sums = product.sum(axis=1, keepdims=True)
    # A category's degrees matter together, however many they are.
    each = least / np.maximum(levels - 1, 1)[:, None]
    product = np.where(product * (sums.prod() / sums) > each, product, 0.0)
    additive = np.where(additive > each, additive, 0.0)
    product[:, 0] = 1.0
    size = np.flatnonzero((product + additive).any(axis=0))[-1] + 1
    return product[:, :size].copy(), additive[:, :size].copy()
