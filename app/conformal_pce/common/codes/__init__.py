"""The registry of warning and error codes. The entries are in the two TOML files beside this one."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["caution", "note"]
"""A caution says that the answer may be wrong. Any other warning is a note."""

Kind: TypeAlias = Literal["warnings", "errors"]


@dataclass(frozen=True, kw_only=True)
class Code:
    """What a code means and what to do about it, in Markdown.

    `fields` are the request fields that bear on it. A warning has the `severity` of the registry unless it
    states its own. An error comes over HTTP with one of its `statuses`.
    """

    meaning: str
    advice: str
    fields: Sequence[str] = ()
    severity: Severity = "caution"
    statuses: Sequence[int] = ()


@dataclass(frozen=True)
class Topic:
    """Codes that the index lists together."""

    title: str
    introduction: str
    codes: dict[str, Code]


def topics(kind: Kind) -> list[Topic]:
    """Return the registry in the order of the index."""
    text = Path(__file__).with_name(f"{kind}.toml").read_text("utf-8")
    return [
        Topic(
            title=topic["title"],
            introduction=topic.get("introduction", ""),
            codes={name: Code(**entry) for name, entry in topic["codes"].items()},
        )
        for topic in tomllib.loads(text)["topics"]
    ]


@cache
def registry(kind: Kind) -> dict[str, Code]:
    """Return the warnings or the errors by their codes. A few codes are both."""
    return {name: code for topic in topics(kind) for name, code in topic.codes.items()}


def severity_of(code: str) -> Severity:
    """Return a warning's usual severity. One from a newer release is not known to be harmless."""
    entry = registry("warnings").get(code)
    return "caution" if entry is None else entry.severity
