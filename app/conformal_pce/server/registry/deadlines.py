"""Bounds the time that requests wait for a stalled database."""

import threading
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

from conformal_pce.errors import UnavailableError
from conformal_pce.server.registry import faults

# A call that fails sooner than this has held up no other.
_STALL_SECONDS = 1.0
# With less, calls that come together just after a stall are refused. With more, a backlog clears later.
_PROBE_SECONDS = 0.2


class Breaker:
    """A circuit breaker. After a stall one call at a time tries again, so that threads do not pile up."""

    def __init__(self) -> None:
        self._stalled = False
        self._probe = threading.Lock()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Refuse a call, or learn from its outcome."""
        probing = self._stalled and self._probe.acquire(timeout=_PROBE_SECONDS)
        if self._stalled and not probing:
            raise faults.unavailable()
        start = time.monotonic()
        stalled = False
        try:
            yield
        except UnavailableError as error:
            stalled = error.code == faults.UNAVAILABLE and time.monotonic() - start >= _STALL_SECONDS
            raise
        finally:
            self._stalled = stalled
            if probing:
                self._probe.release()


def connect_to_postgresql(seconds: float, arguments: dict[str, Any]) -> Any:
    """Return a connection that closes itself, and so rolls back, after that many seconds of silence.

    No setting of libpq's or the server's does this: a frozen server's host still acknowledges every packet.
    """
    # Imported here, since SQLite must work where there is no libpq.
    import psycopg

    class Impatient(psycopg.Connection[Any]):
        def wait(self, gen: Any, *options: Any, **named: Any) -> Any:
            try:
                return super().wait(_until_silent(gen, seconds), *options, **named)
            except TimeoutError:
                self.close()
                raise psycopg.OperationalError(f"the server was silent for {seconds:g} s") from None

    return Impatient.connect(**arguments)


def _until_silent(exchange: Generator[Any, Any, Any], seconds: float) -> Generator[Any, Any, Any]:
    """psycopg resumes an exchange when its socket is ready, and ten times a second when it is not."""
    last_heard = time.monotonic()
    try:
        awaited = next(exchange)
        while True:
            ready = yield awaited
            if ready:
                last_heard = time.monotonic()
            elif time.monotonic() - last_heard > seconds:
                raise TimeoutError
            awaited = exchange.send(ready)
    except StopIteration as end:
        return end.value
