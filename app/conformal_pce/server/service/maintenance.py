"""What an operator does to a registry: prepare it, and back it up."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from conformal_pce.errors import InputError, StorageError
from conformal_pce.server.jobs.queue import Queue
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.migrate import migrate


def prepare(database: Database) -> None:
    """Migrate the registry, then the queue. A database from a newer release stops the first."""
    migrate(database)
    Queue(database).migrate()


def back_up(database: Database, target: Path) -> None:
    """Write a consistent copy of a registry that may be in use. An existing file is never replaced."""
    if target.exists():
        raise InputError("backup_exists", f"{target} already exists. Choose another name.")
    partial = target.with_name(target.name + ".partial")
    try:
        (_copy_sqlite if database.is_sqlite else _dump_postgresql)(database, partial)
        partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise StorageError("backup_failed", f"The backup to {target} failed: {error}.") from None
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(database: Database, target: Path) -> None:
    source = Path(database.location)
    if not source.is_file():
        raise InputError("no_registry", f"There is no registry at {source}. Set CPCE_DATABASE_URL.")
    with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(target)) as copy:
        live.backup(copy)


def _dump_postgresql(database: Database, target: Path) -> None:
    if not (program := shutil.which("pg_dump")):
        raise StorageError(
            "backup_failed", "A PostgreSQL backup needs pg_dump. Install the PostgreSQL client."
        )
    # The password travels in the environment, since other users can read a command line.
    url = database.url._replace(drivername="postgresql", password=None).render_as_string().replace("+", "%20")
    secret = {"PGPASSWORD": database.url.password} if database.url.password else {}
    command = [program, "--format=custom", "--no-owner", f"--file={target}", f"--dbname={url}"]
    done = subprocess.run(command, env=os.environ | secret, capture_output=True, text=True, check=False)
    if done.returncode:
        raise StorageError("backup_failed", f"pg_dump failed: {done.stderr.strip()}")
