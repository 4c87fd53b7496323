"""Splits a multipart form, with the parser that Starlette is built on.

Starlette's own wrapper does not serve. It decodes a part that has no file name as text, which would spoil
a workbook or a UTF-16 table sent that way, and it takes a body that was cut short for a whole one.
"""

import math
from contextlib import suppress

from python_multipart import FormParser
from python_multipart.multipart import Field, File, parse_options_header

from conformal_pce.errors import InputError

_MOST_PARTS = 5_000
# The body is already in memory and within its limit.
_CONFIG = {"MAX_MEMORY_FILE_SIZE": math.inf, "MAX_FIELD_SIZE": math.inf, "MAX_FIELDS": math.inf}


def split_form(body: bytes, content_type: str) -> list[tuple[str, bytes]]:
    """Return the name and content of each part."""
    parts: list[Field | File] = []
    ended = False

    def keep(part: Field | File) -> None:
        if len(parts) >= _MOST_PARTS:
            raise ValueError
        parts.append(part)

    def end() -> None:
        nonlocal ended
        ended = True

    _, options = parse_options_header(content_type)
    boundary = options.get(b"boundary", b"")
    with suppress(ValueError):
        parser = FormParser("multipart/form-data", keep, keep, end, boundary, config=_CONFIG)
        parser.write(body)
    if not ended:
        message = "The multipart body is cut short or malformed, or has too many parts. Send it again."
        raise InputError("invalid_form", message)
    return [(_name(part), _content(part)) for part in parts]


def _name(part: Field | File) -> str:
    return (part.field_name or b"").decode(errors="replace")


def _content(part: Field | File) -> bytes:
    if isinstance(part, Field):
        return part.value or b""
    part.file_object.seek(0)
    return part.file_object.read()
