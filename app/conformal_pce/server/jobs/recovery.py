"""Returns a dead worker's jobs to the queue. Every live worker watches for them."""

import logging
import threading

from dbos import DBOS

from conformal_pce.server.jobs import queue
from conformal_pce.server.jobs.store import JobStore

_log = logging.getLogger(__name__)
# More frequent looks time a silence more finely, and every worker pays a query for each.
_LOOK_SECONDS = 1.0


class Recovery:
    """Silence is counted in successful looks, so a database outage makes no worker seem dead."""

    def __init__(self, jobs: JobStore, executor: str, timeout: float) -> None:
        self._jobs, self._executor, self._most_looks = jobs, executor, timeout / _LOOK_SECONDS
        self._silent_looks: dict[tuple[str, str, int | None], int] = {}

    def watch(self, stopping: threading.Event) -> None:
        """Look once a second until `stopping` is set."""
        while not stopping.wait(_LOOK_SECONDS):
            try:
                self._look()
            except Exception as error:
                self._silent_looks = {}
                _log.debug("could not look for dead workers", extra={"cause": str(error)})

    def _look(self) -> None:
        beats = self._jobs.beats()
        if not beats and not self._silent_looks:
            return
        pending = DBOS.list_workflows(
            status="PENDING", name=queue.WORKFLOW, load_input=False, load_output=False
        )
        signs = (
            (flow.executor_id, flow.workflow_id, beats.get(queue.job_of(flow.workflow_id)))
            for flow in pending
            if flow.executor_id and flow.executor_id != self._executor
        )
        self._silent_looks = {sign: self._silent_looks.get(sign, -1) + 1 for sign in signs}
        dead = sorted({sign[0] for sign, looks in self._silent_looks.items() if looks >= self._most_looks})
        if dead:
            _log.warning("recovering the jobs of silent workers", extra={"workers": dead})
            DBOS.recover_workflows(dead)
