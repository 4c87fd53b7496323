"""An error as JSON: as a failed job stores it, and as a reply states its facts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from conformal_pce import errors
from conformal_pce.common.labels import LONGEST_NAME
from conformal_pce.errors import FACTS, Error
from conformal_pce.server.registry.schema import json_text

_KINDS = {kind.__name__: kind for kind in (errors.InputError, errors.LimitError, errors.StorageError)}
# Room for any heading that can be used: a name, its unit, and the brackets around that.
_LONGEST_TEXT = 2 * LONGEST_NAME + len(" []")
_MOST_ROWS = 100
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, kw_only=True)
class Facts:
    """The fields that a reply has for an error's facts."""

    rows: Sequence[int] | None = None
    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    remedy: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        # A reply is written from this dictionary, in its order. So the facts come last, or not at all.
        attributes = vars(self)
        for name in FACTS:
            fact = attributes.pop(name, None)
            if fact is not None:
                attributes[name] = fact


@dataclass(frozen=True, kw_only=True)
class JobError(Facts):
    """Why a job failed."""

    code: str
    detail: str

    @classmethod
    def of(cls, error: Error) -> "JobError":
        """Describe an error that was decoded."""
        return cls(code=error.code, detail=error.message, **error.facts)


def sendable_message(error: Error) -> str:
    """Return an error's message, with a question mark for each character that UTF-8 cannot hold."""
    return error.message.encode(errors="replace").decode()


def sendable_facts(error: Error) -> dict[str, Any]:
    """Return an error's facts, less any that holds text too long or too damaged to be a name.

    Such a fact goes whole, since a name that was mended or a list that was cut short would be wrong. Only the
    first rows are sent, so that a refusal stays small.
    """
    facts = error.facts
    if error.rows:
        facts["rows"] = error.rows[:_MOST_ROWS]
    return {name: fact for name, fact in facts.items() if _is_sendable(fact)}


def encode(error: Error) -> str:
    """Return the text that a failed job stores."""
    parts = [type(error).__name__, error.code, sendable_message(error), sendable_facts(error)]
    return json_text(orjson.dumps(parts, option=orjson.OPT_SERIALIZE_NUMPY))


def decode(text: str) -> Error:
    """Return the error of a failed job, as its fit raised it. Earlier releases stored no facts."""
    kind, code, message, *rest = orjson.loads(text)
    facts = rest[0] if rest else {}
    return _KINDS.get(kind, Error)(code, message, **facts)


def _is_sendable(value: object) -> bool:
    if isinstance(value, str):
        return len(value) <= _LONGEST_TEXT and not _LONE_SURROGATE.search(value)
    if isinstance(value, dict):
        return all(map(_is_sendable, value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_sendable, value))
    return True
