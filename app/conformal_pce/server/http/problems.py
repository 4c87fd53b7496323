"""Errors as RFC 9457 problem details. Status codes are decided here and nowhere else."""

import logging
from dataclasses import dataclass
from http import HTTPStatus

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from conformal_pce import errors
from conformal_pce.common.messages import quote
from conformal_pce.errors import Error
from conformal_pce.server import logs
from conformal_pce.server.http import umbridge_protocol
from conformal_pce.server.http.replies import json_reply
from conformal_pce.server.jobs.failures import Facts, sendable_facts, sendable_message

MEDIA_TYPE = "application/problem+json"
_log = logging.getLogger(__name__)
_BY_CODE = {
    "invalid_json": 400,
    "invalid_form": 400,
    "key_required": 401,
    "limit_body_bytes": 413,
    "limit_unpacked_bytes": 413,
    "not_acceptable": 406,
    "unsupported_encoding": 415,
    "request_timeout": 408,
    "too_many_requests": 429,
    "storage_full": 507,
}
_BY_KIND = (
    (errors.InputError, 422),
    (errors.NotFoundError, 404),
    (errors.ConflictError, 409),
    (errors.AccessError, 403),
    (errors.UnavailableError, 503),
)
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "2"}}
# UM-Bridge clients take a key only as the password in their URL.
_BASIC_CHALLENGE = {"WWW-Authenticate": 'Basic realm="conformal-pce"'}


@dataclass(frozen=True, kw_only=True)
class Problem(Facts):
    """An RFC 9457 error. `code` is stable, and `detail` says what to do."""

    type: str
    title: str
    status: int
    code: str
    detail: str


def problem(path: str, exception: BaseException) -> Response:
    """Return the reply for anything raised while serving `path`."""
    status, error, headers = _classify(path, exception)
    detail = sendable_message(error)
    if path in umbridge_protocol.PATHS:
        status, failure = umbridge_protocol.failure(status, error, detail)
        return json_reply(failure, status, _BASIC_CHALLENGE if status == 401 else headers)
    body = Problem(
        type="about:blank",
        title=HTTPStatus(status).phrase,
        status=status,
        code=error.code,
        detail=detail,
        **sendable_facts(error),
    )
    return json_reply(body, status, headers, MEDIA_TYPE)


def status_of(error: Error) -> int:
    """Return the HTTP status of an error: that of its code if it has one, else that of its kind."""
    if error.code in _BY_CODE:
        return _BY_CODE[error.code]
    return next((status for kind, status in _BY_KIND if isinstance(error, kind)), 500)


def _classify(path: str, exception: BaseException) -> tuple[int, Error, dict[str, str]]:
    if isinstance(exception, HTTPException):
        phrase = HTTPStatus(exception.status_code).phrase
        error = Error(phrase.lower().replace(" ", "_"), f"{phrase}: {quote(path)}. /docs lists the routes.")
        return exception.status_code, error, dict(exception.headers or {})
    if isinstance(exception, RequestValidationError):
        fault = exception.errors()[0]
        error = errors.InputError("invalid_field", f"`{fault['loc'][-1]}`: {fault['msg']}.")
    elif isinstance(exception, MemoryError):
        error = errors.UnavailableError("out_of_memory", "The server ran out of memory. Send less at a time.")
    elif isinstance(exception, Error):
        error = exception
    else:
        _log.error("request failed", exc_info=exception)
        error = Error(
            "internal_error", f"The server failed. Its log has more, under {logs.request_id.get()}."
        )
    status = status_of(error)
    return status, error, _HEADERS.get(status, {})
