"""What a database's error means, in words that are fit to show to any caller: no host, user or password."""

import re

from conformal_pce.errors import Error, InputError, StorageError, UnavailableError

UNAVAILABLE = "database_unavailable"
# Each pattern is sought in the error's code, followed by its text. A refused connection has only the text.
# What an operator must mend is an outage too, so that jobs and cached models ride it out.
_FAULTS: tuple[tuple[str, type[Error], str, str], ...] = (
    (
        "SQLITE_FULL|SQLITE_IOERR_WRITE|53100", StorageError, "storage_full",
        "The registry cannot write: its disk is full. Nothing was stored. Free some space.",
    ),
    (
        "SQLITE_TOOBIG|54000", InputError, "model_too_large",
        "The model is too large for the database. Use fewer rows or outputs.",
    ),
    (
        "SQLITE_CORRUPT|SQLITE_NOTADB|XX001|XX002", StorageError, "database_corrupted",
        "The registry's database is damaged. Restore it from a backup.",
    ),
    (
        "22P05", InputError, "invalid_name",
        "The name has a character that the database's encoding lacks. Use another, or a UTF8 database.",
    ),
    (
        "28| .*(authentication failed|no password supplied|pg_hba.conf|no such user|not permitted to log in"
        '|role ".*" does not exist)', UnavailableError, "database_login_refused",
        "The registry's database refused the user or the password. Correct them in CPCE_DATABASE_URL.",
    ),
    (
        '3D000| .*(database ".*" does not exist|no such database)', UnavailableError, "database_missing",
        "The registry's database does not exist. Create it, or correct its name in CPCE_DATABASE_URL.",
    ),
    (
        "42501|3F000| .*permission denied for database", UnavailableError, "database_permission_denied",
        "The registry's user lacks a right in its database. It needs CONNECT, a schema in its search path "
        "with USAGE and CREATE, and to own the registry's tables.",
    ),
    (
        "SQLITE_READONLY|25006", UnavailableError, "database_read_only",
        "The registry's database is read-only. Allow writing, or point CPCE_DATABASE_URL at the primary.",
    ),
    (
        "42P07|42710|42723", StorageError, "database_shared",
        "Another program's table has a name that the registry needs. Give the registry a schema of its own, "
        "with CREATE SCHEMA cpce and ALTER ROLE ... SET search_path = cpce.",
    ),
    (
        " .*unsupported startup parameter", UnavailableError, "database_option_refused",
        "The pooler refuses an option in CPCE_DATABASE_URL. Set it with ALTER ROLE ... SET instead.",
    ),
)  # fmt: skip


def translate(cause: object) -> Error:
    """Return the error for a driver's exception."""
    state = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or ""
    for pattern, kind, code, message in _FAULTS:
        if re.match(pattern, f"{state} {cause}", re.DOTALL):
            return kind(code, message)
    return unavailable()


def unavailable() -> UnavailableError:
    """The error for a database that is away, locked or silent."""
    return UnavailableError(UNAVAILABLE, "The registry's database is unavailable. Try again shortly.")
