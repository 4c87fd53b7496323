"""Finds the part of the inputs' ranges in which failed runs, or missing results, gather beyond chance.

If k of n runs are picked at random, the number of them among the w runs that follow one is hypergeometric.
That tests each stretch from one picked run to another, and Bonferroni's rule allows for trying them all.
The runs in the clearest stretch are then searched again, along the other inputs.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from conformal_pce.common.arrays import BoolArray, FloatArray, IntArray
from conformal_pce.common.messages import amount, quote
from conformal_pce.data.variables import Input
from conformal_pce.distributions.categorical import Categorical

# For each input that is named in turn: the rate of false alarms, and the ends that are tried. More ends place
# a stretch more exactly, but give chance more tries. With two, narrowing a finding drops no picked run.
_STEPS = ((0.01, 16), (0.05, 2), (0.05, 2))
# An input that repeats more values than this marks sweeps, whose rows fail together and count once.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Stretch:
    """The values from `lower` to `upper` of the input in one `column`. `values` words those that were run."""

    column: int
    name: str
    lower: float
    upper: float
    values: str


@dataclass(frozen=True, kw_only=True)
class Gathering:
    """A region in which runs lack the results of `outputs`: all of them if they `failed`, or else some.

    Of the `runs_inside` it, `lacking_inside` do so, and likewise outside. A stretch has no end on a side
    where no run lies beyond it, since nothing shows that the trouble stops there.
    """

    stretches: tuple[Stretch, ...]
    outputs: tuple[str, ...]
    failed: bool
    lacking_inside: int
    runs_inside: int
    lacking_outside: int
    runs_outside: int

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs that bound the region."""
        return tuple(stretch.name for stretch in self.stretches)

    @property
    def place(self) -> str:
        """The region in words, such as "'wall' is 1.5 to 1.9 mm and 'alloy' is 'zinc'"."""
        return " and ".join(f"{quote(stretch.name)} is {stretch.values}" for stretch in self.stretches)

    def contains(self, x: FloatArray) -> BoolArray:
        """Mark those of (n, N) points that lie in the region."""
        return _within(self.stretches, x)


def find_gatherings(
    x: FloatArray,
    missing: BoolArray,
    inputs: Sequence[Input],
    outputs: Sequence[str],
    categories: Mapping[int, Categorical],
) -> tuple[Gathering, ...]:
    """Return where runs fail, and then where those that finish lack a result, unless they are scattered.

    `x` has every attempted run, and `missing` marks by run and output the results that they lack.
    """
    failed = missing.all(axis=1)
    gatherings = []
    for of_failures, searched in ((True, slice(None)), (False, ~failed)):
        points = x[searched]
        lacking = np.asarray(failed if of_failures else missing[searched].any(axis=1))
        stretches = _find_stretches(points, lacking, inputs, categories) if lacking.any() else []
        if not stretches:
            continue
        inside = _within(stretches, points)
        lacked = np.flatnonzero(missing[searched][inside].any(axis=0))
        gathering = Gathering(
            stretches=_with_open_ends(stretches, points, categories),
            outputs=tuple(outputs[q] for q in lacked.tolist()),
            failed=of_failures,
            lacking_inside=int(lacking[inside].sum()),
            runs_inside=int(inside.sum()),
            lacking_outside=int(lacking[~inside].sum()),
            runs_outside=int((~inside).sum()),
        )
        gatherings.append(gathering)
    return tuple(gatherings)


def _within(stretches: Iterable[Stretch], x: FloatArray) -> BoolArray:
    inside = np.ones(len(x), dtype=bool)
    for stretch in stretches:
        values = x[:, stretch.column]
        inside &= (values >= stretch.lower) & (values <= stretch.upper)
    return inside


def _find_stretches(
    x: FloatArray, picked: BoolArray, inputs: Sequence[Input], categories: Mapping[int, Categorical]
) -> list[Stretch]:
    stretches: list[Stretch] = []
    for false_alarms, ends_tried in _STEPS:
        inside = _within(stretches, x)
        used = {stretch.column for stretch in stretches}
        candidates = [
            (*_clearest_stretch(x[inside, n], picked[inside], n in categories, ends_tried), n)
            for n in range(x.shape[1])
            if n not in used
        ]
        if not candidates:
            break
        chance, first, last, n = min(candidates)
        if chance * len(candidates) >= false_alarms:
            break
        if n in categories:
            values = quote(categories[n].names[int(first)])
        else:
            values = amount((first, last), inputs[n].unit)
        stretches.append(Stretch(n, str(inputs[n].name), first, last, values))
    return stretches


def _with_open_ends(
    stretches: Sequence[Stretch], x: FloatArray, categories: Mapping[int, Categorical]
) -> tuple[Stretch, ...]:
    """Drop each end beyond which no run lies. The region then holds the same runs as before."""
    opened = list(stretches)
    for index, stretch in enumerate(stretches):
        if stretch.column in categories:
            continue
        others = opened[:index] + opened[index + 1 :]
        values = x[_within(others, x), stretch.column]
        lower = stretch.lower if (values < stretch.lower).any() else -math.inf
        upper = stretch.upper if (values > stretch.upper).any() else math.inf
        opened[index] = replace(stretch, lower=lower, upper=upper)
    return tuple(opened)


def _clearest_stretch(
    values: FloatArray, picked: BoolArray, unordered: bool, ends_tried: int
) -> tuple[float, float, float]:
    """Return a bound on the chance of the stretch that best sets the picked runs apart, and its ends."""
    marks_sweeps = not unordered and _MOST_LEVELS < len(np.unique(values)) <= len(values) / 2
    in_order = np.unique if marks_sweeps else np.sort
    readable = np.isfinite(values)
    chosen = in_order(values[picked & readable])
    others = in_order(values[~picked & readable])
    if len(chosen) < 2 or not len(others):
        return 1.0, 0.0, 0.0
    places = np.linspace(0, len(chosen) - 1, min(len(chosen), ends_tried))
    ends = chosen[places.astype(np.int64)]
    first, last = ends[np.array(np.triu_indices(len(ends), 1))]
    hits = _count_between(chosen, first, last)
    misses = _count_between(others, first, last)
    contrast = hits / len(chosen) - misses / len(others)
    contrast[unordered & (first < last)] = -1.0
    best = contrast.argmax()
    if contrast[best] <= 0:
        return 1.0, 0.0, 0.0
    following = hits[best] + misses[best] - 1
    chance = stats.hypergeom.sf(hits[best] - 2, len(chosen) + len(others), len(chosen), following)
    return float(chance) * len(first), float(first[best]), float(last[best])


def _count_between(ordered: FloatArray, first: FloatArray, last: FloatArray) -> IntArray:
    return np.searchsorted(ordered, last, "right") - np.searchsorted(ordered, first)
