"""The inputs and outputs of a surrogate."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from conformal_pce.common.arrays import BoolArray, FloatArray
from conformal_pce.common.labels import LONGEST_NAME, is_writable
from conformal_pce.common.lazy import cached_property
from conformal_pce.common.messages import quote, quote_all
from conformal_pce.common.options import require
from conformal_pce.distributions import Marginal, marginal_from_spec
from conformal_pce.distributions.categorical import Categorical, categories
from conformal_pce.distributions.from_scipy import spec_from_scipy
from conformal_pce.distributions.joint import JointDistribution
from conformal_pce.distributions.marginal import LARGEST, ContinuousMarginal
from conformal_pce.errors import InputError


@dataclass(frozen=True)
class Input:
    """One input of a simulator.

    Parameters
    ----------
    name : str, optional
        `x1`, `x2` and so on by default.
    distribution : dict or frozen scipy.stats distribution, optional
        Such as ``{"type": "normal", "mean": 10, "std": 2}`` or ``scipy.stats.norm(10, 2)``. Without one, it
        is inferred from the runs. Text and booleans are ``{"type": "categorical", "values": [...]}``.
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
    """One result of a simulator.

    Parameters
    ----------
    name : str
        In a table, it also chooses the column.
    unit : str, optional
        A file that states another unit for this output is refused.
    lower, upper : float, optional
        The ends of its physical range, such as 0 and 1 for a fraction. No prediction or bound passes them.
    """

    name: str
    unit: str | None = None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for end in ("lower", "upper"):
            if (value := getattr(self, end)) is not None:
                self._require_range(isinstance(value, Real) and abs(float(value)) <= LARGEST)
                object.__setattr__(self, end, float(value))
        lower, upper = self.range
        self._require_range(lower < upper)

    def _require_range(self, holds: bool) -> None:
        if not holds:
            raise InputError(
                "invalid_option",
                f"Output {quote(self.name)} needs finite numbers for `lower` and `upper`, "
                "with lower < upper.",
                outputs=[self.name] if is_writable(self.name) else None,
            )

    @property
    def has_range(self) -> bool:
        """Whether either end is declared."""
        return self.lower is not None or self.upper is not None

    @property
    def range(self) -> tuple[float, float]:
        """The ends, with infinity for one that is open."""
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper


@dataclass(frozen=True)
class Range:
    """The physical range of an output. An end that is open is None."""

    lower: float | None
    upper: float | None


def declared_marginal(variable: Input) -> Marginal | None:
    """Return the input's distribution, if it has one."""
    with _blaming(variable.name):
        return None if variable.distribution is None else marginal_from_spec(variable.distribution)


@contextmanager
def _blaming(name: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if name is None:
            raise
        names = [name] if is_writable(name) else None
        raise InputError(error.code, f"Input {quote(name)}: {error}", inputs=names) from None


@dataclass(frozen=True, kw_only=True)
class Variables:
    """The names, units and distributions that a surrogate was fitted with."""

    distribution: JointDistribution
    input_units: tuple[str | None, ...]
    inferred: tuple[bool, ...]
    outputs: tuple[str, ...]
    output_units: tuple[str | None, ...]
    output_ranges: Mapping[str, Range] = field(default_factory=dict)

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

    @property
    def declared(self) -> list[Marginal | None]:
        """Each input's distribution, unless it was inferred. A list of levels is the same in every fold."""
        return [
            None if self.inferred[n] and n not in self.categories else marginal
            for n, marginal in enumerate(self.marginals)
        ]

    @cached_property
    def categories(self) -> dict[int, Categorical]:
        """The categorical inputs, by their indices."""
        return categories(self.marginals)

    @property
    def optional(self) -> tuple[int, ...]:
        """The inputs that a query may omit: categories that were found in a table, and not declared."""
        return tuple(n for n in self.categories if self.inferred[n])

    @property
    def declared_discrete(self) -> BoolArray:
        """Which inputs the user has said to take certain values only."""
        return np.array([not isinstance(marginal, ContinuousMarginal | None) for marginal in self.declared])

    @cached_property
    def range_ends(self) -> FloatArray | None:
        """The (2, Q) ends of the outputs' physical ranges, if any has one."""
        return np.array([output.range for output in self.declared_outputs]).T if self.output_ranges else None

    def clip(self, values: FloatArray) -> FloatArray:
        """Bring (n, Q) values within the physical ranges. The truth lies there, so a bound loses nothing."""
        return values if self.range_ends is None else np.clip(values, *self.range_ends)

    def with_outputs(self, chosen: Sequence[int]) -> "Variables":
        """Return the same inputs with these outputs alone."""
        names = tuple(self.outputs[q] for q in chosen)
        units = tuple(self.output_units[q] for q in chosen)
        ranges = {name: self.output_ranges[name] for name in names if name in self.output_ranges}
        return replace(self, outputs=names, output_units=units, output_ranges=ranges)

    def spec(self) -> "VariablesSpec":
        """The variables as plain data."""
        columns = zip(self.inputs, self.input_units, self.marginals, self.inferred, strict=True)
        inputs = [
            InputSpec(name, unit, marginal.spec(), inferred) for name, unit, marginal, inferred in columns
        ]
        return VariablesSpec(
            inputs=inputs,
            outputs=list(self.outputs),
            output_units=list(self.output_units),
            output_ranges=dict(self.output_ranges),
        )

    def as_declared(self) -> tuple[list[Input], list[Output]]:
        """What a caller would have to send to get these variables again."""
        return self.declared_inputs, self.declared_outputs

    @property
    def declared_inputs(self) -> list[Input]:
        """The inputs, with their units and with the distributions that were not inferred."""
        columns = zip(self.inputs, self.declared, self.input_units, strict=True)
        return [Input(name, marginal and marginal.spec(), unit) for name, marginal, unit in columns]

    @property
    def declared_outputs(self) -> list[Output]:
        """The outputs, with their units and ranges."""
        outputs = []
        for name, unit in zip(self.outputs, self.output_units, strict=True):
            ends = self.output_ranges.get(name, Range(None, None))
            outputs.append(Output(name, unit, ends.lower, ends.upper))
        return outputs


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
    output_ranges: dict[str, Range] = field(default_factory=dict)

    def build(self) -> Variables:
        """Read the distributions."""
        marginals = tuple(marginal_from_spec(i.distribution) for i in self.inputs)
        return Variables(
            distribution=JointDistribution(tuple(i.name for i in self.inputs), marginals),
            input_units=tuple(i.unit for i in self.inputs),
            inferred=tuple(i.inferred for i in self.inputs),
            outputs=tuple(self.outputs),
            output_units=tuple(self.output_units),
            output_ranges=self.output_ranges,
        )


def require_usable_names(names: Sequence[str], units: Sequence[str | None]) -> None:
    """Refuse names that repeat, and text that a file or a database could not hold."""
    for text in (*names, *filter(None, units)):
        if not is_writable(text):
            raise InputError(
                "invalid_name",
                f"{quote(text)} cannot be a name or a unit. Use 1 to {LONGEST_NAME} characters of text.",
            )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            "duplicate_name", f"Inputs and outputs need names that differ: {quote_all(repeated)} repeats."
        )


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


def as_outputs(given: Sequence[Output | str | Mapping[str, Any]] | Output | None) -> list[Output] | None:
    """Read a Python caller's `outputs`: `Output`s, names, or objects as in the HTTP API."""
    if given is None:
        return None
    known_fields = {entry.name for entry in fields(Output)}
    items = [given] if isinstance(given, str | Mapping | Output) else given
    outputs = []
    for item in items:
        if isinstance(item, Mapping) and {"name"} <= item.keys() <= known_fields:
            item = Output(**item)
        if not isinstance(item, Output | str):
            message = "`outputs` must be a list of names, or of Output(name, unit, lower, upper)."
            raise InputError("invalid_option", message)
        outputs.append(Output(item) if isinstance(item, str) else item)
    return outputs


def name_inputs(inputs: Sequence[Input] | None, count: int) -> list[Input]:
    """Return one `Input` for each column of x, each with a name."""
    if inputs is None:
        inputs = [Input()] * count
    _require_count("inputs", len(inputs), "x", count)
    return [
        replace(variable, name=f"x{n}") if variable.name is None else variable
        for n, variable in enumerate(inputs, 1)
    ]


def name_outputs(outputs: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return a name for each column of y."""
    if outputs is None:
        return ("y",) if count == 1 else tuple(f"y{q}" for q in range(1, count + 1))
    _require_count("outputs", len(outputs), "y", count)
    return tuple(outputs)


def _require_count(field: str, listed: int, array: str, count: int) -> None:
    if listed != count:
        raise InputError(
            "wrong_width",
            f"`{field}` lists {listed}, but the rows of {array} have {count} values. Each row is one run.",
        )
