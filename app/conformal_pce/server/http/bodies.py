"""Receives a request's body within its limits."""

import io

from starlette.requests import Request
from starlette.types import Scope

from conformal_pce.common.limits import Limits
from conformal_pce.errors import InputError
from conformal_pce.server.http.submissions import Submission

_BODY = "cpce.body"


def header(scope: Scope, name: bytes) -> str:
    """Return a header, or "". Starlette's own look-up raises and catches an error for each absent one."""
    for key, value in scope["headers"]:
        if key == name:
            return str(value.decode("latin-1"))
    return ""


async def receive(request: Request) -> Submission:
    """Wait for the body, which is then kept. One that is too large is refused as soon as that is known."""
    scope = request.scope
    if kept := scope.get(_BODY):
        return Submission(request, *kept)
    runtime = scope["app"].state.runtime
    limits: Limits = runtime.service.limits
    if header(scope, b"content-encoding") not in ("", "identity"):
        raise InputError(
            "unsupported_encoding", "Compressed bodies are not read. Leave out Content-Encoding."
        )
    declared_length = header(scope, b"content-length")
    if declared_length.isdecimal():
        limits.check("body_bytes", int(declared_length), "bytes in the request")
    body = io.BytesIO()
    more = True
    while more:
        message = await runtime.admission.receive(scope, request.receive)
        if message["type"] != "http.request":
            raise InputError("request_timeout", "The body stopped arriving before its end. Send it again.")
        body.write(message.get("body", b""))
        limits.check("body_bytes", body.tell(), "bytes in the request")
        more = message.get("more_body", False)
    scope[_BODY] = body.getvalue(), limits
    return Submission(request, *scope[_BODY])
