"""How a surrogate is referred to: by `id`, by `name` (its newest version), `name@3` or `name@alias`."""

import re
import uuid
from dataclasses import dataclass

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError, NotFoundError

_ID = re.compile(r"[0-9a-f]{32}")
_VERSION = re.compile(r"[0-9]{1,9}")
# `name@v3` and `name@latest` would read as one version, and could mean another.
_ALIAS = re.compile(r"(?!(?i:v[0-9]+|latest)$)[A-Za-z][A-Za-z0-9_.-]{0,63}")
_LONGEST_NAME = 128


@dataclass(frozen=True)
class Reference:
    """Either `id`, or `name`: alone, with a `version` or with an `alias`."""

    id: str | None = None
    name: str | None = None
    version: int | None = None
    alias: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Reference":
        """Read a reference. Text that could not be a name refers to nothing."""
        if is_id(text):
            return cls(id=text)
        name, separator, suffix = text.partition("@")
        if is_name(name):
            if not separator:
                return cls(name=name)
            if _VERSION.fullmatch(suffix):
                return cls(name=name, version=int(suffix))
            if _ALIAS.fullmatch(suffix):
                return cls(name=name, alias=suffix)
        raise not_found(text)


def new_id() -> str:
    """Return an id for a surrogate, a job or a worker."""
    return uuid.uuid4().hex


def is_id(text: str) -> bool:
    """Whether text has the form of an id."""
    return _ID.fullmatch(text) is not None


def is_name(text: str) -> bool:
    """Whether text can stand as one segment of a path, and be told from an id and from a version."""
    is_plain = 0 < len(text) <= _LONGEST_NAME and text.isprintable() and text == text.strip()
    is_segment = "/" not in text and text not in (".", "..")
    return is_plain and is_segment and "@" not in text and not is_id(text)


def require_name(name: str | None) -> None:
    """Refuse a name that no path could reach."""
    if name is not None and not is_name(name):
        raise InputError(
            "invalid_name",
            f"`name` cannot be {quote(name)}, since it is used in paths. Use 1 to {_LONGEST_NAME} printable "
            "characters, with no / or @ and no space at either end, that do not look like an id.",
        )


def require_alias(alias: str) -> None:
    """Refuse an alias that could be taken for a version."""
    if not _ALIAS.fullmatch(alias):
        raise InputError(
            "invalid_alias",
            f"An alias cannot be {quote(alias)}. Use a letter, then up to 63 letters, digits, '_', '.' or "
            "'-'. 'latest' and the like of 'v3' are kept for versions.",
        )


def not_found(text: str) -> NotFoundError:
    """The error for a reference that matches nothing."""
    return NotFoundError(
        "surrogate_not_found",
        f"Surrogate {quote(text)} was not found. GET /surrogates lists the ids, names and aliases.",
    )
