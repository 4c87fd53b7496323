"""Reads what a question says of the inputs: fixed values, other distributions and correlations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.labels import as_labels
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.options import InputChanges, number, places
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
    variables: Variables, inputs: InputChanges | None, correlations: Sequence[Sequence[Any]] | None = None
) -> Scenario:
    """Match a question's `inputs` and `correlations` to a surrogate's variables."""
    changes = places("inputs", inputs, variables.inputs, "input")
    marginals = list(variables.marginals)
    for n in sorted(changes):
        marginals[n] = _marginal(variables.inputs[n], marginals[n], changes[n])
    independent = JointDistribution(variables.inputs, tuple(marginals))
    pairs = _pairs(variables, independent, correlations or ())
    return Scenario(replace(independent, correlations=pairs), tuple(changes))


def by_name(variables: Variables, x: FloatArray) -> list[Point]:
    """Return points as records, which a later request can send as its `x`."""
    rows = variables.distribution.named(x).tolist()
    return [dict(zip(variables.inputs, row, strict=True)) for row in rows]


def no_guarantee(subject: str, checks: str = "the check points") -> Notice:
    """The warning that every answer about chosen points carries."""
    return Notice(
        "no_guarantee",
        f"{subject} not drawn like the training runs, so the guarantee of coverage does not carry over. "
        f"Simulate {checks}, and compare the results with their bounds.",
    )


def _marginal(name: str, trained: Marginal, change: Any) -> Marginal:
    marginal = declared_marginal(Input(name, change)) if isinstance(change, Mapping) else None
    if isinstance(trained, Categorical):
        if marginal is None:
            return Discrete(_positions(name, trained, [change]))
        if isinstance(marginal, Categorical | Discrete):
            return Discrete(_positions(name, trained, marginal.values), marginal.probabilities)
        message = f"Input {quote(name)} needs one of its levels, or a categorical distribution over them."
        raise InputError("invalid_distribution", message, inputs=[name])
    if isinstance(marginal, Categorical):
        message = f"Input {quote(name)} takes numbers, so its distribution cannot be categorical."
        raise InputError("invalid_distribution", message, inputs=[name])
    if marginal is None:
        value = number(f"Input {quote(name)}, unless it is a distribution,", change)
        marginal = Discrete([value])
    if trained.coordinate.log and marginal.ppf(np.array([_UNREACHED]))[0] <= 0:
        message = (
            f"Input {quote(name)} was trained as {trained.type}, so the model has no value at 0 or below. "
            "Keep it above 0, as a lognormal or a truncated_normal distribution can."
        )
        raise InputError("outside_support", message, inputs=[name])
    return marginal


def _positions(name: str, trained: Categorical, levels: Iterable[object]) -> list[int]:
    positions = []
    for level in levels:
        position = trained.position(as_labels([level])[0])
        if position is None:
            message = (
                f"Input {quote(name)} has no level {quote(level)}. Use one of {quote_all(trained.names)}."
            )
            raise InputError("unknown_level", message, inputs=[name])
        positions.append(position)
    return positions


def _pairs(
    variables: Variables, distribution: JointDistribution, correlations: Sequence[Sequence[Any]]
) -> tuple[tuple[int, int, float], ...]:
    pairs = []
    for *names, value in correlations:
        first, second = sorted(places("correlations", dict.fromkeys(names), variables.inputs, "input"))
        obstacles = {
            "levels have no order": first in variables.categories or second in variables.categories,
            "a fixed input does not vary": not distribution.varying[[first, second]].all(),
        }
        for obstacle, holds in obstacles.items():
            if holds:
                subject = f"The correlation of {quote(names[0])} with {quote(names[1])}"
                raise InputError(
                    "invalid_correlation", f"{subject} cannot exist, since {obstacle}.", inputs=names
                )
        if value:
            pairs.append((first, second, value))
    return tuple(pairs)
