"""What a sample of a posterior says of each input, and what it leaves open."""

from itertools import combinations

import numpy as np
from scipy import special, stats

from conformal_pce.analysis.estimates import spread
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice, quote_all
from conformal_pce.data.variables import Variables
from conformal_pce.distributions import ContinuousMarginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.results import InputPosterior

# Each of these gives more warnings if it is lower, about posteriors that an interval describes well enough.
# The share of an input's posterior variance that the others explain, where the prior left them free.
_TIED = 0.75
# The share of its prior spread that an input keeps, and that at least one of several tied inputs must keep.
_UNMOVED = 0.8
_PINNED = 0.1
# The share of its spread that an input crosses within a fiftieth of the samples.
_GAP = 0.3


def describe(variables: Variables, x: FloatArray, significance: float) -> dict[str, InputPosterior]:
    """Summarise each column. Intervals end at samples, so those of a discrete input are its own values."""
    by_input = {}
    for n, (name, column) in enumerate(zip(variables.inputs, x.T, strict=True)):
        if categorical := variables.categories.get(n):
            shares = np.bincount(column.astype(np.int64), minlength=len(categorical.names)) / len(x)
            probabilities = dict(zip(categorical.names, shares.tolist(), strict=True))
            by_input[name] = InputPosterior(None, None, None, probabilities)
        else:
            low, high = np.quantile(column, [significance / 2, 1 - significance / 2], method="inverted_cdf")
            mean = float(low + (column - low).mean())
            by_input[name] = InputPosterior(mean, spread(column - low), (float(low), float(high)), None)
    return by_input


def correlations(variables: Variables, x: FloatArray) -> list[tuple[str, str, float]]:
    """Return each pair of numeric inputs that vary, as a scenario takes them, the strongest first."""
    columns = _numeric(variables, x)
    names = [variables.inputs[n] for n in columns]
    matrix = _of_normal_scores(x[:, columns])
    pairs = []
    for first, second in combinations(range(len(names)), 2):
        pairs.append((names[first], names[second], float(matrix[first, second])))
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def ambiguities(
    variables: Variables, prior: JointDistribution, before: FloatArray, x: FloatArray
) -> list[Notice]:
    """Compare the posterior `x` with a sample from `before` the measurements."""
    columns = _numeric(variables, x)
    old = prior.probabilities(before)[:, columns]
    new = prior.probabilities(x)[:, columns]
    old_spread = old.std(axis=0)
    new_spread = new.std(axis=0)
    tied = _unexplained(new) < (1 - _TIED) * _unexplained(old)
    still_loose = new_spread > _PINNED * old_spread
    tied &= (tied & still_loose).any()
    ladder = np.quantile(new, np.linspace(0.03, 0.97, 48), axis=0)
    widest_gap = np.diff(ladder, axis=0).max(axis=0)
    smooth = np.array([isinstance(prior.marginals[n], ContinuousMarginal) for n in columns], dtype=bool)
    split = smooth & (widest_gap > _GAP * (ladder[-1] - ladder[0]))
    unmoved = (new_spread > _UNMOVED * old_spread) & ~tied & ~split
    messages = {
        "not_identifiable": (
            tied,
            "The measurements cannot tell {} apart: a change in one is made up by the others. See the "
            "correlations, and fix one of them or measure another output.",
        ),
        "several_solutions": (
            split,
            "Separate values of {} explain the measurements, and the mean may lie between them. Look at the "
            "samples, or narrow the prior.",
        ),
        "weakly_informed": (unmoved, "The measurements say little of {}, so the answer is mostly the prior."),
    }
    notices = []
    for code, (affected, text) in messages.items():
        names = [variables.inputs[columns[n]] for n in np.flatnonzero(affected)]
        if names:
            notices.append(Notice(code, text.format(quote_all(names)), inputs=names))
    return notices


def _numeric(variables: Variables, x: FloatArray) -> list[int]:
    return [n for n in np.flatnonzero(np.ptp(x, axis=0)).tolist() if n not in variables.categories]


def _of_normal_scores(x: FloatArray) -> FloatArray:
    scores = special.ndtri((stats.rankdata(x, axis=0) - 0.5) / len(x))
    scores -= scores.mean(axis=0)
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
    return np.asarray(np.clip(scores.T @ scores, -1, 1))


def _unexplained(x: FloatArray) -> FloatArray:
    """For each column, the share of its variance that a regression on the others leaves."""
    invertible = _of_normal_scores(x) + 1e-9 * np.eye(x.shape[1])
    return np.asarray(1 / np.linalg.inv(invertible).diagonal())
