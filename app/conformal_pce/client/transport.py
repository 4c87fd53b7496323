"""Sends requests, repeats those that may yet succeed, and turns every failure into one of our errors."""

import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from random import Random
from typing import Any
from urllib.parse import quote as escape

import httpx

from conformal_pce import errors
from conformal_pce.client.documents import read_facts
from conformal_pce.common.messages import quote
from conformal_pce.errors import Error, InputError, NotFoundError, UnavailableError

_KINDS: dict[int, type[Error]] = {
    **dict.fromkeys((400, 406, 413, 415, 422), InputError),
    **dict.fromkeys((401, 403), errors.AccessError),
    **dict.fromkeys((408, 429, 502, 503, 504), UnavailableError),
    404: NotFoundError,
    409: errors.ConflictError,
    507: errors.StorageError,
}
_DAMAGE = ("model_corrupted", "database_corrupted", "format_too_new", "job_crashed", "storage_full")
_FIRST_PAUSE_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 120
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Payload:
    """What a request carries: `content` of a `media_type` with `fields` in the query, or a form."""

    content: bytes
    media_type: str | None = None
    fields: Mapping[str, str] = field(default_factory=dict)
    results: bytes | None = None

    def arguments(self) -> dict[str, Any]:
        """The arguments for httpx. With no media type, the content and any `results` are files in a form."""
        if self.media_type is None:
            files = {"data": self.content} if self.results is None else {"x": self.content, "y": self.results}
            parts = {name: (name, content) for name, content in files.items()}
            return {"files": parts, "data": self.fields}
        return {"content": self.content, "params": self.fields}


class Transport:
    """A pool of connections to one server. Every request that it is given must be safe to repeat."""

    def __init__(self, url: str, api_key: str | None, timeout: float | None, retries: int) -> None:
        address = _address(url)
        key = (api_key or "").strip()
        if not key.isprintable():
            raise InputError("invalid_setting", "The API key holds a control character. Copy it again.")
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._retries = retries
        self._jitter = Random()
        self._http = httpx.Client(
            base_url=address,
            headers={b"Authorization": f"Bearer {key}".encode()} if key else None,
            timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
            # A site's proxy cannot reach this machine's loopback address.
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),
        )

    def send(
        self,
        method: str,
        path: str,
        body: Payload | None = None,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """Return a successful reply."""
        arguments = body.arguments() if body else {"params": query}
        all_headers = dict(headers or {})
        if body and body.media_type:
            all_headers["Content-Type"] = body.media_type
        attempt = 0
        while True:
            pause = _FIRST_PAUSE_SECONDS * 2 ** min(attempt, 6) * self._jitter.uniform(0.75, 1.25)
            try:
                reply = self._http.request(method, path, headers=all_headers, **arguments)
            except httpx.RequestError as failure:
                error: Error = self._unreachable(failure)
            else:
                # An earlier try may have deleted it, and lost its reply.
                already_deleted = attempt > 0 and method == "DELETE" and reply.status_code == 404
                if reply.is_success or already_deleted:
                    return reply
                error = self._refusal(reply)
                pause = max(pause, _retry_after(reply))
            attempt += 1
            may_wait = attempt <= self._retries and pause <= _LONGEST_PAUSE_SECONDS
            if not (isinstance(error, UnavailableError) and may_wait):
                raise error
            time.sleep(pause)

    def create(self, path: str, body: Payload, queued: bool) -> httpx.Response:
        """POST with a fresh idempotency key, so that however often it is repeated it makes one surrogate."""
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        if queued:
            headers["Prefer"] = "respond-async"
        return self.send("POST", path, body, headers=headers)

    def json(
        self, method: str, path: str, body: Payload | None = None, query: Mapping[str, Any] | None = None
    ) -> Any:
        """Return a successful reply's JSON."""
        return self.document(self.send(method, path, body, query))

    def document(self, reply: httpx.Response) -> Any:
        """Return a reply's JSON."""
        try:
            return reply.json()
        except ValueError:
            raise self.foreign(reply) from None

    def foreign(self, reply: httpx.Response) -> Error:
        """The error for a reply that conformal-pce would not give."""
        kind = _KINDS.get(reply.status_code, Error)
        message = f"{self.url} answered {reply.status_code}, but not as conformal-pce does."
        return kind("invalid_reply", f"{message} Check the URL, and any proxy in between.")

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def _refusal(self, reply: httpx.Response) -> Error:
        try:
            problem = reply.json()
            kind = _KINDS.get(reply.status_code, Error)
            return typed_error(problem["code"], problem["detail"], kind, **read_facts(problem))
        except (ValueError, KeyError, TypeError, AttributeError):
            return self.foreign(reply)

    def _unreachable(self, failure: httpx.RequestError) -> Error:
        if isinstance(failure, httpx.ReadTimeout):
            return UnavailableError("timeout", f"{self.url} did not answer in time. Raise the timeout.")
        reason = str(failure) or type(failure).__name__
        return UnavailableError(
            "unreachable", f"Cannot reach {self.url}: {reason}. Start `cpce serve`, or set CPCE_URL."
        )


def typed_error(code: str, detail: str, kind: type[Error], **facts: Any) -> Error:
    """Return the server's error as `kind`, unless its code says more."""
    if code.startswith("limit_"):
        kind = errors.LimitError
    elif code in _DAMAGE:
        kind = errors.StorageError
    return kind(code, detail, **facts)


def segment(text: str, noun: str) -> str:
    """Escape a name or an id for a path. Text that would change the route can name nothing."""
    if text in ("", ".", "..") or "/" in text or not text.isprintable():
        raise NotFoundError(f"{noun}_not_found", f"No {noun} can be called {quote(text)}.")
    return escape(text, safe="@")


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError("invalid_setting", "The server's URL must look like http://127.0.0.1:8000.")
    return address


def _retry_after(reply: httpx.Response) -> float:
    text = reply.headers.get("retry-after", "0")
    try:
        if text.isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0.0
