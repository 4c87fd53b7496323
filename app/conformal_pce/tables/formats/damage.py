"""Turns what a library raises on a damaged file into one refusal."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from conformal_pce.errors import Error, InputError

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(ValueError, TypeError, OverflowError, LookupError, EOFError, OSError, RuntimeError),
)


@contextmanager
def damage_refused(kind: str, *errors: type[Exception]) -> Iterator[None]:
    """`kind` names the file in the message, and `errors` are those of the library that reads it."""
    try:
        yield
    except Error:
        raise
    except BaseException as error:
        # A panic in calamine arrives as a class that cannot be imported and is no `Exception`.
        if not isinstance(error, _DAMAGE + errors) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "unreadable_file", f"The {kind} is damaged or incomplete. Save it again, or as CSV."
        ) from error
