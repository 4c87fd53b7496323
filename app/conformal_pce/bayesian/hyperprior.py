"""The hyperparameters, which set the prior, and the hyperprior: what is believed of them before any y.

For degree j >= 1 of input n, with s = softplus,

    ln product[n, j]  = amplitude_n - s(decay_n) (j - 1) - power ln j - s(cutoff) (j^2 - 1) / 60
    ln additive[n, j] = main_amplitude_n - s(main_decay_n) (j - 1) - main_power ln j

so that one family spans entire functions, functions with a pole nearby, and kinks.

A categorical input of L levels has no decay: both tables hold e^amplitude / (L - 1) up to degree L - 1. On
Chebyshev's nodes, sum_j cos(j a) cos(j a') is (L - 1) / 2 for one level and -1 / 2 for two. Its factor thus
correlates all pairs of levels alike, whatever their order, and its amplitude learns how much they share.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from conformal_pce.common.arrays import FloatArray, IntArray

# A parameter vector holds these for every input, one kind after another, and then the shared ones.
AMPLITUDE, DECAY, MAIN_AMPLITUDE, MAIN_DECAY, WARP, MARGIN = range(6)
POWER, CUTOFF, MAIN_POWER, NOISE, SHIFT = range(-5, 0)

# Mean, deviation between inputs, deviation of what all inputs share, least and greatest value.
# Here and in `_SHARED`, wider deviations let a few rows overfit, and narrower ones hold an unusual function
# to the means.
_PER_INPUT = np.array(
    [
        [-2.3, 2.8, 2.0, -40, 8],  # AMPLITUDE
        [0.2, 0.5, 1.8, -12, 12],  # DECAY
        [-1.0, 2.0, 2.7, -40, 20],  # MAIN_AMPLITUDE
        [-1.0, 0.7, 1.5, -12, 12],  # MAIN_DECAY
        [0.0, 0.7, 0.0, -35, 35],  # WARP
        [0.0, 1.0, 1.5, -5, 5],  # MARGIN
    ]
)
# Mean, deviation, least and greatest value.
_SHARED = np.array(
    [
        [0.8, 1.6, -4, 12],  # POWER
        [-1.4, 1.5, -12, 12],  # CUTOFF
        [3.0, 1.5, -2, 12],  # MAIN_POWER
        [-10.0, 10.0, -45, 25],  # NOISE
        [0.0, 3.0, 0, 0],  # SHIFT
    ]
)
# A flat start: the variances fall as 1 / j and hardly faster, over most of the angles.
_FLAT_DECAY = -3.0
_FLAT_CUTOFF = -5.0
_FLAT_MARGIN = -1.5
# An input with a larger effect tends to have a slower decay too. A stronger coupling learns the decays from
# fewer rows, but misjudges an input that is strong and smooth.
_DECAY_PER_AMPLITUDE = -0.2
# The log noise at the start. More hides fine detail from the first steps, and less lets them chase rows.
_FIRST_NOISE = -4.0
# The floor on a log variance is too low to affect a fit, and keeps the tables from underflowing.
_SMALLEST_LOG = -80.0
# The margin at which the angular range rounds to pi.
_WHOLE_RANGE = -40.0


@dataclass(frozen=True)
class Hyperprior:
    """A normal distribution over the parameters, and the box that the search stays in."""

    mean: FloatArray
    precision: FloatArray
    least: FloatArray
    greatest: FloatArray
    levels: IntArray

    @classmethod
    def about(cls, warps: FloatArray, levels: IntArray, shift: tuple[float, float, float]) -> "Hyperprior":
        """The hyperprior for inputs that these warps spread evenly. `shift` is (least, likely, greatest).

        `levels` counts those of each categorical input, and is 0 for the others.
        """
        inputs = len(warps)
        mean = _laid_out(_PER_INPUT[:, 0], _SHARED[:, 0], inputs)
        least = _laid_out(_PER_INPUT[:, 3], _SHARED[:, 2], inputs)
        greatest = _laid_out(_PER_INPUT[:, 4], _SHARED[:, 3], inputs)
        input_parameters(mean)[WARP] = warps
        # With many inputs the product would otherwise put all its weight on terms of high order.
        input_parameters(mean)[AMPLITUDE] -= max(0.0, np.log(inputs / 10))
        for parameters in (mean, least, greatest):
            input_parameters(parameters)[WARP, levels > 0] = 0.0
            input_parameters(parameters)[MARGIN, levels > 0] = _WHOLE_RANGE
        least[SHIFT], mean[SHIFT], greatest[SHIFT] = shift
        return cls(mean, _precision(levels), least, greatest, levels)

    def penalty(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        """Return minus the log density, up to a constant, and its gradient."""
        away = parameters - self.mean
        pull = away @ self.precision
        return float(pull @ away / 2), pull

    def start(self) -> FloatArray:
        """Where a search begins. Ample noise keeps its first steps from chasing single rows."""
        parameters = self.mean.copy()
        parameters[NOISE] = _FIRST_NOISE
        return parameters

    def flat_start(self) -> FloatArray:
        """A start with a nearly flat spectrum and little noise, for fast waves that others take for noise."""
        parameters = self.mean.copy()
        per_input = input_parameters(parameters)
        per_input[AMPLITUDE] -= 1
        per_input[[DECAY, MAIN_DECAY]] = _FLAT_DECAY
        per_input[MARGIN, self.levels == 0] = _FLAT_MARGIN
        parameters[[POWER, MAIN_POWER]] = 1.0
        parameters[CUTOFF] = _FLAT_CUTOFF
        parameters[NOISE] = _FIRST_NOISE - 2
        return parameters


def _laid_out(per_input: FloatArray, shared: FloatArray, inputs: int) -> FloatArray:
    """A parameter vector in which every input has the same values."""
    return np.concatenate([np.repeat(per_input, inputs), shared])


def _precision(levels: IntArray) -> FloatArray:
    """The inverse covariance of the parameters, for inputs with these numbers of levels."""
    inputs = len(levels)
    identity = np.eye(inputs)
    deviations = _PER_INPUT[:, 1:3].copy()
    # The more inputs there are, the likelier it is that some warp fits by chance.
    deviations[WARP] *= min(1.0, np.sqrt(6 / inputs))
    # A category has amplitudes alone, so its other parameters say nothing of what the inputs share.
    sharing = np.tile(levels == 0, (len(_PER_INPUT), 1))
    sharing[[AMPLITUDE, MAIN_AMPLITUDE]] = True

    # Each block inverts the covariance between^2 I + common^2 1 1', by the Sherman-Morrison formula.
    blocks = []
    for (between, common), shares in zip(deviations, sharing, strict=True):
        denominator = between**2 + shares.sum() * common**2
        correction = np.outer(shares, shares) * common**2 / denominator
        blocks.append((identity - correction) / between**2)
    precision = linalg.block_diag(*blocks, np.diag(_SHARED[:, 1] ** -2))

    amplitudes = slice(0, inputs)
    decays = slice(inputs, 2 * inputs)
    centring = identity - 1 / inputs
    coupling = _DECAY_PER_AMPLITUDE * centring * np.outer(sharing[DECAY], sharing[DECAY])
    precision[:, amplitudes] -= precision[:, decays] @ coupling
    precision[amplitudes] -= coupling @ precision[decays]
    return np.asarray(precision)


def input_parameters(parameters: FloatArray) -> FloatArray:
    """Return a (6, N) view of the parameters that each input has."""
    return parameters[:POWER].reshape(len(_PER_INPUT), -1)


def angular_ranges(parameters: FloatArray) -> FloatArray:
    """Return the angle that each input's range covers."""
    return np.asarray(np.pi * special.expit(-input_parameters(parameters)[MARGIN]))


def shapes(degree: int) -> FloatArray:
    """Return the (4, J + 1) profiles in j that amplitude, decay, power and cutoff multiply."""
    j = np.arange(1.0, degree + 1)
    profiles = np.zeros((4, degree + 1))
    profiles[0, 1:] = 1.0
    profiles[1, 1:] = 1 - j
    profiles[2, 1:] = -np.log(j)
    profiles[3, 1:] = (1 - j**2) / 60
    return profiles


def variances(
    parameters: FloatArray, profiles: FloatArray, levels: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the (N, J + 1) tables `product` and `additive`, given `profiles = shapes(J)`."""
    per_input = input_parameters(parameters)
    # For each table and input, what each of the four profiles is multiplied by.
    factors = np.zeros((2, per_input.shape[1], 4))
    factors[:, :, 0] = per_input[[AMPLITUDE, MAIN_AMPLITUDE]]
    factors[:, :, 1] = np.logaddexp(0, per_input[[DECAY, MAIN_DECAY]])
    factors[:, :, 2] = parameters[[POWER, MAIN_POWER], None]
    factors[0, :, 3] = np.logaddexp(0, parameters[CUTOFF])
    logs = factors @ profiles
    for n in np.flatnonzero(levels):
        contrasts = levels[n] - 1
        amplitudes = factors[:, n, :1]
        logs[:, n, 1:] = _SMALLEST_LOG
        logs[:, n, 1 : contrasts + 1] = amplitudes - np.log(contrasts)
    product, additive = np.exp(np.maximum(logs, _SMALLEST_LOG))
    additive[:, 0] = 0.0
    return product, additive
