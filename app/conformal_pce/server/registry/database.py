"""Connections and transactions on SQLite or PostgreSQL. Database errors are translated here alone."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from conformal_pce.errors import InputError
from conformal_pce.server.registry import faults
from conformal_pce.server.registry.deadlines import Breaker, connect_to_postgresql

_log = logging.getLogger(__name__)
# The wait for SQLite's lock, or for a pooled connection, where no request is kept waiting.
_PATIENT_SECONDS = 30
_POSTGRESQL_DEFAULTS = {
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "tcp_user_timeout": "15000",
}


class Database:
    """One pool of connections. It connects on first use, and gives up on a stall after any `timeout`."""

    def __init__(self, url: str, timeout: float | None = None) -> None:
        self.url = _parse(url)
        self._timeout = timeout
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = sa.create_engine(
            self.url,
            connect_args={"timeout": timeout or _PATIENT_SECONDS} if self.is_sqlite else {},
            pool_pre_ping=not self.is_sqlite,
            pool_size=4,
            max_overflow=12,
            pool_timeout=timeout or _PATIENT_SECONDS,
            hide_parameters=True,
        )
        if timeout and not self.is_sqlite:

            @sa.event.listens_for(self.engine, "do_connect")
            def connect(_dialect: object, _record: object, _args: object, arguments: dict[str, Any]) -> Any:
                return connect_to_postgresql(timeout, arguments)

        # Apart, since a lock can stall the writes alone.
        self._reads = Breaker()
        self._writes = Breaker()

    @property
    def location(self) -> str:
        """Where the database is, with no password."""
        if self.is_sqlite:
            return str(self.url.database)
        return self.url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)

    def read(self) -> AbstractContextManager[sa.Connection]:
        """A connection for single statements."""
        return self._connection(self._reads)

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, on disk by the time the block ends."""
        with self._connection(self._writes) as connection:
            if self.is_sqlite:
                # Taking the lock first lets writers queue. Upgrading a read lock can fail at once.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            try:
                connection.commit()
            except sa.exc.DBAPIError:
                # SQLite keeps the transaction, and its lock, when a reader outlasts the commit.
                connection.invalidate()
                raise

    def upsert(self, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that takes ON CONFLICT."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Log a database error, and raise one that is fit to show to a caller. Its cause is the driver's."""
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = getattr(error, "orig", error)
            _log.warning("database error", extra={"cause": str(cause)[:300]})
            raise faults.translate(cause) from cause

    def close(self) -> None:
        """Close the pooled connections."""
        self.engine.dispose()

    @contextmanager
    def _connection(self, breaker: Breaker) -> Iterator[sa.Connection]:
        guard = breaker.guard() if self._timeout else nullcontext()
        with guard, self.translated(), self.engine.connect() as connection:
            if self._timeout and not self.is_sqlite:
                # A backend that waits for a lock does not notice that its client has given up.
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {round(self._timeout * 1000)}")
            yield connection


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        query = _POSTGRESQL_DEFAULTS | dict(url.query)
        name = query.pop("dbname", None) or url.database or os.environ.get("PGDATABASE")
        if not name:
            message = (
                "CPCE_DATABASE_URL lacks the database's name, as in postgresql://user:password@host/name."
            )
            raise InputError("invalid_setting", message)
        return url.set(drivername="postgresql+psycopg", database=str(name), query=query)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return sa.URL.create("sqlite", database=str(Path(url.database or "").resolve()))
    raise InputError(
        "invalid_setting",
        "CPCE_DATABASE_URL must look like sqlite:///path/to/registry.db or postgresql://user:password@host/name.",
    )


@sa.event.listens_for(sa.Pool, "connect", insert=True)
def configure(connection: Any, _record: object = None) -> None:
    """Set up a new connection. It applies to every pool in the process, since DBOS makes its own."""
    if isinstance(connection, sqlite3.Connection):
        # The journal stays the default rollback one: the write-ahead log fails on network file systems.
        # EXTRA is FULL plus a sync of the directory, since deleting that journal is what commits.
        connection.execute("PRAGMA synchronous = EXTRA")
        # On macOS a plain sync leaves the data in the drive's cache.
        connection.execute("PRAGMA fullfsync = ON")
    else:
        # A pooler in transaction mode gives each transaction another session, without those prepared.
        connection.prepare_threshold = None
