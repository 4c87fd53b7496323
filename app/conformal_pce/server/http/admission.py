"""Bounds the requests, and the bytes of their bodies, that one process holds at a time."""

import asyncio
import time

from starlette.types import Message, Receive, Scope

from conformal_pce.errors import UnavailableError
from conformal_pce.server.settings import Settings

_HELD = "cpce.held_bytes"
# A larger budget admits more uploads together, and raises the peak memory. The floor keeps a low limit on one
# body from refusing many small ones.
_LARGEST_BODIES_AT_ONCE = 4
_LEAST_BUDGET = 2**28
_STALL_SECONDS = 30


class Admission:
    """Used on the event loop alone, so it needs no lock."""

    def __init__(self, settings: Settings) -> None:
        self._free_requests = settings.concurrent_requests
        self._free_bytes = max(_LARGEST_BODIES_AT_ONCE * settings.limits.body_bytes, _LEAST_BUDGET)
        self._waiting: dict[asyncio.Task[object] | None, float] = {}

    def enter(self, scope: Scope) -> None:
        """Admit a request, or refuse it."""
        if not self._free_requests:
            raise self._busy()
        self._free_requests -= 1
        scope[_HELD] = [0]

    async def receive(self, scope: Scope, receive: Receive) -> Message:
        """Return the next part of an admitted request's body, and count its bytes."""
        task = asyncio.current_task()
        self._waiting[task] = time.monotonic()
        try:
            message = await receive()
        except asyncio.CancelledError:
            if task in self._waiting:
                raise
            return {"type": "stalled"}
        finally:
            self._waiting.pop(task, None)
        count = len(message.get("body", b""))
        if count > self._free_bytes:
            raise self._busy()
        self._free_bytes -= count
        scope[_HELD][0] += count
        return message

    def leave(self, scope: Scope) -> None:
        """Give back whatever a request holds."""
        if held := scope.get(_HELD):
            self._free_requests += 1
            self._free_bytes += held[0]

    def _busy(self) -> UnavailableError:
        """Stalled senders are dropped when their places are wanted, which spares each request a timer."""
        for task, since in list(self._waiting.items()):
            if task and time.monotonic() - since > _STALL_SECONDS:
                del self._waiting[task]
                task.cancel()
        return UnavailableError(
            "too_many_requests", "The server has too many requests in hand. Try again shortly."
        )
