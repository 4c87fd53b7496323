"""The inputs and outputs of a surrogate."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.distributions import Marginal, marginal_from_spec
from conformal_pce.errors import InputError

_LONGEST_NAME = 256


@dataclass(frozen=True)
class Input:
    """One input. `distribution` is an object as in the HTTP API; without one, a distribution is inferred."""

    name: str | None = None
    distribution: Mapping[str, Any] | None = None
    unit: str | None = None

    def marginal(self) -> Marginal | None:
        """The declared distribution, if there is one."""
        try:
            return None if self.distribution is None else marginal_from_spec(self.distribution)
        except InputError as error:
            raise InputError(error.code, f"Input {quote(self.name)}: {error}") from None


@dataclass(frozen=True)
class Variables:
    """The names, units and distributions that a surrogate was fitted with."""

    inputs: tuple[str, ...]
    input_units: tuple[str | None, ...]
    marginals: tuple[Marginal, ...]
    inferred: tuple[bool, ...]
    outputs: tuple[str, ...]
    output_units: tuple[str | None, ...]

    def __post_init__(self) -> None:
        names = (*self.inputs, *self.outputs)
        units = [unit for unit in (*self.input_units, *self.output_units) if unit]
        for text in (*names, *units):
            if not text.strip() or len(text) > _LONGEST_NAME or any(map(_unwritable, text)):
                raise InputError(
                    "invalid_name",
                    f"{quote(text)} cannot be a name or a unit. Use 1 to {_LONGEST_NAME} characters of text.",
                )
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                "duplicate_name", f"Inputs and outputs need names that differ: {quote_all(repeated)} repeats."
            )

    def spec(self) -> dict[str, Any]:
        """The variables as JSON, in the shape of `VariablesSpec`."""
        columns = zip(self.inputs, self.input_units, self.marginals, self.inferred, strict=True)
        inputs = [
            {"name": name, "unit": unit, "distribution": marginal.spec(), "inferred": inferred}
            for name, unit, marginal, inferred in columns
        ]
        return {"inputs": inputs, "outputs": list(self.outputs), "output_units": list(self.output_units)}


@dataclass(frozen=True)
class _InputSpec:
    name: str
    unit: str | None
    distribution: dict[str, Any]
    inferred: bool


@dataclass(frozen=True)
class VariablesSpec:
    """The stored form of `Variables`."""

    inputs: list[_InputSpec]
    outputs: list[str]
    output_units: list[str | None]

    def build(self) -> Variables:
        """Read the distributions."""
        return Variables(
            tuple(i.name for i in self.inputs),
            tuple(i.unit for i in self.inputs),
            tuple(marginal_from_spec(i.distribution) for i in self.inputs),
            tuple(i.inferred for i in self.inputs),
            tuple(self.outputs),
            tuple(self.output_units),
        )


def _unwritable(character: str) -> bool:
    return character == "\0" or unicodedata.category(character) == "Cs"


def name_inputs(inputs: Sequence[Input] | None, count: int) -> list[Input]:
    """Return one `Input` for each column of x, each with a name."""
    given = [Input()] * count if inputs is None else inputs
    _require_count("inputs", len(given), "x", count)
    return [
        Input(f"x{n}" if i.name is None else i.name, i.distribution, i.unit) for n, i in enumerate(given, 1)
    ]


def name_outputs(outputs: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return a name for each column of y."""
    if outputs is None:
        return ("y",) if count == 1 else tuple(f"y{q}" for q in range(1, count + 1))
    _require_count("outputs", len(outputs), "y", count)
    return tuple(outputs)


def _require_count(field: str, given: int, array: str, count: int) -> None:
    if given != count:
        raise InputError(
            "wrong_width",
            f"`{field}` lists {given}, but the rows of {array} have {count} values. Each row is one run.",
        )
