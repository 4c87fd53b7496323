"""How a question declares its fields. The checks, the HTTP schemas and the flags are all made from this."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from enum import Enum, auto
from typing import Any, ClassVar, get_args


@dataclass(frozen=True)
class WholeRange:
    """A whole number. With no `most`, it only has to fit 64 bits. Only a service keeps to `most_served`."""

    least: int
    most: int | None = None
    most_served: int | None = None


@dataclass(frozen=True)
class AtLeast:
    """A finite number."""

    least: float


class Form(Enum):
    """A value with a structure of its own."""

    OUTPUT = auto()
    INPUTS = auto()
    CORRELATIONS = auto()
    LIMITS = auto()
    OBSERVATIONS = auto()
    THRESHOLD = auto()
    PROBABILITIES = auto()


@dataclass(frozen=True)
class Declaration:
    """One field, written as `name: Annotated[type, rule, description] = default`.

    A field whose type says all, as `bool` does, leaves out the rule.
    """

    name: str
    type: Any
    rule: WholeRange | AtLeast | Form | None
    description: str
    default: Any

    @property
    def required(self) -> bool:
        """Whether it has no default."""
        return self.default is MISSING


@dataclass(frozen=True, kw_only=True)
class Question:
    """A request for an answer from any surrogate. It is checked when it is made, and holds plain values.

    Only its names of inputs, outputs and levels wait for a surrogate. `type(question)(**question.as_json())`
    is the same question again.
    """

    name: ClassVar[str]
    """That of its route, of its command, and of the methods that answer it."""
    summary: ClassVar[str]
    """What its answer is, for the OpenAPI document."""
    example: ClassVar[dict[str, Any]]
    """Fields that suit the surrogate which that document's examples train."""

    def __post_init__(self) -> None:
        # The checks need NumPy, and the command line makes its flags from the declarations without it.
        from conformal_pce.analysis.questions.checks import checked_fields

        for name, value in checked_fields(self).items():
            object.__setattr__(self, name, value)

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """Return the fields by name."""
        declared = {}
        for field in fields(cls):
            kind, *rules, description = get_args(field.type)
            rule = rules[0] if rules else None
            declared[field.name] = Declaration(field.name, kind, rule, description, field.default)
        return declared

    @classmethod
    def fields_among(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Pick the fields from the `locals()` of a method that takes them, and add its `**options`."""
        named = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        return {**named, **arguments.get("options", {})}

    def as_json(self) -> dict[str, Any]:
        """Return every field, as its route takes it."""
        return asdict(self)
