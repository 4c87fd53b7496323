"""What an operator does to a registry: prepare it, and back it up."""

import os
import shutil
import sqlite3
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa

from conformal_pce.errors import Error, InputError, StorageError
from conformal_pce.server.jobs.queue import Queue
from conformal_pce.server.registry.database import Database, configure
from conformal_pce.server.registry.faults import UNAVAILABLE
from conformal_pce.server.registry.migrate import migrate
from conformal_pce.server.registry.schema import metadata


def prepare(database: Database) -> None:
    """Migrate the registry, then the queue. A database from a newer release stops the first."""
    with _explained(database):
        migrate(database)
        Queue(database).migrate()


def back_up(database: Database, target: Path) -> None:
    """Write a consistent copy of a registry that may be in use. An existing file is never replaced."""
    if target.exists():
        raise InputError("backup_exists", f"{target} already exists. Choose another name.")
    partial = target.with_name(target.name + ".partial")
    write = _copy_sqlite if database.is_sqlite else _dump_postgresql
    try:
        with _explained(database):
            write(database, partial)
        partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise StorageError("backup_failed", f"The backup to {target} failed: {error}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _explained(database: Database) -> Iterator[None]:
    """An operator, unlike a caller, may see where the database is and what it said."""
    try:
        yield
    except Error as error:
        if error.__cause__ is None:
            raise
        drivers_reason = str(error.__cause__).partition("\n")[0].rstrip(".")
        advice = error.message
        if error.code == UNAVAILABLE:
            advice = "Check CPCE_DATABASE_URL, and that the database is up."
        raise type(error)(error.code, f"Cannot use {database.location}: {drivers_reason}. {advice}") from None


def _copy_sqlite(database: Database, target: Path) -> None:
    source = Path(database.location)
    if not source.is_file():
        raise _no_registry(database)
    with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(target)) as copy:
        configure(copy)
        live.backup(copy)
        if not copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'surrogates'").fetchone():
            raise _no_registry(database)


def _no_registry(database: Database) -> InputError:
    return InputError("no_registry", f"There is no registry at {database.location}. Set CPCE_DATABASE_URL.")


def _dump_postgresql(database: Database, target: Path) -> None:
    program = shutil.which("pg_dump")
    if not program:
        raise StorageError(
            "backup_failed", "A PostgreSQL backup needs pg_dump. Install the PostgreSQL client."
        )
    if _shares_sessions(database):
        raise StorageError(
            "backup_failed",
            "CPCE_DATABASE_URL leads to a pooler in transaction mode, where pg_dump would change "
            "others' sessions. For the backup, give it the address of PostgreSQL itself.",
        )
    # The password travels in the environment, since other users can read a command line.
    without_password = database.url._replace(drivername="postgresql", password=None)
    url = without_password.render_as_string().replace("+", "%20")
    secret = {"PGPASSWORD": database.url.password} if database.url.password else {}
    command = [program, "--format=custom", "--no-owner", f"--file={target}", f"--dbname={url}"]
    command += _selection(database)
    dump = subprocess.run(command, env=os.environ | secret, capture_output=True, text=True, check=False)
    if dump.returncode:
        raise StorageError("backup_failed", f"pg_dump failed: {dump.stderr.strip()}")


def _shares_sessions(database: Database) -> bool:
    """Without a pooler, a connection keeps its backend from one transaction to the next, and alone."""
    with database.read() as one, database.read() as other:
        first = _backend_of(one)
        again = _backend_of(one)
        others = _backend_of(other)
    return again != first or again == others


def _backend_of(connection: sa.Connection) -> int:
    process_id: int = connection.execute(sa.select(sa.func.pg_backend_pid())).scalar_one()
    connection.rollback()
    return process_id


def _selection(database: Database) -> list[str]:
    """Return the options that keep pg_dump to the registry, in a database that others may share."""
    with database.read() as connection:
        schema = connection.scalar(sa.select(sa.func.current_schema()))
        if "surrogates" not in sa.inspect(connection).get_table_names():
            raise _no_registry(database)
        if schema == "public":
            return [f"--table=public.{name}" for name in (*metadata.tables, "alembic_version")]
        # A new database lacks any other schema, and the archive creates one only if it is taken whole.
        unreadable = connection.exec_driver_sql(
            "SELECT relname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace "
            "WHERE nspname = current_schema() AND relkind <> 'i' "
            "AND NOT has_table_privilege(pg_class.oid, 'SELECT')"
        )
        quoted = database.engine.dialect.identifier_preparer.quote_identifier
        return [
            f"--schema={quoted(schema)}",
            *(f"--exclude-table=*.{quoted(name)}" for name in unreadable.scalars()),
        ]
