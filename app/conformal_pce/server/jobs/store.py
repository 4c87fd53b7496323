"""The state of each job. Every change is one conditional UPDATE, so that races have one winner."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import sqlalchemy as sa

from conformal_pce.common.messages import Notice, quote
from conformal_pce.errors import Error, NotFoundError, StorageError
from conformal_pce.server.jobs import failures
from conformal_pce.server.jobs.failures import JobError
from conformal_pce.server.jobs.task import Task
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.references import is_id, new_id
from conformal_pce.server.registry.schema import idempotency_keys, job_inputs, jobs, timestamp
from conformal_pce.server.registry.store import Record, Store

_State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATES: tuple[str, ...] = get_args(_State)
_OPEN_STATES = ("queued", "running")
_OPEN = jobs.c.state.in_(_OPEN_STATES)


@dataclass(frozen=True, kw_only=True)
class Job:
    """A fit in the queue.

    Attributes
    ----------
    progress : float
        From 0 to 1.
    surrogate_id, error : str or JobError or None
        The first is set once the job has succeeded, and the second once it has failed.
    warnings : list of Notice
        In the reply that accepts the job, `long_fit` if it could take over ten minutes.
    """

    id: str
    name: str | None
    state: _State
    progress: float
    created_at: str
    surrogate_id: str | None
    error: JobError | None
    warnings: tuple[Notice, ...] = ()

    @property
    def is_open(self) -> bool:
        """Whether it is still queued or running."""
        return self.state in _OPEN_STATES


@dataclass(frozen=True)
class Claim:
    """One attempt at a job. A later claim takes the job over, and this one can then change nothing."""

    job_id: str
    owner: str

    @property
    def held(self) -> sa.ColumnElement[bool]:
        """The condition that the job is still this attempt's."""
        return sa.and_(jobs.c.id == self.job_id, jobs.c.owner == self.owner, jobs.c.state == "running")


class JobStore:
    """The queries on jobs."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def add(self, connection: sa.Connection, job_id: str, task: Task, encoded: tuple[str, bytes]) -> Job:
        """Record a new job within the caller's transaction."""
        row = {"id": job_id, "name": task.name, "surrogate_id": task.surrogate_id, "created_at": timestamp()}
        start = {"state": "queued", "progress": 0.0, "attempts": 0, "beats": 0, "error": None}
        connection.execute(jobs.insert(), row | start)
        spec, arrays = encoded
        connection.execute(job_inputs.insert(), {"job_id": job_id, "spec": spec, "arrays": arrays})
        return replace(_job(row | start), warnings=task.recipe.warnings)

    def get(self, job_id: str) -> Job:
        """Return one job."""
        matches = self._select(jobs.c.id == job_id) if is_id(job_id) else []
        if not matches:
            raise NotFoundError("job_not_found", f"Job {quote(job_id)} was not found. Check the id.")
        return matches[0]

    def failure(self, job_id: str) -> Error:
        """Return the error of a job that has failed, as the fit raised it."""
        query = sa.select(jobs.c.error).where(jobs.c.id == job_id)
        with self.database.read() as connection:
            stored = connection.execute(query).scalar_one()
        return failures.decode(stored)

    def open_jobs(self) -> list[Job]:
        """Return the queued and running jobs, oldest first."""
        return self._select(_OPEN)

    def counts(self) -> dict[str, int]:
        """Return the number of jobs in each state."""
        query = sa.select(jobs.c.state, sa.func.count().label("jobs")).group_by(jobs.c.state)
        with self.database.read() as connection:
            counts = {row.state: row.jobs for row in connection.execute(query)}
        return dict.fromkeys(STATES, 0) | counts

    def count_open(self, connection: sa.Connection) -> int:
        """Return the number of queued and running jobs."""
        return connection.execute(sa.select(sa.func.count()).where(_OPEN)).scalar_one()

    def beats(self) -> dict[str, int]:
        """Return the heartbeat count of each open job."""
        query = sa.select(jobs.c.id, jobs.c.beats).where(_OPEN)
        with self.database.read() as connection:
            return {row.id: row.beats for row in connection.execute(query)}

    def cancel(self, job_id: str) -> Job:
        """Cancel a job if it is still open, and return it as it then stands."""
        if self.get(job_id).is_open:
            with self.database.write() as connection:
                _close(connection, job_id, (jobs.c.id == job_id) & _OPEN, state="cancelled")
        return self.get(job_id)

    def claim(self, job_id: str, most_attempts: int, obstacle: str | None) -> Claim | None:
        """Start an attempt. Return None if the job is closed, or has now failed for too many attempts.

        `obstacle` is what kept the last attempt from starting, if anything did.
        """
        claim = Claim(job_id, new_id())
        is_open = (jobs.c.id == job_id) & _OPEN
        is_exhausted = is_open & (jobs.c.attempts >= most_attempts)
        with self.database.write() as connection:
            _close(connection, job_id, is_exhausted, **_failure(_crashed(most_attempts, obstacle)))
            start = jobs.update().where(is_open).values(state="running", owner=claim.owner)
            start = start.values(attempts=jobs.c.attempts + 1, beats=jobs.c.beats + 1)
            return claim if connection.execute(start).rowcount else None

    def task(self, claim: Claim) -> Task | None:
        """Return what to fit, unless the job has just been closed."""
        query = job_inputs.select().where(job_inputs.c.job_id == claim.job_id)
        with self.database.read() as connection:
            row = connection.execute(query).first()
        return None if row is None else Task.decode(row.spec, row.arrays)

    def beat(self, claim: Claim, progress: float) -> bool:
        """Show that an attempt is alive. Return whether it should go on."""
        furthest = sa.case((jobs.c.progress > progress, jobs.c.progress), else_=progress)
        with self.database.write() as connection:
            update = jobs.update().where(claim.held).values(beats=jobs.c.beats + 1, progress=furthest)
            return bool(connection.execute(update).rowcount)

    def release(self, connection: sa.Connection, claim: Claim) -> bool:
        """Hand a job back, without counting the attempt against it. Return whether it was still held."""
        update = jobs.update().where(claim.held).values(state="queued", attempts=jobs.c.attempts - 1)
        return bool(connection.execute(update).rowcount)

    def take_back(self, connection: sa.Connection, job_id: str, beats: int) -> bool:
        """Take a job from its silent owner. Of several workers that saw the same `beats`, one wins."""
        silent = jobs.update().where(jobs.c.id == job_id, jobs.c.beats == beats, _OPEN)
        update = silent.values(state="queued", beats=beats + 1)
        return bool(connection.execute(update).rowcount)

    def expire(self, days: float) -> None:
        """Delete the jobs that closed more than `days` ago, and the keys as old whose job is gone."""
        cutoff = timestamp(days)
        is_old = idempotency_keys.c.created_at < cutoff
        is_jobless = ~sa.exists().where(jobs.c.id == idempotency_keys.c.job_id)
        with self.database.write() as connection:
            connection.execute(jobs.delete().where(jobs.c.closed_at < cutoff))
            connection.execute(idempotency_keys.delete().where(is_old, is_jobless))

    def succeed(self, claim: Claim, record: Record) -> None:
        """Store the surrogate and close the job, both or neither."""
        with self.database.write() as connection:
            if _close(connection, claim.job_id, claim.held, state="succeeded", progress=1.0):
                Store(self.database).insert(connection, record)

    def fail(self, claim: Claim, error: Error) -> None:
        """Close the job with an error that another attempt would only repeat."""
        with self.database.write() as connection:
            _close(connection, claim.job_id, claim.held, **_failure(error))

    def _select(self, condition: sa.ColumnElement[bool]) -> list[Job]:
        query = jobs.select().where(condition).order_by(jobs.c.created_at)
        with self.database.read() as connection:
            rows = connection.execute(query).all()
        return [_job(row._asdict()) for row in rows]


def _close(connection: sa.Connection, job_id: str, condition: sa.ColumnElement[bool], **values: Any) -> bool:
    update = jobs.update().where(condition).values(**values, closed_at=timestamp())
    closed = bool(connection.execute(update).rowcount)
    if closed:
        connection.execute(job_inputs.delete().where(job_inputs.c.job_id == job_id))
    return closed


def _crashed(attempts: int, obstacle: str | None) -> StorageError:
    if obstacle:
        message = f"The worker could not run the fit: {obstacle}. Its log has more."
    else:
        message = (
            f"The fit was started {attempts} times, and its process died each time. It may need "
            "more memory than the worker has. Use fewer rows or terms."
        )
    return StorageError("job_crashed", message)


def _failure(error: Error) -> dict[str, str]:
    return {"state": "failed", "error": failures.encode(error)}


def _job(row: dict[str, Any]) -> Job:
    return Job(
        **{field: row[field] for field in ("id", "name", "state", "progress", "created_at")},
        surrogate_id=row["surrogate_id"] if row["state"] == "succeeded" else None,
        error=JobError.of(failures.decode(row["error"])) if row["error"] else None,
    )
