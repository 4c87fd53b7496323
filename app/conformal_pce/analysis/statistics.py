"""Moments and Sobol indices by name, and the reasons not to trust them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special, stats

from conformal_pce.analysis.inheritance import inherited
from conformal_pce.analysis.scenario import Scenario
from conformal_pce.analysis.sensitivity import as_trained
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.limits import Limits
from conformal_pce.common.messages import Notice, listing, quote, quote_all
from conformal_pce.models.trained import Trained
from conformal_pce.results import Statistics

# Weaker correlations barely move an index, and any large random design shows some.
_LEAST_CORRELATION = 0.2
_FALSE_ALARMS = 1e-3
_MOST_ROWS_RANKED = 5_000


def statistics(trained: Trained, caps: Limits) -> Statistics:
    """Return the mean, variance and Sobol indices of each output."""
    variables = trained.variables
    notices = caveats(trained)
    pairs = len(variables.inputs) ** 2 * len(variables.outputs)
    caps.check("reply_cells", pairs, "second-order indices")
    described = as_trained(trained)
    if 3 * pairs > caps.reply_cells:
        described = (replace(output, sobol_second_range={}) for output in described)
        message = (
            "The second-order indices are too many to have ranges. For those, raise CPCE_MAX_REPLY_CELLS."
        )
        notices.append(Notice("ranges_left_out", message))
    if any(moments.sampled for moments in trained.moments):
        message = "This model has no closed form for its statistics, so they come from quasi-random points."
        notices.append(Notice("sampled_statistics", message))
    return Statistics(dict(zip(variables.outputs, described, strict=True)), tuple(notices))


def caveats(trained: Trained, scenario: Scenario | None = None, x: FloatArray | None = None) -> list[Notice]:
    """Reasons why results over the input distributions, or their samples `x`, may not describe real use."""
    variables = trained.variables
    notices = []
    scenario = scenario or Scenario(variables.distribution)
    kept = [n for n in range(len(variables.inputs)) if n not in scenario.changed]
    pairs = _dependent_pairs(trained.dataset.designs[:, kept], [variables.inputs[n] for n in kept])
    if pairs and not scenario.distribution.correlations:
        shown = []
        for first, second, value in pairs:
            shown.append(f"{quote(first)} with {quote(second)} ({value:.2f})")
        message = (
            f"The statistics assume independent inputs, but the runs show correlation: {listing(shown)}. "
            "Bounds hold for queries that are correlated as the runs are."
        )
        correlated = dict.fromkeys(name for *names, _ in pairs for name in names)
        notices.append(Notice("dependent_inputs", message, inputs=list(correlated)))
    guessed = [variables.inputs[n] for n in kept if variables.inferred[n]]
    if guessed:
        message = (
            f"The distribution of {quote_all(guessed)} was inferred from the runs. The statistics describe "
            "that spread; declare the distributions to describe real operation."
        )
        if any(variables.inferred[n] and n in variables.categories for n in kept):
            message += " Levels are taken as equally likely and in every combination, whatever the runs have."
        notices.append(Notice("inferred_distributions", message, inputs=guessed))
    return [*notices, *trained.domain.layout.warnings(over_distributions=True), *inherited(trained, x)]


def _dependent_pairs(x: FloatArray, names: Sequence[str]) -> list[tuple[str, str, float]]:
    """Pairs whose rank correlation is both sizeable and beyond chance, strongest first."""
    x = x[:: math.ceil(len(x) / _MOST_ROWS_RANKED)]
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if len(varying) < 2 or len(x) < 5:
        return []
    first, second = np.triu_indices(len(varying), 1)
    ranks = stats.rankdata(x[:, varying], axis=0)
    correlation = np.asarray(np.corrcoef(ranks, rowvar=False))[first, second]
    # Fisher's transform of a rank correlation is close to normal, with this standard deviation.
    scatter = np.sqrt(1.06 / (len(x) - 3))
    chance = np.tanh(-special.ndtri(_FALSE_ALARMS / 2 / len(first)) * scatter)
    strong = np.count_nonzero(np.abs(correlation) > max(chance, _LEAST_CORRELATION))
    strongest = np.argsort(-np.abs(correlation))[:strong]
    named = [names[n] for n in varying.tolist()]
    return [(named[first[pair]], named[second[pair]], float(correlation[pair])) for pair in strongest]
