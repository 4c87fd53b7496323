"""Aliases, such as the `production` of `beam@production`."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "surrogate_aliases",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("alias", sa.String(64), primary_key=True),
        sa.Column("surrogate_id", sa.String(32), nullable=False),
    )
    op.create_index("surrogate_aliases_surrogate_id", "surrogate_aliases", ["surrogate_id"])
