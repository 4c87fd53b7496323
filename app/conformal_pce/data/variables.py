"""The inputs and outputs of a surrogate."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from conformal_pce.common.messages import quote, quote_all
from conformal_pce.common.options import require
from conformal_pce.distributions import Marginal, marginal_from_spec
from conformal_pce.distributions.from_scipy import spec_from_scipy
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.errors import InputError

_LONGEST_NAME = 256


@dataclass(frozen=True)
class Input:
    """One input of a simulator.

    Parameters
    ----------
    name : str, optional
        `x1`, `x2` and so on by default.
    distribution : dict or frozen scipy.stats distribution, optional
        Such as ``{"type": "normal", "mean": 10, "std": 2}`` or ``scipy.stats.norm(10, 2)``. Without one, it
        is inferred from the runs.
    unit : str, optional
        A file that states another unit for this input is refused. Units are never converted.
    """

    name: str | None = None
    distribution: Any = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if not (self.distribution is None or isinstance(self.distribution, Mapping)):
            with _blaming(self.name):
                object.__setattr__(self, "distribution", spec_from_scipy(self.distribution))


@dataclass(frozen=True)
class Output:
    """One result of a simulator."""

    name: str
    unit: str | None = None


def declared_marginal(given: Input) -> Marginal | None:
    """Return the input's distribution, if it has one."""
    with _blaming(given.name):
        return None if given.distribution is None else marginal_from_spec(given.distribution)


@contextmanager
def _blaming(name: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(
            error.code, str(error) if name is None else f"Input {quote(name)}: {error}"
        ) from None


@dataclass(frozen=True, kw_only=True)
class Variables:
    """The names, units and distributions that a surrogate was fitted with."""

    distribution: JointDistribution
    input_units: tuple[str | None, ...]
    inferred: tuple[bool, ...]
    outputs: tuple[str, ...]
    output_units: tuple[str | None, ...]

    def __post_init__(self) -> None:
        require_usable_names((*self.inputs, *self.outputs), (*self.input_units, *self.output_units))

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self.distribution.names

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        """The distribution of each input."""
        return self.distribution.marginals

    def spec(self) -> "VariablesSpec":
        """The variables as plain data."""
        columns = zip(self.inputs, self.input_units, self.marginals, self.inferred, strict=True)
        inputs = [InputSpec(name, unit, own.spec(), inferred) for name, unit, own, inferred in columns]
        return VariablesSpec(inputs=inputs, outputs=list(self.outputs), output_units=list(self.output_units))

    def as_declared(self) -> tuple[list[Input], list[Output]]:
        """What a caller would have to send to get these variables again."""
        inputs = [Input(i.name, None if i.inferred else i.distribution, i.unit) for i in self.spec().inputs]
        return inputs, list(map(Output, self.outputs, self.output_units))


@dataclass(frozen=True)
class InputSpec:
    """An input, with the distribution that was declared or inferred."""

    name: str
    unit: str | None
    distribution: dict[str, Any]
    inferred: bool


@dataclass(frozen=True, kw_only=True)
class VariablesSpec:
    """`Variables` as replies, exports and the registry hold them."""

    inputs: list[InputSpec]
    outputs: list[str]
    output_units: list[str | None]

    def build(self) -> Variables:
        """Read the distributions."""
        marginals = tuple(marginal_from_spec(i.distribution) for i in self.inputs)
        return Variables(
            distribution=JointDistribution(tuple(i.name for i in self.inputs), marginals),
            input_units=tuple(i.unit for i in self.inputs),
            inferred=tuple(i.inferred for i in self.inputs),
            outputs=tuple(self.outputs),
            output_units=tuple(self.output_units),
        )


def require_usable_names(names: Sequence[str], units: Sequence[str | None]) -> None:
    """Refuse names that repeat, and text that a file or a database could not hold."""
    for text in (*names, *filter(None, units)):
        if (
            not isinstance(text, str)
            or not text.strip()
            or len(text) > _LONGEST_NAME
            or any(map(_unwritable, text))
        ):
            raise InputError(
                "invalid_name",
                f"{quote(text)} cannot be a name or a unit. Use 1 to {_LONGEST_NAME} characters of text.",
            )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            "duplicate_name", f"Inputs and outputs need names that differ: {quote_all(repeated)} repeats."
        )


def _unwritable(character: str) -> bool:
    return character == "\0" or unicodedata.category(character) == "Cs"


def as_inputs(given: Sequence[Input | str | Mapping[str, Any]] | None) -> list[Input] | None:
    """Read a Python caller's `inputs`: `Input`s, names, or objects as in the HTTP API."""
    if given is None:
        return None
    message = "`inputs` must be a list of names, or of Input(name, distribution, unit)."
    require(not isinstance(given, str | Mapping | Input), message)
    inputs = []
    for item in given:
        if isinstance(item, Mapping) and item.keys() <= {"name", "distribution", "unit", "inferred"}:
            item = Input(item.get("name"), item.get("distribution"), item.get("unit"))
        if not isinstance(item, Input | str):
            raise InputError("invalid_option", message)
        inputs.append(Input(item) if isinstance(item, str) else item)
    return inputs


def name_inputs(inputs: Sequence[Input] | None, count: int) -> list[Input]:
    """Return one `Input` for each column of x, each with a name."""
    given = [Input()] * count if inputs is None else inputs
    _require_count("inputs", len(given), "x", count)
    return [replace(i, name=f"x{n}") if i.name is None else i for n, i in enumerate(given, 1)]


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
