"""Brings a database up to this release's schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from conformal_pce.common.messages import quote
from conformal_pce.errors import StorageError
from conformal_pce.server.registry.database import Database

_ADVISORY_LOCK = int.from_bytes(b"cpce")


def _scripts() -> Path:
    """The wheel carries the migrations inside the package. A checkout has them at its root."""
    package = Path(__file__).parents[2]
    checkout = package.parents[1] / "migrations"
    if package.parent.name == "app" and checkout.is_dir():
        return checkout
    return package / "migrations"


def migrate(database: Database, revision: str = "head") -> None:
    """Migrate in one transaction, under a lock that makes servers which start together take turns."""
    if database.is_sqlite:
        try:
            Path(database.location).parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = (
                f"Cannot create the folder of {database.location}: {error.strerror}. Set CPCE_DATABASE_URL."
            )
            raise StorageError("storage_unwritable", message) from None
    config = Config()
    config.set_main_option("script_location", str(_scripts()).replace("%", "%%"))
    revisions = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
        current = MigrationContext.configure(connection).get_current_revision()
        is_ours = current in revisions and sa.inspect(connection).has_table("surrogates")
        if current is not None and not is_ours:
            raise StorageError(
                "database_too_new",
                f"The database has schema {quote(current)}, from a newer release of conformal-pce or from "
                "another program. It was left untouched. Upgrade conformal-pce, or use another database or "
                "schema.",
            )
        config.attributes["connection"] = connection
        command.upgrade(config, revision)
