"""Threads for work of any length. It stops when its caller leaves, and long work makes way for quick work."""

import asyncio
import contextvars
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.requests import Request

from conformal_pce.common import interruption
from conformal_pce.errors import InputError

_Result = TypeVar("_Result")
# The processor time after which work counts as long. With more, a burst of long requests holds the quick
# threads for longer. With less, middling requests wait behind long ones.
_QUICK_SECONDS = 1.0
# Each further thread lets one more request of a burst start at once, and holds memory of its own.
_QUICK_THREADS = 12


class _Interrupted(BaseException):
    """Not an Exception, so that no handler within the work takes it for a fault of its own."""


class _Turn:
    """One request's supervisor."""

    def __init__(self, places: threading.Semaphore) -> None:
        self.abandoned = False
        self._places, self._has_place = places, False
        self._spent, self._lock = 0.0, threading.Lock()
        self._clocks: dict[int, float] = {}

    def run(self, work: Callable[[], _Result], long: bool) -> _Result:
        """Do the work on this thread. If it is known to be `long`, first wait for a place."""
        interruption.supervisor.set(self._check)
        self._has_place = long and self._places.acquire()
        try:
            self._check()
            return work()
        finally:
            if self._has_place:
                self._places.release()

    def _check(self) -> None:
        if self.abandoned:
            raise _Interrupted
        with self._lock:
            if self._has_place:
                return
            thread, now = threading.get_ident(), time.thread_time()
            self._spent += max(0.0, now - self._clocks.get(thread, now))
            self._clocks[thread] = now
            if self._spent > _QUICK_SECONDS:
                self._has_place = self._places.acquire(blocking=False)
                if not self._has_place:
                    raise _Interrupted


class Lanes:
    """All work starts as quick. Once it proves long, it needs one of the `places` to go on.

    If none is free it is dropped, and starts again when one is, so that it holds no memory while it waits.
    Work must therefore pass no checkpoint after it has stored anything.
    """

    def __init__(self, name: str, places: int) -> None:
        self._places = threading.Semaphore(places)
        self._first = ThreadPoolExecutor(places + _QUICK_THREADS, name)
        self._again = ThreadPoolExecutor(places, f"{name}-long")

    async def run(self, request: Request, work: Callable[[], _Result]) -> _Result:
        """Do the work of a request whose body has been read, if it has one."""
        turn, left = _Turn(self._places), asyncio.create_task(_departure(request))

        async def attempt(pool: ThreadPoolExecutor, long: bool) -> _Result:
            context = contextvars.copy_context()
            done = asyncio.get_running_loop().run_in_executor(pool, lambda: context.run(turn.run, work, long))
            try:
                await asyncio.wait((done, left), return_when=asyncio.FIRST_COMPLETED)
            finally:
                unfinished = done.cancel()
            if unfinished:
                raise caller_left()
            return done.result()

        try:
            try:
                return await attempt(self._first, long=False)
            except _Interrupted as dropped:
                # Its frames hold the arrays.
                dropped.__traceback__ = None
            return await attempt(self._again, long=True)
        finally:
            turn.abandoned = True
            left.cancel()

    def close(self) -> None:
        """Release the threads."""
        for pool in (self._first, self._again):
            pool.shutdown(wait=False, cancel_futures=True)


def caller_left() -> InputError:
    """The error that the log and the metrics show for a request whose reply nobody awaits."""
    return InputError("request_timeout", "The connection was closed before the reply was ready.")


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
