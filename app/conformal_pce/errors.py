"""The one error tree. Every error has a stable `code` and a message that says what to do."""


class Error(Exception):
    """Base of all errors that conformal-pce raises on purpose."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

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
