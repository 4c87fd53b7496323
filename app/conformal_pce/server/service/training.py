"""Training: a short fit runs at once, and any other goes to the queue."""

from collections.abc import Sequence
from dataclasses import dataclass

from conformal_pce.data.screening import Runs
from conformal_pce.data.variables import Input
from conformal_pce.errors import ConflictError, NotFoundError, UnavailableError
from conformal_pce.models import solvers
from conformal_pce.models.solvers import Options
from conformal_pce.server.jobs.store import Job
from conformal_pce.server.jobs.task import Task
from conformal_pce.server.registry.idempotency import Key, Outcome
from conformal_pce.server.registry.references import new_id, require_name
from conformal_pce.server.registry.store import Description, Record
from conformal_pce.server.registry.summary import Origin
from conformal_pce.server.service.context import Service
from conformal_pce.tables.datasets import Data, training_runs

# About a quarter of a second of BLAS, which runs without the interpreter lock.
_MOST_OPERATIONS_IN_A_REQUEST = 5e9

Started = Description | Job
"""The new surrogate, or the job that will make it."""


@dataclass(frozen=True)
class Delivery:
    """`queued` asks for a job however short the fit. `key` makes a retry return the first outcome."""

    queued: bool = False
    key: Key | None = None


def train(
    service: Service,
    data: Data,
    name: str | None,
    inputs: Sequence[Input] | None,
    outputs: Sequence[str] | None,
    ignore: Sequence[str],
    options: Options,
    delivery: Delivery,
) -> Started:
    """Check the runs and start their fit. Bad input is refused here, before anything is stored."""
    require_name(name)
    runs, report = training_runs(data, inputs, outputs, ignore, service.limits)
    return start(service, name, runs, options, Origin(file=report), True, delivery)


def start(
    service: Service,
    name: str | None,
    runs: Runs,
    options: Options,
    origin: Origin,
    exchangeable: bool,
    delivery: Delivery,
) -> Started:
    """Fit screened runs as the next version of `name`."""
    plan = solvers.plan(runs, options, service.limits)
    if delivery.key:
        with service.database.read() as connection:
            earlier = delivery.key.earlier(connection)
        if earlier:
            return _replay(service, earlier)
    task = Task(new_id(), name, runs, plan.options, origin, exchangeable, service.limits)
    if delivery.queued or plan.operations > _MOST_OPERATIONS_IN_A_REQUEST:
        return _enqueue(service, task, delivery.key)
    return publish(service, task.run(lambda _: None), delivery.key)


def publish(service: Service, record: Record, key: Key | None) -> Started:
    """Store a finished surrogate."""
    with service.database.write() as connection:
        earlier = key.claim(service.database, connection, Outcome(record.id)) if key else None
        description = {} if earlier else service.store.insert(connection, record)
    service.models.changed(record.name)
    return _replay(service, earlier) if earlier else description


def look_up(service: Service, job_id: str) -> Job:
    """Return a job. A caller who sees it succeed must get the new version by name straight away."""
    job = service.jobs.get(job_id)
    if job.surrogate_id:
        service.models.changed(job.name)
    return job


def conclude(service: Service, job: Job) -> Description:
    """Return the surrogate of a closed job, or raise the reason why it made none."""
    if job.surrogate_id:
        return service.store.describe(job.surrogate_id)
    raise job.error or ConflictError("job_cancelled", f"Job {job.id} was cancelled. Nothing was stored.")


def cancel(service: Service, job_id: str) -> Job:
    """Cancel a job that has not finished."""
    job = service.jobs.cancel(job_id)
    if job.state != "cancelled":
        raise ConflictError(
            "job_finished", f"Job {job.id} has already {job.state}, so it cannot be cancelled."
        )
    return job


def _enqueue(service: Service, task: Task, key: Key | None) -> Started:
    job_id, encoded = new_id(), task.encode()
    with service.database.write() as connection:
        earlier = key.claim(service.database, connection, Outcome(task.surrogate_id, job_id)) if key else None
        if not earlier:
            if service.jobs.count_open(connection) >= service.settings.queued_jobs:
                raise UnavailableError(
                    "queue_full", "Too many fits are waiting. Try again later, or add workers."
                )
            job = service.jobs.add(connection, job_id, task, encoded)
            service.queue.enqueue(connection, job_id)
    return _replay(service, earlier) if earlier else job


def _replay(service: Service, earlier: Outcome) -> Started:
    if earlier.job_id:
        return look_up(service, earlier.job_id)
    try:
        return service.store.describe(earlier.surrogate_id)
    except NotFoundError:
        message = "The surrogate that this Idempotency-Key made has been deleted. Use a new key."
        raise ConflictError("idempotency_key_reused", message) from None
