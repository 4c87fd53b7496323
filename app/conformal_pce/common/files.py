"""Reading and writing a caller's files, with errors that name the file."""

import os
import uuid
from pathlib import Path

from conformal_pce.errors import InputError

File = str | os.PathLike[str] | bytes
"""The path of a file, or its content."""


def read_file(source: File) -> bytes:
    """Return a file's content."""
    if not isinstance(source, str | os.PathLike | bytes):
        raise InputError("unreadable_file", f"Give a path or a file's bytes, not {type(source).__name__}.")
    try:
        return source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise InputError(
            "unreadable_file", f"Cannot read {str(source)[-200:]!r}: {error.strerror}."
        ) from None


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file whole or not at all, so that a full disk cannot destroy the one that was there."""
    target = Path(path).resolve()
    partial = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        try:
            with partial.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError("unwritable_file", f"Cannot write {str(path)[-200:]!r}: {error.strerror}.") from None
