"""The ways to a new surrogate. A short fit runs at once, and any other goes to the queue."""

from collections.abc import Callable
from dataclasses import dataclass

from conformal_pce.data.dataset import Dataset, Runs
from conformal_pce.data.screening import extend, screen
from conformal_pce.errors import ConflictError, LimitError, NotFoundError, UnavailableError
from conformal_pce.export import document
from conformal_pce.models.options import Options
from conformal_pce.models.recipe import prepare
from conformal_pce.server.jobs.store import Job
from conformal_pce.server.jobs.task import Task
from conformal_pce.server.registry.idempotency import Key, Outcome
from conformal_pce.server.registry.references import new_id, require_name
from conformal_pce.server.registry.store import Description, Record
from conformal_pce.server.service.context import Service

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
    service: Service, runs: Runs, exchangeable: bool, options: Options, name: str | None, delivery: Delivery
) -> Started:
    """Check the runs and start their fit. Bad input is refused here, before anything is stored."""
    require_name(name)
    dataset = screen(runs, service.limits, exchangeable)
    recipe = prepare(dataset, options, service.limits)
    return _start(service, Task(recipe, new_id(), name, None), delivery)


def add_runs(
    service: Service, reference: str, read: Callable[[Dataset], Runs], exchangeable: bool, delivery: Delivery
) -> Started:
    """Fit a surrogate's runs and those that `read` lines up with them, as its name's next version."""
    # Not through the cache, whose idea of the newest version can be a second old.
    description = service.store.describe(reference)
    parent = service.models.load(description["id"]).trained
    dataset = extend(parent.dataset, read(parent.dataset), service.limits, exchangeable)
    recipe = prepare(dataset, parent.options, service.limits, inherited=True)
    task = Task(recipe, new_id(), description["name"], description["id"])
    return _start(service, task, delivery)


def import_document(service: Service, text: bytes, name: str | None, key: Key | None) -> Started:
    """Store an exported surrogate as the next version of `name`, or else of the name that it had."""
    trained, exported_name = document.read(text, service.limits)
    name = name or exported_name
    require_name(name)
    return _publish(service, Record.encode(new_id(), name, trained), key)


def repeated(service: Service, key: Key | None) -> Started | None:
    """Return what an earlier request with this key started, so that a retry does no work."""
    if key is None:
        return None
    with service.database.read() as connection:
        earlier = key.earlier(connection)
    return _replay(service, earlier) if earlier else None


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
    if job.error:
        raise service.jobs.failure(job.id)
    raise ConflictError("job_cancelled", f"Job {job.id} was cancelled. Nothing was stored.")


def cancel(service: Service, job_id: str) -> Job:
    """Cancel a job that has not finished."""
    job = service.jobs.cancel(job_id)
    if job.state != "cancelled":
        raise ConflictError(
            "job_finished", f"Job {job.id} has already {job.state}, so it cannot be cancelled."
        )
    return job


def _start(service: Service, task: Task, delivery: Delivery) -> Started:
    recipe = task.recipe
    if not delivery.queued and recipe.seconds > service.limits.wait_seconds:
        raise LimitError(
            "limit_wait_seconds",
            f"This fit could take {recipe.seconds / 60:,.0f} minutes, which is too long for one request "
            "to wait. Ask for fewer `folds`, runs or outputs, send the header `Prefer: respond-async` to "
            "queue it, or raise CPCE_MAX_WAIT_SECONDS.",
            remedy=recipe.remedy_within(service.limits.wait_seconds),
        )
    if delivery.queued or recipe.operations > _MOST_OPERATIONS_IN_A_REQUEST:
        return _enqueue(service, task, delivery.key)
    trained = recipe.fit()
    service.models.expect(task.surrogate_id, trained)
    record = Record.encode(task.surrogate_id, task.name, trained, task.parent_id)
    return _publish(service, record, delivery.key)


def _publish(service: Service, record: Record, key: Key | None) -> Started:
    with service.database.write() as connection:
        earlier = key.claim(service.database, connection, Outcome(record.id)) if key else None
        description = {} if earlier else service.store.insert(connection, record)
    service.models.changed(record.name)
    return _replay(service, earlier) if earlier else description


def _enqueue(service: Service, task: Task, key: Key | None) -> Started:
    job_id = new_id()
    encoded = task.encode()
    outcome = Outcome(task.surrogate_id, job_id)
    with service.database.write() as connection:
        earlier = key.claim(service.database, connection, outcome) if key else None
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
