"""Takes jobs from the queue, and runs each in a child process that it can end."""

import logging
import multiprocessing
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ctypes import c_double
from multiprocessing.process import BaseProcess
from typing import Any

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer

from conformal_pce.errors import Error
from conformal_pce.server.jobs import attempt, queue
from conformal_pce.server.jobs.recovery import Recovery
from conformal_pce.server.jobs.store import Claim, JobStore
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.references import new_id
from conformal_pce.server.settings import Settings

_log = logging.getLogger(__name__)
# Shorter intervals show progress, notice a cancellation and start a job sooner, for more database queries.
_BEAT_SECONDS = 0.5
_POLL_SECONDS = 0.1
_HAND_BACK_SECONDS = 5


class Worker:
    """A context manager. DBOS is global, so a process has at most one."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._database = Database(settings.database_url)
        self._jobs = JobStore(self._database)
        self._queue = queue.Queue(self._database)
        self._stopping = threading.Event()
        self._running: set[str] = set()
        # A fork server has the numerical stack loaded already, and none of this process's threads. It needs a
        # socket in the temporary folder, which may have too long a path or be cleaned. Spawning needs none.
        available = multiprocessing.get_all_start_methods()
        self._start_methods = [method for method in ("forkserver", "spawn") if method in available]
        multiprocessing.set_forkserver_preload([attempt.__name__])

    def __enter__(self) -> "Worker":
        # Each start is a new executor. A dead one's jobs come back by their heartbeat, not by its name,
        # so that no two hosts or containers can share an id and none has to return.
        config: DBOSConfig = {
            "name": queue.APPLICATION,
            "application_version": queue.APPLICATION_VERSION,
            "executor_id": new_id(),
            "system_database_url": self._queue.url,
            "dbos_system_schema": self._queue.schema,
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "use_listen_notify": False,
            "sys_db_pool_size": 4,
            "log_level": "WARNING",
        }
        DBOS(config=config)

        @DBOS.step(name="attempts")
        def attempts(job_id: str) -> None:
            self._see_through(job_id)

        # The job store counts attempts, and closes the job with an error that the user can read.
        @DBOS.workflow(name=queue.WORKFLOW, max_recovery_attempts=None)
        def fit(job_id: str) -> None:
            attempts(job_id)

        with self._database.translated():
            self._queue.register(self._settings.fit_processes, _POLL_SECONDS)
            DBOS.launch()
        recovery = Recovery(self._jobs, self._queue, self._running, self._settings)
        threading.Thread(target=recovery.watch, args=(self._stopping,), name="recovery", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        DBOS.destroy(workflow_completion_timeout_sec=_HAND_BACK_SECONDS if self._running else 0)
        self._database.close()

    def _see_through(self, job_id: str) -> None:
        """Make attempts until the job is closed, taken over or handed back."""
        self._running.add(job_id)
        obstacle = None
        try:
            while True:
                try:
                    claim = self._jobs.claim(job_id, self._settings.job_attempts, obstacle)
                    if claim is None or self._supervise(claim):
                        return
                    obstacle = None
                except Exception as error:
                    obstacle = getattr(error, "strerror", None) or type(error).__name__
                    _log.warning("attempt could not start", extra={"job_id": job_id, "cause": str(error)})
                if self._stopping.wait(_BEAT_SECONDS):
                    # Not an Exception, so that DBOS leaves the workflow pending for another worker.
                    raise SystemExit
        finally:
            self._running.discard(job_id)

    def _start(self, claim: Claim, progress: c_double, methods: Sequence[str]) -> BaseProcess:
        """Start an attempt's process by the first method that works."""
        context: Any = multiprocessing.get_context(methods[0])
        child: BaseProcess = context.Process(
            target=attempt.run_attempt, args=(self._settings.database_url, claim, progress), daemon=True
        )
        try:
            child.start()
        except (OSError, EOFError) as error:
            if len(methods) == 1:
                raise
            _log.warning("no fork server, so the fit starts slowly", extra={"cause": str(error)})
            return self._start(claim, progress, methods[1:])
        return child

    def _supervise(self, claim: Claim) -> bool:
        """Run one attempt. Return False if its process died with the job still open."""
        _log.info("job started", extra={"job_id": claim.job_id})
        progress = multiprocessing.RawValue(c_double, 0.0)
        held = True
        # The first start loads the fork server, which on a busy host outlasts a heartbeat.
        with ThreadPoolExecutor(1) as starter:
            started = starter.submit(self._start, claim, progress, self._start_methods)
            try:
                while held and not self._stopping.is_set():
                    with suppress(TimeoutError):
                        started.result(_BEAT_SECONDS).join(_BEAT_SECONDS)
                    if started.done() and not started.result().is_alive():
                        break
                    with suppress(Error):
                        held = self._jobs.beat(claim, progress.value)
            finally:
                child = started.result()
                if child.is_alive():
                    child.kill()
                    child.join()
        if held and self._stopping.is_set():
            with self._database.write() as connection:
                if self._jobs.release(connection, claim):
                    self._queue.enqueue(connection, claim.job_id)
            return True
        _log.info("attempt ended", extra={"job_id": claim.job_id, "exit_code": child.exitcode})
        return child.exitcode == 0 or not held
