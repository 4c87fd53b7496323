"""The times from which job records and idempotency keys expire. Existing ones count from the upgrade."""

import sqlalchemy as sa
from alembic import op

from conformal_pce.server.registry.schema import timestamp

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("closed_at", sa.String(32)))
    op.add_column("idempotency_keys", sa.Column("created_at", sa.String(32)))
    for statement in (
        "UPDATE jobs SET closed_at = :now WHERE state NOT IN ('queued', 'running')",
        "UPDATE idempotency_keys SET created_at = :now",
    ):
        op.execute(sa.text(statement).bindparams(now=timestamp()))
