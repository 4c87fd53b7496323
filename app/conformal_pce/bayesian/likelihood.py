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
class Evaluation:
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
        self.positions = positions
        self.y = y
        self.hyperprior = hyper
        self.link = link
        self._joint_degree = degrees[0]
        self._profiles = hyperprior.shapes(max(degrees))

    def at(self, parameters: FloatArray, error_variance: float = 0.0) -> Evaluation | None:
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
        noise = np.exp(parameters[hyperprior.NOISE])
        least = _LOST * max(error_variance, noise)
        product, additive = pruned(product, additive, least, self.hyperprior.levels)
        size = product.shape[1]
        table = np.ascontiguousarray(cosines(angles, size - 1).transpose(1, 0, 2))
        trailing_zeros = (product[:, ::-1] > 0).argmax(axis=1)
        lengths = (size - trailing_zeros).tolist()

        factors = np.empty((len(table), rows, rows))
        joint = np.ones((rows, rows))
        for n, length in enumerate(lengths):
            if length > 1:
                polynomials = table[n, :length]
                weighted = polynomials.T * product[n, :length]
                joint *= np.matmul(weighted, polynomials, out=factors[n])
        has_main_effect = additive > 0
        singles = table[has_main_effect] * np.sqrt(additive[has_main_effect])[:, None]
        matrix = blas.dsyrk(1.0, singles.T, beta=1.0, c=joint.T, lower=1)
        matrix.flat[:: rows + 1] += noise + JITTER * matrix.trace() / rows
        cholesky, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
        if failed:
            return None

        z, jacobian = self._outputs(parameters)
        alpha = lapack.dpotrs(cholesky, z, lower=1)[0]
        scales = np.einsum("mc,mc->c", z, alpha) / rows
        if not scales.min() > 0:
            return None
        half_log_determinant = np.log(cholesky.diagonal()).sum()
        cost = rows / 2 * np.log(scales).mean() + half_log_determinant + jacobian
        cost += self.hyperprior.penalty(parameters)[0]
        return Evaluation(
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

    def derivatives(self, evaluation: Evaluation) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of the cost and a positive definite approximation to its Hessian."""
        rows, outputs = evaluation.z.shape
        unit_alpha = evaluation.alpha / np.sqrt(evaluation.scales * outputs)
        weight = evaluation.inverse - unit_alpha @ unit_alpha.T
        noise_trace = weight.trace()
        # The jitter is a share of the trace, so it moves with every parameter.
        weight.flat[:: rows + 1] += JITTER * noise_trace / rows
        # Several outputs enter the information as one blend, which is exact for a single output.
        # The weights differ so that two opposite outputs do not cancel.
        blend = 1 / np.sqrt(evaluation.scales * np.arange(1.5, outputs + 1))
        z = evaluation.z @ blend
        alpha = evaluation.alpha @ blend
        norm = np.sqrt(rows / (z @ alpha))
        z = z * norm
        alpha = alpha * norm

        # Each row holds v_p, and the gradient's entry in its last column.
        kernel_terms = self._kernel_terms(evaluation, weight, alpha)
        noise = np.exp(evaluation.parameters[hyperprior.NOISE])
        noise_term = noise * np.append(alpha, noise_trace / 2)
        terms = np.vstack([*kernel_terms, noise_term, self._shift_term(evaluation)])
        vectors = np.vstack([terms[:, :-1], z])
        whitened = blas.dtrsm(1.0, evaluation.cholesky, vectors.T, lower=1)
        information = whitened.T @ whitened / 2
        # Profiling the overall scale takes out the direction of z.
        along = information[-1, :-1]
        profiled = np.outer(along, along / information[-1, -1])
        information = information[:-1, :-1] - profiled
        pull = self.hyperprior.penalty(evaluation.parameters)[1]
        return terms[:, -1] + pull, information + self.hyperprior.precision

    def held_out_error(self, evaluation: Evaluation) -> float:
        """Return the mean absolute leave-one-out error, in the units of y."""
        errors = evaluation.alpha / evaluation.inverse.diagonal()[:, None]
        if self.link is None:
            return float(np.abs(errors).mean())
        z = self.link.forward(self.y, evaluation.parameters[hyperprior.SHIFT])
        # The cap of e^3 times the largest value keeps one wild prediction from overflowing.
        predicted = np.minimum(z - errors, z.max() + 3)
        mean_error = np.abs(np.exp(predicted) - np.exp(z)).mean()
        return float(mean_error * abs(self.link.span))

    def _angles(self, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The (N, M) angles, and their (2, N, M) derivatives with respect to warp and margin."""
        warps = hyperprior.input_parameters(parameters)[hyperprior.WARP]
        warped, slopes = warp(self.positions, warps)
        ranges = hyperprior.angular_ranges(parameters)[:, None]
        offsets = ranges * (warped - 0.5)
        by_warp = ranges * slopes
        by_margin = offsets * (ranges / np.pi - 1)
        return np.pi / 2 + offsets, np.array([by_warp, by_margin])

    def _outputs(self, parameters: FloatArray) -> tuple[FloatArray, float]:
        """The centred z, and the log of the Jacobian that makes costs with and without a link compare."""
        if self.link is None:
            return self.y - self.y.mean(axis=0), 0.0
        z = self.link.forward(self.y, parameters[hyperprior.SHIFT])
        jacobian = z.sum() + len(z) * np.log(abs(self.link.span))
        return z - z.mean(), float(jacobian)

    def _shift_term(self, evaluation: Evaluation) -> FloatArray:
        if self.link is None:
            return np.zeros(len(self.y) + 1)
        shift = evaluation.parameters[hyperprior.SHIFT]
        slopes = np.exp(shift - self.link.forward(self.y[:, 0], shift))
        centred = slopes - slopes.mean()
        gradient = evaluation.alpha[:, 0] @ centred / evaluation.scales[0] + slopes.sum()
        # Scaling z by 1 + e acts like scaling K by 1 - 2 e, so a change dz stands in as v = -2 dz.
        return np.append(-2 * centred / np.sqrt(evaluation.scales[0]), gradient)

    def _kernel_terms(
        self, evaluation: Evaluation, weight: FloatArray, alpha: FloatArray
    ) -> list[FloatArray]:
        """The rows for the kernel's parameters, in the order of the parameter vector.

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
        table = evaluation.table
        product = evaluation.product
        additive = evaluation.additive
        inputs, size, rows = table.shape
        slopes = sines(evaluation.angles, table.transpose(1, 0, 2)).transpose(1, 0, 2)
        minus_j = -np.arange(float(size))
        # The vectors u, and u * alpha, as (N, 2, M): one for an input's warp and one for its margin.
        moves = evaluation.angle_slopes.transpose(1, 0, 2)
        moved = (evaluation.angle_slopes * alpha).transpose(1, 0, 2)

        # dK/dp is the derivative of one factor times the product of the others.
        by_alpha, by_weight, main_weight = np.zeros((3, *table.shape))
        weighted_slopes = slopes * (product * minus_j)[:, :, None]
        others, work = np.empty((2, rows, rows))
        left = np.zeros((inputs, 2, rows))
        right = np.zeros((inputs, 1, rows))
        for n, length in enumerate(evaluation.lengths):
            if length == 1:
                continue
            polynomials = table[n, :length]
            np.divide(evaluation.joint, evaluation.factors[n], out=others)
            np.matmul(polynomials * alpha, others, out=by_alpha[n, :length])
            np.matmul(weighted_slopes[n, :length].T, polynomials, out=work)
            work *= others
            left[n] = moved[n] @ work
            right[n] = work @ alpha
            others *= weight
            np.matmul(polynomials, others, out=by_weight[n, :length])
        angle_vectors = left + right * moves
        main_alpha = table @ alpha
        main_weight[additive > 0] = table[additive > 0] @ weight

        main_slopes = additive * minus_j
        main_left = moved @ slopes.transpose(0, 2, 1) * main_slopes[:, None]
        main_right = (main_alpha * main_slopes)[:, None] @ slopes
        angle_vectors += main_left @ table
        angle_vectors += main_right * moves
        per_row = np.einsum("njm,njm->nm", weighted_slopes, by_weight)
        per_row += (main_slopes[:, None] @ (slopes * main_weight))[:, 0]
        gradient = (evaluation.angle_slopes * per_row).sum(axis=2, keepdims=True)
        warps, margins = np.concatenate([angle_vectors.transpose(1, 0, 2), gradient], axis=2)

        joint_traces = np.einsum("njm,njm->nj", table, by_weight)
        amplitudes, decays, powers, cutoffs = self._spectral(product, table * by_alpha, joint_traces)
        main_vectors = table * main_alpha[:, :, None]
        main_traces = np.einsum("njm,njm->nj", table, main_weight)
        main_amplitudes, main_decays, main_powers, _ = self._spectral(additive, main_vectors, main_traces)
        # The decays and the cutoff pass through softplus, whose derivative is expit.
        rates = special.expit(hyperprior.input_parameters(evaluation.parameters))[:, :, None]
        cutoff_rate = special.expit(evaluation.parameters[hyperprior.CUTOFF])
        return [
            amplitudes,
            decays * rates[hyperprior.DECAY],
            main_amplitudes,
            main_decays * rates[hyperprior.MAIN_DECAY],
            warps,
            margins,
            powers.sum(axis=0),
            cutoff_rate * cutoffs.sum(axis=0),
            main_powers.sum(axis=0),
        ]

    def _spectral(self, variances: FloatArray, vectors: FloatArray, traces: FloatArray) -> FloatArray:
        """Sum v and half the trace over the degrees, for each of the four profiles, giving (4, N, M + 1)."""
        weights = variances[:, None] * self._profiles[:, : variances.shape[1]]
        weights[self.hyperprior.levels > 0, 1:] = 0.0
        half_traces = weights @ traces[:, :, None] / 2
        terms = np.concatenate([weights @ vectors, half_traces], axis=2)
        return terms.transpose(1, 0, 2)


def pruned(
    product: FloatArray, additive: FloatArray, least: float, levels: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the tables without the degrees that add less than the `least` variance to the kernel."""
    sums = product.sum(axis=1, keepdims=True)
    other_factors = sums.prod() / sums
    # A category's degrees matter together, however many they are.
    least_per_degree = least / np.maximum(levels - 1, 1)[:, None]
    product = np.where(product * other_factors > least_per_degree, product, 0.0)
    additive = np.where(additive > least_per_degree, additive, 0.0)
    product[:, 0] = 1.0
    size = np.flatnonzero((product + additive).any(axis=0))[-1] + 1
    return product[:, :size].copy(), additive[:, :size].copy()
