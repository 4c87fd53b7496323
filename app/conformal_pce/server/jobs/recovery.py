"""Returns stranded jobs to the queue, and prunes what is spent. Every live worker does both."""

import logging
import threading
from collections.abc import Container

from dbos import DBOS

from conformal_pce.server.jobs import queue
from conformal_pce.server.jobs.store import JobStore
from conformal_pce.server.settings import Settings

_log = logging.getLogger(__name__)
# More frequent looks time a silence more finely, and every worker pays a query for each.
_LOOK_SECONDS = 1.0
# More clears a backlog sooner, and holds SQLite's lock for longer.
_PRUNED_AT_ONCE = 2000
_LOOKS_PER_PRUNING = 10


class Recovery:
    """An open job is stranded if its heartbeat has stopped and no workflow for it waits in the queue.

    That covers a dead worker, a workflow that ended in error, and a registry restored without its queue.
    Silence is counted in successful looks, so a database outage makes no worker seem dead.
    """

    def __init__(
        self, jobs: JobStore, fits: queue.Queue, running: Container[str], settings: Settings
    ) -> None:
        self._jobs = jobs
        self._queue = fits
        self._running = running
        self._most_looks = settings.worker_timeout / _LOOK_SECONDS
        self._retention_days = settings.retention_days
        self._silent_looks: dict[tuple[str, int], int] = {}
        self._spent: set[str] = set()

    def watch(self, stopping: threading.Event) -> None:
        """Look once a second until `stopping` is set."""
        looks = 0
        while not stopping.wait(_LOOK_SECONDS):
            try:
                self._look()
                looks += 1
                if looks >= min(self._most_looks, _LOOKS_PER_PRUNING):
                    looks = 0
                    self._prune()
            except Exception as error:
                self._silent_looks = {}
                _log.debug("could not look after the queue", extra={"cause": str(error)})

    def _look(self) -> None:
        beats_by_job = self._jobs.beats()
        workflows = _workflows(status=["ENQUEUED", "PENDING"]) if beats_by_job else {}
        waiting = {queue.job_of(workflow) for workflow, status in workflows.items() if status == "ENQUEUED"}
        with_workflow = set(map(queue.job_of, workflows))
        self._silent_looks = {
            (job_id, beats): self._silent_looks.get((job_id, beats), -1) + 1
            for job_id, beats in beats_by_job.items()
            if job_id not in waiting and job_id not in self._running
        }
        for (job_id, beats), looks in self._silent_looks.items():
            is_lost = not beats and job_id not in with_workflow
            if is_lost or looks >= self._most_looks:
                self._queue_again(job_id, beats)

    def _queue_again(self, job_id: str, beats: int) -> None:
        with self._jobs.database.write() as connection:
            if self._jobs.take_back(connection, job_id, beats):
                _log.warning("recovering a stranded job", extra={"job_id": job_id})
                self._queue.enqueue(connection, job_id)

    def _prune(self) -> None:
        # Listed before the jobs, so that a job that is added meanwhile does not seem closed.
        workflows = _workflows(limit=_PRUNED_AT_ONCE)
        open_jobs = self._jobs.beats()
        spent = {workflow for workflow in workflows if queue.job_of(workflow) not in open_jobs}
        # Only those that were spent last time too, since a workflow ends a moment after its job.
        if due := list(spent & self._spent):
            DBOS.delete_workflows(due)
        self._spent = spent
        if self._retention_days is not None:
            self._jobs.expire(self._retention_days)


def _workflows(status: list[str] | None = None, limit: int | None = None) -> dict[str, str]:
    """Return the status of each workflow, by its id."""
    workflows = DBOS.list_workflows(
        name=queue.WORKFLOW,
        app_version=queue.APPLICATION_VERSION,
        status=status,
        limit=limit,
        load_input=False,
        load_output=False,
    )
    return {workflow.workflow_id: workflow.status for workflow in workflows}
