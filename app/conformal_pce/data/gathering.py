"""Finds the part of the inputs' ranges in which some of the runs gather beyond chance.

If k of n runs are picked at random, the number of them among the w runs that follow one is hypergeometric.
That tests each stretch from one picked run to another, and Bonferroni's rule allows for trying them all.
The runs in the clearest stretch are then searched again, along the other inputs.
"""

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.messages import amount, quote
from conformal_pce.data.dataset import Runs
from conformal_pce.data.variables import declared_marginal
from conformal_pce.distributions.categorical import Categorical

# For each input that is named in turn: the rate of false alarms, and the ends that are tried. More ends place
# a stretch more exactly, but give chance more tries. With two, narrowing a finding drops no picked run.
_STEPS = ((0.01, 16), (0.05, 2), (0.05, 2))
# An input that repeats more values than this marks sweeps, whose rows fail together and count once.
_MOST_LEVELS = 12


def whereabouts(runs: Runs, picked: BoolArray) -> str:
    """Say in a sentence where the picked runs gather, or nothing if they are scattered."""
    marginals = enumerate(map(declared_marginal, runs.inputs))
    names = {n: own.names for n, own in marginals if isinstance(own, Categorical)}
    there, places = np.ones(len(runs), dtype=bool), dict[int, str]()
    for level, tried in _STEPS:
        found = [
            (*_stretch(column[there], picked[there], n in names, tried), n)
            for n, column in enumerate(runs.x.T)
            if n not in places
        ]
        if not found or min(found)[0] * len(found) >= level:
            break
        _, first, last, n = min(found)
        there &= (runs.x[:, n] >= first) & (runs.x[:, n] <= last)
        values = quote(names[n][int(first)]) if n in names else amount((first, last), runs.inputs[n].unit)
        places[n] = f"{quote(runs.inputs[n].name)} is {values}"
    if not places:
        return ""
    return (
        f"They gather where {' and '.join(places.values())}: {picked[there].sum():,} of the "
        f"{there.sum():,} runs there, against {picked[~there].sum():,} of the other {(~there).sum():,}."
    )


def _stretch(
    values: FloatArray, picked: BoolArray, unordered: bool, tried: int
) -> tuple[float, float, float]:
    """Return a bound on the chance of the stretch that best sets the picked runs apart, and its ends."""
    tidy = (
        np.unique if _MOST_LEVELS < len(np.unique(values)) <= len(values) / 2 and not unordered else np.sort
    )
    own, others = (tidy(values[rows & np.isfinite(values)]) for rows in (picked, ~picked))
    if len(own) < 2 or not len(others):
        return 1.0, 0.0, 0.0
    ends = own[np.linspace(0, len(own) - 1, min(len(own), tried)).astype(np.int64)]
    first, last = ends[np.array(np.triu_indices(len(ends), 1))]
    hits, rest = (
        np.searchsorted(part, last, "right") - np.searchsorted(part, first) for part in (own, others)
    )
    contrast = np.where(unordered & (first < last), -1.0, hits / len(own) - rest / len(others))
    best = contrast.argmax()
    chance = stats.hypergeom.sf(hits[best] - 2, len(own) + len(others), len(own), hits[best] + rest[best] - 1)
    return float(chance) * len(first) if contrast[best] > 0 else 1.0, first[best], last[best]
