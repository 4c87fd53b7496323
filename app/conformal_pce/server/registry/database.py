"""Connections and transactions on SQLite or PostgreSQL. Database errors are translated here alone."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from conformal_pce.errors import Error, InputError, StorageError, UnavailableError

_log = logging.getLogger(__name__)
_SQLITE_BUSY_SECONDS = 30
_POSTGRESQL_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "tcp_user_timeout": "15000",
}


class Database:
    """One pool of connections. It connects on first use."""

    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = sa.create_engine(
            self.url, pool_pre_ping=not self.is_sqlite, pool_size=4, max_overflow=12, hide_parameters=True
        )
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _configure_sqlite)

    @property
    def location(self) -> str:
        """Where the database is, with no password."""
        if self.is_sqlite:
            return str(self.url.database)
        return self.url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection for single statements."""
        with self.translated(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One transaction, on disk by the time the block ends."""
        with self.translated(), self.engine.begin() as connection:
            if self.is_sqlite:
                # Taking the lock first lets writers queue. Upgrading a read lock can fail at once.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def upsert(self, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
        """An INSERT that takes ON CONFLICT."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Log a database error, and raise one that is fit to show to a caller."""
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError) as error:
            cause = getattr(error, "orig", error)
            _log.warning("database error", extra={"cause": str(cause)[:300]})
            raise _translate(cause) from error

    def close(self) -> None:
        """Close the pooled connections."""
        self.engine.dispose()


def _parse(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query=_POSTGRESQL_DEFAULTS | dict(url.query))
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return sa.URL.create("sqlite", database=str(Path(url.database or "").resolve()))
    raise InputError(
        "invalid_setting",
        "CPCE_DATABASE_URL must look like sqlite:///path/to/registry.db or postgresql://user:password@host/name.",
    )


def _configure_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    # The journal stays the default rollback one: the write-ahead log fails on network file systems.
    # EXTRA is FULL plus a sync of the directory, since deleting that journal is what commits.
    connection.execute(f"PRAGMA busy_timeout = {_SQLITE_BUSY_SECONDS * 1000}")
    connection.execute("PRAGMA synchronous = EXTRA")


def _translate(cause: object) -> Error:
    code = str(getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or "")
    if code in ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "53100"):
        return StorageError(
            "storage_full",
            "The registry cannot write: its disk is full. Nothing was stored. Free some space.",
        )
    if code in ("SQLITE_TOOBIG", "54000"):
        return InputError(
            "model_too_large", "The model is too large for the database. Use fewer rows or outputs."
        )
    if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "XX001", "XX002")):
        return StorageError(
            "database_corrupted", "The registry's database is damaged. Restore it from a backup."
        )
    return UnavailableError(
        "database_unavailable", "The registry's database is unavailable. Try again shortly."
    )
