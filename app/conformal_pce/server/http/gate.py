"""The outermost layer: every request gets an id, a check of its access, a place, a log line and a count."""

import asyncio
import itertools
import re
import secrets
import sys
import time
from collections.abc import Callable

from fastapi import FastAPI
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from conformal_pce.errors import UnavailableError
from conformal_pce.server import logs
from conformal_pce.server.http import single_points
from conformal_pce.server.http.access import HEALTH_PATHS, Access
from conformal_pce.server.http.metrics import Metrics
from conformal_pce.server.http.routes import predictions
from conformal_pce.server.http.routing import as_routed
from conformal_pce.server.http.runtime import Runtime

_LOGGED = ("request_id", "method", "path", "status", "ms")
_USABLE_ID = re.compile(rb"[\w.-]{1,64}")
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


class Gate:
    """An ASGI app around the FastAPI one. `refusal` makes the reply to a request that fails."""

    def __init__(
        self,
        app: FastAPI,
        runtime: Runtime,
        metrics: Metrics,
        refusal: Callable[[Scope, BaseException], Response],
    ) -> None:
        self._refusal = refusal
        self.app = app
        self._admission = runtime.admission
        self._metrics = metrics
        self._access = Access(runtime.service.settings)
        self._access_log = runtime.service.settings.access_log
        self._unlogged: list[tuple[object, ...]] = []
        id_pattern = secrets.token_hex(4) + "-{:x}"
        self._ids = map(id_pattern.format, itertools.count())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        start = time.perf_counter()
        status = 0
        headers = dict(scope["headers"])
        callers_id = headers.get(b"x-request-id")
        request_id = (
            callers_id.decode() if callers_id and _USABLE_ID.fullmatch(callers_id) else next(self._ids)
        )
        logs.request_id.set(request_id)

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                id_header = (b"x-request-id", request_id.encode())
                message["headers"] = [*message["headers"], id_header, _NO_SNIFFING]
            await send(message)

        method = scope["method"]
        path = scope["path"]
        predict_match = single_points.PATH.fullmatch(path) if method == "POST" else None
        if not predict_match:
            scope = as_routed(scope)
            path = scope["path"]
        try:
            scope["access"] = self._access.check(method, path, headers)
            if path not in HEALTH_PATHS:
                self._admission.enter(scope)
            scope["app"] = self.app
            short_reply = None
            if predict_match:
                short_reply = await single_points.answer(Request(scope, receive), predict_match[1])
            respond = short_reply or self.app
            await respond(scope, receive, stamped)
        except (Exception, asyncio.CancelledError) as error:
            if not status:
                cause = error if isinstance(error, Exception) else _shutting_down()
                refusal = self._refusal(scope, cause)
                await refusal(scope, receive, stamped)
        finally:
            self._admission.leave(scope)
            route = predictions.PATH if predict_match else getattr(scope.get("route"), "path", "other")
            self._report(method, path, route, status, time.perf_counter() - start)

    def _report(self, method: str, path: str, route: str, status: int, seconds: float) -> None:
        self._metrics.record(method, route, status, seconds)
        if self._access_log and (status >= 400 or path not in HEALTH_PATHS):
            if not self._unlogged:
                asyncio.get_running_loop().call_soon(self._write_log)
            milliseconds = round(seconds * 1e3, 2)
            self._unlogged.append((logs.request_id.get(), method, path[:200], status, milliseconds))

    def _write_log(self) -> None:
        """One write for each turn of the loop. The logging module would cost as much as a prediction."""
        entries = self._unlogged
        self._unlogged = []
        lines = (logs.line("info", "request", dict(zip(_LOGGED, entry, strict=True))) for entry in entries)
        sys.stderr.write("".join(lines))


def _shutting_down() -> UnavailableError:
    message = "The server is shutting down. Try again, with the same Idempotency-Key if it was a fit."
    return UnavailableError("shutting_down", message)
