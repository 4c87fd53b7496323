"""One attempt at a job, as the main function of a process of its own."""

import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_double
from typing import TypeVar

from conformal_pce.common.cores import may_fork
from conformal_pce.common.processes import exit_with_parent
from conformal_pce.errors import Error, InputError, UnavailableError
from conformal_pce.server import logs
from conformal_pce.server.jobs.store import Claim, JobStore
from conformal_pce.server.registry.database import Database

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
# The niceness of a fit, which on Linux leaves it a third of a core that it shares with other work. More
# starves it on a busy host, and less lets it delay predictions.
_BELOW_PREDICTIONS = 3
_LONGEST_OUTAGE_SECONDS = 900


def run_attempt(url: str, claim: Claim, progress: c_double) -> None:
    """Fit and publish. The worker reads `progress`, which is shared memory."""
    exit_with_parent()
    # Ctrl-C reaches the whole process group. The worker decides when this process ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_BELOW_PREDICTIONS)
    # A daemon may not have children, lest they outlive it. These end with their parent.
    multiprocessing.current_process().daemon = False
    may_fork.set(True)
    logs.configure()
    jobs = JobStore(Database(url))

    def report(share_done: float) -> None:
        progress.value = min(share_done, 0.99)

    try:
        if task := _patiently(lambda: jobs.task(claim)):
            record = task.run(report)
            _patiently(lambda: jobs.succeed(claim, record))
        return
    except Error as error:
        failure = error
    except MemoryError:
        failure = InputError(
            "out_of_memory", "The fit needs more memory than the worker has. Use fewer rows."
        )
    except Exception:
        _log.exception("fit failed", extra={"job_id": claim.job_id})
        failure = Error("internal_error", f"The fit failed unexpectedly. See the log for job {claim.job_id}.")
    _patiently(lambda: jobs.fail(claim, failure))


def _patiently(query: Callable[[], _Result]) -> _Result:
    """Wait out a database outage, rather than lose a finished fit. One that lasts costs an attempt."""
    for _ in range(_LONGEST_OUTAGE_SECONDS):
        with suppress(UnavailableError):
            return query()
        time.sleep(1)
    raise SystemExit(1)
