"""Work on all the cores, with a result that does not depend on their number.

The pieces are cut beforehand and each runs on one BLAS thread, since BLAS sums in another order on more.
"""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

import joblib
from joblib.externals import loky
from threadpoolctl import ThreadpoolController

from conformal_pce.common.processes import exit_with_parent

may_fork: ContextVar[bool] = ContextVar("may_fork", default=False)
"""Set by a process of our own with no other thread at work. A fork starts at once, and shares memory."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# Work must take this many seconds to repay the start of a fork, and that of a new interpreter.
_WORTH_A_FORK = 0.2
_WORTH_A_SPAWN = 5.0
_LARGE_BLOCK = 30 * 2**20


@cache
def cores() -> int:
    """The number of cores that this process may use, by its affinity and its container's quota."""
    return int(joblib.cpu_count())


class _OneBlasThread:
    """The setting is the whole process's, so the first to enter makes it, and the last to leave undoes it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()
        self._libraries: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._libraries = self._libraries or ThreadpoolController()
                self._undo.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


one_blas_thread = _OneBlasThread()


def in_threads(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Map work that spends its time in large array operations, which release the interpreter's lock."""
    if len(items) < 2:
        return list(map(work, items))
    with one_blas_thread, ThreadPoolExecutor(min(cores(), len(items)), "block") as pool:
        contexts = [copy_context() for _ in items]
        return list(pool.map(lambda context, item: context.run(work, item), contexts, items))


def in_processes(
    work: Callable[[_Item], _Result], items: Sequence[_Item], seconds: float, most: int
) -> Iterator[_Result]:
    """Map work that takes about so many `seconds` in all, in at `most` so many processes. It must pickle."""
    done = 0
    workers = min(cores(), len(items), most)
    # If processes cannot start, or one is killed for its memory, this one does what is left.
    with suppress(BrokenExecutor, OSError), _processes(workers, seconds) as pool:
        futures = [pool.submit(_alone, work, item) for item in items] if pool else []
        for future in futures:
            yield future.result()
            done += 1
    for item in items[done:]:
        yield _alone(work, item)


def _alone(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    # Once a block this large is freed, glibc keeps smaller ones for reuse (M_MMAP_THRESHOLD in mallopt(3)).
    # Until then it maps each large array afresh, which costs a fit a sixth of its time.
    bytes(_LARGE_BLOCK)
    with one_blas_thread:
        return work(item)


@contextmanager
def _processes(count: int, seconds: float) -> Iterator[Executor | None]:
    # A child of the caller's own pool has its share of the cores, and an embedded Python cannot start
    # another.
    may_spawn = may_fork.get() or multiprocessing.parent_process() is None
    may_spawn &= Path(sys.executable or "").name.lower().startswith("python")
    if count > 1 and seconds > _WORTH_A_FORK and may_fork.get() and sys.platform == "linux":
        forked = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), exit_with_parent)
        try:
            yield forked
        finally:
            forked.shutdown(cancel_futures=True)
    elif count > 1 and seconds > _WORTH_A_SPAWN and may_spawn:
        # Unlike the standard library's, these do not run the caller's script again.
        spawned = loky.ProcessPoolExecutor(count, initializer=exit_with_parent)
        try:
            yield spawned
        finally:
            spawned.shutdown(kill_workers=True)
    else:
        yield None
