"""How a surrogate is referred to: by `id`, by `name` (its newest version) or by `name@3`."""

import re
import uuid
from dataclasses import dataclass

from conformal_pce.common.messages import quote
from conformal_pce.errors import InputError, NotFoundError

_ID = re.compile(r"[0-9a-f]{32}")
_VERSIONED = re.compile(r"(.+)@([0-9]{1,9})")
_LONGEST_NAME = 128


@dataclass(frozen=True)
class Reference:
    """Either `id`, or `name` with or without a `version`."""

    id: str | None = None
    name: str | None = None
    version: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Reference":
        """Read a reference. Text that could not be a name refers to nothing."""
        if is_id(text):
            return cls(id=text)
        match = _VERSIONED.fullmatch(text)
        name, version = (match[1], int(match[2])) if match else (text, None)
        if not is_name(name):
            raise not_found(text)
        return cls(name=name, version=version)

    @property
    def is_fixed(self) -> bool:
        """Whether it can only ever mean one surrogate."""
        return self.id is not None or self.version is not None


def new_id() -> str:
    """Return an id for a surrogate, a job or a worker."""
    return uuid.uuid4().hex


def is_id(text: str) -> bool:
    """Whether text has the form of an id."""
    return _ID.fullmatch(text) is not None


def is_name(text: str) -> bool:
    """Whether text can stand as one segment of a path, and be told from an id and from a version."""
    plain = text.isprintable() and text == text.strip() and "/" not in text and "@" not in text
    return plain and 0 < len(text) <= _LONGEST_NAME and text not in (".", "..") and not is_id(text)


def require_name(name: str | None) -> None:
    """Refuse a name that no path could reach."""
    if name is not None and not is_name(name):
        raise InputError(
            "invalid_name",
            f"`name` cannot be {quote(name)}, since it is used in paths. Use 1 to {_LONGEST_NAME} printable "
            "characters, with no / or @ and no space at either end, that do not look like an id.",
        )


def not_found(text: str) -> NotFoundError:
    """The error for a reference that matches nothing."""
    return NotFoundError(
        "surrogate_not_found",
        f"Surrogate {quote(text)} was not found. GET /surrogates lists the ids and names.",
    )
