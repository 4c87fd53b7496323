"""Receives a request's body within its limits, and splits a multipart form."""

import io
from typing import TYPE_CHECKING

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request
from starlette.types import Scope

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError

if TYPE_CHECKING:
    from python_multipart.multipart import MultipartCallbacks

_MOST_PARTS = 5_000


def header(scope: Scope, name: bytes) -> str:
    """Return a header, or "". Starlette's own look-up raises and catches an error for each absent one."""
    for key, value in scope["headers"]:
        if key == name:
            return str(value.decode("latin-1"))
    return ""


async def read_body(request: Request) -> bytes:
    """Return the body. One that is too large is refused as soon as that is known."""
    scope = request.scope
    runtime = scope["app"].state.runtime
    limits: Limits = runtime.service.limits
    if header(scope, b"content-encoding") not in ("", "identity"):
        raise InputError(
            "unsupported_encoding", "Compressed bodies are not read. Leave out Content-Encoding."
        )
    if (declared := header(scope, b"content-length")).isdecimal():
        limits.check("body_bytes", int(declared), "bytes in the request")
    body, more = io.BytesIO(), True
    while more:
        message = await runtime.admission.receive(scope, request.receive)
        if message["type"] != "http.request":
            raise InputError("request_timeout", "The body stopped arriving before its end. Send it again.")
        body.write(message.get("body", b""))
        limits.check("body_bytes", body.tell(), "bytes in the request")
        more = message.get("more_body", False)
    return body.getvalue()


def split_form(body: bytes, content_type: str) -> list[tuple[str, bytes]]:
    """Return the name and content of each part of a multipart form."""
    form = _Form()
    callbacks: MultipartCallbacks = {
        "on_header_field": lambda data, start, end: form.header.extend(data[start:end]),
        "on_header_value": lambda data, start, end: form.value.extend(data[start:end]),
        "on_header_end": form.end_header,
        "on_part_data": lambda data, start, end: form.content.append(data[start:end]),
        "on_part_end": form.end_part,
        "on_end": lambda: setattr(form, "complete", True),
    }
    try:
        MultipartParser(parse_options_header(content_type)[1][b"boundary"], callbacks).write(body)
    except (FormParserError, KeyError, ValueError):
        form.complete = False
    if not form.complete:
        raise InputError(
            "invalid_form",
            "The multipart body is cut short or malformed, or has too many parts. Send it again.",
        )
    return form.parts


class _Form:
    def __init__(self) -> None:
        self.parts: list[tuple[str, bytes]] = []
        self.header, self.value, self.name = bytearray(), bytearray(), ""
        self.content: list[bytes] = []
        self.complete = False

    def end_header(self) -> None:
        if self.header.lower() == b"content-disposition":
            self.name = parse_options_header(bytes(self.value))[1].get(b"name", b"").decode(errors="replace")
        self.header.clear()
        self.value.clear()

    def end_part(self) -> None:
        if len(self.parts) >= _MOST_PARTS:
            raise FormParserError
        self.parts.append((self.name, b"".join(self.content)))
        self.name, self.content = "", []
