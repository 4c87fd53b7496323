"""Alembic's entry point. `cpce serve` passes its own connection; the `alembic` command reads the settings."""

from alembic import context
from sqlalchemy import Connection

from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.schema import metadata, ours
from conformal_pce.server.settings import load_settings


def migrate(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=metadata,
        include_name=ours,
        render_as_batch=True,
        transactional_ddl=True,
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    migrate(given)
else:
    with Database(load_settings().database_url).write() as own:
        migrate(own)
