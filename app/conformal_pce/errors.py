"""The one error tree. Every error has a stable `code` and a message that says what to do."""

from collections.abc import Sequence
from typing import Any

FACTS = ("rows", "inputs", "outputs", "remedy")
"""What an error or a warning can state as data, beside its message."""


def facts_of(subject: object) -> dict[str, Any]:
    """Return those of the `FACTS` that apply to an error or a warning."""
    return {name: getattr(subject, name) for name in FACTS if getattr(subject, name)}


class Error(Exception):
    """Base of all errors that conformal-pce raises on purpose.

    Where they apply, `rows` count from 0, `inputs` and `outputs` are names, and `remedy` has request fields
    that can be sent as they are. Otherwise they are None.
    """

    def __init__(
        self,
        code: str,
        message: str,
        *,
        rows: Sequence[int] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        remedy: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.rows = tuple(rows) if rows else None
        self.inputs = tuple(inputs) if inputs else None
        self.outputs = tuple(outputs) if outputs else None
        self.remedy = remedy or None

    @property
    def facts(self) -> dict[str, Any]:
        """Those of `rows`, `inputs`, `outputs` and `remedy` that apply."""
        return facts_of(self)

    def __str__(self) -> str:
        return self.message


class InputError(Error, ValueError):
    """The caller's data or options cannot be used as they are."""


class LimitError(InputError):
    """The input is larger than a configured limit."""


class NotFoundError(Error):
    """No surrogate or job has that id or name."""


class ConflictError(Error):
    """The request contradicts an earlier one."""


class AccessError(Error):
    """The caller has no key, or the key does not allow this."""


class UnavailableError(Error):
    """The service or its database cannot take the request now. A later retry may succeed."""


class StorageError(Error):
    """A stored model or the database is damaged, full, or from a newer release."""
