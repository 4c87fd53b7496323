"""The DBOS queue that hands job ids to workers. `Recovery` can rebuild it from the jobs' own table."""

import hashlib
import time

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions
from sqlalchemy.dialects.postgresql import OID

from conformal_pce.common.lazy import cached_property
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.references import new_id

# Queued jobs are found by these four. Changing one would strand the jobs of an earlier release, which is
# why the version is fixed rather than left to DBOS to derive from the source.
APPLICATION = "conformal-pce"
APPLICATION_VERSION = "1"
QUEUE = "fits"
WORKFLOW = "fit"
_ADVISORY_LOCK = int.from_bytes(b"cpce-q")


class Queue:
    """The queue as seen by any process, worker or not."""

    def __init__(self, database: Database) -> None:
        self._database = database

    @property
    def url(self) -> str:
        """The database's URL, password included, for connections that DBOS makes itself."""
        return self._database.url.render_as_string(hide_password=False)

    @cached_property
    def schema(self) -> str:
        """A schema apart, since DBOS has tables such as `notifications`, and one for each registry.

        A user who may create none keeps the queue in the registry's schema.
        """
        if self._database.is_sqlite:
            return "dbos"
        with self._database.read() as connection:
            registry_schema = str(connection.scalar(sa.select(sa.func.current_schema())))
            queue_schema = "cpce_queue"
            if registry_schema != "public":
                queue_schema += "_" + hashlib.sha256(registry_schema.encode()).hexdigest()[:12]
            # Null if there is no such schema yet.
            may_use = sa.func.has_schema_privilege(
                sa.cast(sa.func.to_regnamespace(queue_schema), OID), "USAGE"
            )
            may_create = sa.func.has_database_privilege(sa.func.current_database(), "CREATE")
            is_usable = connection.scalar(sa.select(sa.func.coalesce(may_use, may_create)))
        return queue_schema if is_usable else registry_schema

    def migrate(self) -> None:
        """Create or upgrade the queue's tables."""
        schema = self.schema
        with self._database.read() as connection:
            # DBOS's own lock belongs to a session, which a pooler shares out. It is polled for, since a
            # statement that waited would hold up the indexes that DBOS builds concurrently.
            lock = f"SELECT pg_try_advisory_xact_lock({_ADVISORY_LOCK})"
            while not (self._database.is_sqlite or connection.exec_driver_sql(lock).scalar()):
                connection.rollback()
                time.sleep(0.1)
            DBOS.migrate(self.url, schema=schema)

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
