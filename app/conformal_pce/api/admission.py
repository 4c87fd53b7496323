"""Bounds the requests, and the bytes of their bodies, that one process holds at a time."""

from starlette.types import Scope

from conformal_pce.errors import UnavailableError
from conformal_pce.settings import Settings

_HELD = "cpce.held_bytes"
_LARGEST_BODIES_AT_ONCE = 4
_LEAST_BUDGET = 2**28


class Admission:
    """Used on the event loop alone, so it needs no lock."""

    def __init__(self, settings: Settings) -> None:
        self._free_requests = settings.concurrent_requests
        self._free_bytes = max(_LARGEST_BODIES_AT_ONCE * settings.limits.body_bytes, _LEAST_BUDGET)

    def enter(self, scope: Scope) -> None:
        """Admit a request, or refuse it."""
        if not self._free_requests:
            raise _busy()
        self._free_requests -= 1
        scope[_HELD] = [0]

    def hold(self, scope: Scope, count: int) -> None:
        """Count more bytes of an admitted request's body."""
        if count > self._free_bytes:
            raise _busy()
        self._free_bytes -= count
        scope[_HELD][0] += count

    def leave(self, scope: Scope) -> None:
        """Give back whatever a request holds."""
        if held := scope.get(_HELD):
            self._free_requests += 1
            self._free_bytes += held[0]


def _busy() -> UnavailableError:
    return UnavailableError(
        "too_many_requests", "The server has too many requests in hand. Try again shortly."
    )
