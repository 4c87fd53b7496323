"""The DBOS queue that hands job ids to workers. Its tables stand beside the registry's."""

from functools import cached_property

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.references import new_id

# Queued jobs are found by these four. Changing one would strand the jobs of an earlier release, which is
# why the version is fixed rather than left to DBOS to derive from the source.
APPLICATION = "conformal-pce"
APPLICATION_VERSION = "1"
QUEUE = "fits"
WORKFLOW = "fit"


class Queue:
    """The queue as seen by any process, worker or not."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @property
    def url(self) -> str:
        """The database's URL, password included, for connections that DBOS makes itself."""
        if self._database.is_sqlite:
            return f"sqlite:///{self._database.location}"
        return self._database.url.render_as_string(hide_password=False)

    @cached_property
    def schema(self) -> str:
        """The registry's own schema, so that two registries in one database do not share a queue."""
        if self._database.is_sqlite:
            return "dbos"
        with self._database.read() as connection:
            return str(connection.execute(sa.select(sa.func.current_schema())).scalar_one())

    def migrate(self) -> None:
        """Create or upgrade the queue's tables. DBOS takes its own lock."""
        with self._database.translated():
            DBOS.migrate(self.url, schema=self.schema)

    def register(self, fits_per_worker: int, poll_seconds: float) -> None:
        """Declare the queue. DBOS keeps this in the database, so the last worker to start sets it for all."""
        self._client.register_queue(
            QUEUE,
            worker_concurrency=fits_per_worker,
            polling_interval_sec=poll_seconds,
            on_conflict="always_update",
        )

    def enqueue(self, connection: sa.Connection, job_id: str) -> None:
        """Queue a job within the caller's transaction."""
        options: EnqueueOptions = {
            "queue_name": QUEUE,
            "workflow_name": WORKFLOW,
            "workflow_id": f"{job_id}.{new_id()}",
            "app_version": APPLICATION_VERSION,
        }
        self._client.enqueue_in_transaction(connection, options, job_id)

    @cached_property
    def _client(self) -> DBOSClient:
        return DBOSClient(
            system_database_engine=self._database.engine,
            dbos_system_schema=self.schema,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )


def job_of(workflow_id: str) -> str:
    """Return the job that a workflow runs. A job that was handed back has had several."""
    return workflow_id.partition(".")[0]
