"""Threads for work of any length. It stops when its caller leaves, and long work makes way for quick work."""

import asyncio
import contextvars
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from starlette.requests import Request

from conformal_pce.common import interruption
from conformal_pce.common.cores import cores
from conformal_pce.errors import InputError

_Result = TypeVar("_Result")
# The processor time that work may use in each lane. With more, a burst of long requests holds a lane for
# longer. With less, a model's first statistics or a page's plot can wait for long requests to finish.
_LANE_SECONDS = (1.0, 10.0, math.inf)
# Each further thread lets one more request of a burst start at once, and holds memory of its own.
_QUICK_THREADS = 12
_SHARED_CORES = max(1, cores() - 1)
# A longer rest evens out sparse checkpoints, and delays the end of abandoned work.
_LONGEST_REST_SECONDS = 0.2

_running: set["_Turn"] = set()


class _Interrupted(BaseException):
    """Not an Exception, so that no handler within the work takes it for a fault of its own."""


class _Turn:
    """One request's supervisor. `places` has a semaphore for each lane."""

    def __init__(self, places: Sequence[threading.Semaphore]) -> None:
        self.abandoned = False
        self.lane = 0
        self.spent = 0.0
        self._dropped = False
        self._places = places
        self._lock = threading.Lock()
        self._clocks: dict[int, float] = {}

    def run(self, work: Callable[[], _Result]) -> _Result:
        """Wait for a place in the lane, and do the work on this thread from its start."""
        interruption.supervisor.set(self._check)
        self.spent = 0.0
        self._clocks = {}
        self._dropped = False
        self._places[self.lane].acquire()
        _running.add(self)
        try:
            self._check()
            return work()
        finally:
            _running.discard(self)
            self._places[self.lane].release()

    def _check(self) -> None:
        with self._lock:
            # Once one of the work's threads has been stopped, no other may take a place for it.
            if self.abandoned or self._dropped:
                raise _Interrupted
            thread = threading.get_ident()
            now = time.thread_time()
            used = max(0.0, now - self._clocks.get(thread, now))
            self._clocks[thread] = now
            self.spent += used
            if self.spent > _LANE_SECONDS[self.lane]:
                self._move_on()
        if self.lane:
            self._make_way(used)

    def _move_on(self) -> None:
        # The last lane first, which leaves the ones before it free for shorter work.
        for lane in range(len(self._places) - 1, self.lane, -1):
            if self._places[lane].acquire(blocking=False):
                self._places[self.lane].release()
                self.lane = lane
                return
        self._dropped = True
        raise _Interrupted

    def _make_way(self, used: float) -> None:
        """Work that is well ahead of the newest rests enough, all of it together, to leave that a core."""
        times = [turn.spent for turn in list(_running)]
        well_ahead = min(times, default=0.0) + _LANE_SECONDS[0]
        if self.spent <= well_ahead:
            return
        turns_ahead = sum(spent > well_ahead for spent in times)
        excess = turns_ahead / _SHARED_CORES - 1
        if excess > 0:
            time.sleep(min(used * excess, _LONGEST_REST_SECONDS))


class Lanes:
    """A multilevel feedback queue. All work starts in the quick lane, and moves on as its time adds up.

    Each later lane has `places`. If none is free the work is dropped, so that it holds no memory, and
    starts again in the next lane. Work must therefore pass no checkpoint after it has stored anything.
    """

    def __init__(self, name: str, places: int) -> None:
        later_lanes = len(_LANE_SECONDS) - 1
        sizes = [_QUICK_THREADS] + [places] * later_lanes
        self._places = [threading.Semaphore(size) for size in sizes]
        # Work that moves on keeps its thread.
        self._pools = [ThreadPoolExecutor(sum(sizes[lane:]), name) for lane in range(len(sizes))]

    async def run(self, request: Request, work: Callable[[], _Result]) -> _Result:
        """Do the work of a request whose body has been read, if it has one."""
        turn = _Turn(self._places)
        departure = asyncio.create_task(_departure(request))
        try:
            while True:
                call = partial(contextvars.copy_context().run, turn.run, work)
                attempt = asyncio.get_running_loop().run_in_executor(self._pools[turn.lane], call)
                try:
                    await asyncio.wait((attempt, departure), return_when=asyncio.FIRST_COMPLETED)
                finally:
                    attempt.cancel()
                if attempt.cancelled():
                    raise caller_left()
                error = attempt.exception()
                if not isinstance(error, _Interrupted):
                    return attempt.result()
                # Its frames hold the arrays.
                error.__traceback__ = None
                turn.lane += 1
        finally:
            turn.abandoned = True
            departure.cancel()

    def close(self) -> None:
        """Release the threads."""
        for pool in self._pools:
            pool.shutdown(wait=False, cancel_futures=True)


def caller_left() -> InputError:
    """The error that the log and the metrics show for a request whose reply nobody awaits."""
    return InputError("request_timeout", "The connection was closed before the reply was ready.")


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
