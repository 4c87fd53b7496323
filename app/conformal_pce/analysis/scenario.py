"""Reads what a question says of the inputs: fixed values, other distributions and correlations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import as_labels
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import Correlations, InputChanges, number, places, require
from conformal_pce.data.variables import Input, Variables, declared_marginal
from conformal_pce.distributions import Categorical, Discrete, Marginal
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError
from conformal_pce.results import Point

# A tail this thin is beyond the rarest failure that is estimated, so it may reach where a model has no value.
_UNREACHED = 1e-9


@dataclass(frozen=True)
class Scenario:
    """The `distribution` to ask about, in which the inputs at the indices `changed` are not as trained.

    A categorical input holds the positions of its trained levels, whichever of them the scenario keeps.
    """

    distribution: JointDistribution
    changed: tuple[int, ...] = ()

    @property
    def is_trained(self) -> bool:
        """Whether its points are drawn as the runs were."""
        return not (self.changed or self.distribution.correlations)


def read_scenario(
    variables: Variables, inputs: InputChanges | None, correlations: Correlations | None = None
) -> Scenario:
    """Check a question's `inputs` and `correlations` against a surrogate's variables."""
    given = places("inputs", inputs, variables.inputs, "input")
    marginals = tuple(
        _marginal(variables.inputs[n], own, given[n]) if n in given else own
        for n, own in enumerate(variables.marginals)
    )
    independent = JointDistribution(variables.inputs, marginals)
    pairs = _pairs(variables, independent, () if correlations is None else correlations)
    return Scenario(replace(independent, correlations=pairs), tuple(given))


def by_name(variables: Variables, x: FloatArray) -> list[Point]:
    """Return points as records, which a later request can send as its `x`."""
    return [dict(zip(variables.inputs, row, strict=True)) for row in variables.distribution.named(x).tolist()]


def no_guarantee(subject: str, checks: str = "the check points") -> Notice:
    """The warning that every answer about chosen points carries."""
    return Notice(
        "no_guarantee",
        f"{subject} not drawn like the training runs, so the guarantee of coverage does not carry over. "
        f"Simulate {checks}, and compare the results with their bounds.",
    )


def _marginal(name: str, trained: Marginal, given: Any) -> Marginal:
    marginal = None
    if isinstance(given, Mapping) or hasattr(given, "dist"):
        marginal = declared_marginal(Input(name, given))
    if isinstance(trained, Categorical):
        if marginal is None:
            return Discrete(_positions(name, trained, [given]))
        if isinstance(marginal, Categorical | Discrete):
            return Discrete(_positions(name, trained, marginal.values), marginal.probabilities)
        message = f"Input {quote(name)} needs one of its levels, or a categorical distribution over them."
        raise InputError("invalid_distribution", message)
    if isinstance(marginal, Categorical):
        message = f"Input {quote(name)} takes numbers, so its distribution cannot be categorical."
        raise InputError("invalid_distribution", message)
    marginal = marginal or Discrete([number(f"Input {quote(name)}, unless it is a distribution,", given)])
    if trained.coordinate.log and marginal.ppf(np.array([_UNREACHED]))[0] <= 0:
        raise InputError(
            "outside_support",
            f"Input {quote(name)} was trained as {trained.type}, so the model has no value at 0 or below. "
            "Keep it above 0, as a lognormal or a truncated_normal distribution can.",
        )
    return marginal


def _positions(name: str, trained: Categorical, levels: Iterable[object]) -> list[int]:
    found = []
    for level in levels:
        if (position := trained.position(as_labels([level])[0])) is None:
            message = (
                f"Input {quote(name)} has no level {quote(level)}. Use one of {quote_all(trained.names)}."
            )
            raise InputError("unknown_level", message)
        found.append(position)
    return found


def _pairs(
    variables: Variables, distribution: JointDistribution, given: Any
) -> tuple[tuple[int, int, float], ...]:
    shape = '`correlations` must be a list of items such as ["width", "height", 0.6].'
    require(isinstance(given, list | tuple), shape)
    found: dict[tuple[int, ...], float] = {}
    for item in given:
        require(isinstance(item, Sequence) and len(item) == 3, shape)
        *names, value = item
        require(all(isinstance(name, str) for name in names), shape)
        pair = tuple(sorted(places("correlations", dict.fromkeys(names), variables.inputs, "input")))
        subject = f"The correlation of {quote(names[0])} with {quote(names[1])}"
        value = number(subject, value)
        faults = {
            "needs two different inputs": len(pair) < 2,
            "is given twice": pair in found,
            f"must lie between -1 and 1, not at {value:g}": abs(value) > 1,
            "cannot exist, since levels have no order": any(n in variables.categories for n in pair),
            "cannot exist, since a fixed input does not vary": not distribution.varying[list(pair)].all(),
        }
        if fault := next((text for text, holds in faults.items() if holds), None):
            raise InputError("invalid_correlation", f"{subject} {fault}.")
        found[pair] = value
    return tuple((first, second, value) for (first, second), value in found.items() if value)
