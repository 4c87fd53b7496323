"""The tables. A change here needs a migration, and a test compares the two."""

import json
import re
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa

metadata = sa.MetaData()

# Outlives the surrogates, so that a deleted version's number is never given out again.
names = sa.Table(
    "names",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("last_version", sa.Integer, nullable=False),
)

# The large columns come last, since SQLite reads through a row to reach a column.
surrogates = sa.Table(
    "surrogates",
    metadata,
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("id", sa.String(32), nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("created_at", sa.String(32), nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("format_version", sa.Integer, nullable=False),
    sa.Column("checksum", sa.String(64), nullable=False),
    sa.Column("spec", sa.Text, nullable=False),
    sa.Column("arrays", sa.LargeBinary, nullable=False),
    sa.UniqueConstraint("id", name="surrogates_id"),
    sa.UniqueConstraint("name", "version", name="surrogates_name_version"),
    sqlite_autoincrement=True,
)

aliases = sa.Table(
    "surrogate_aliases",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("alias", sa.String(64), primary_key=True),
    sa.Column("surrogate_id", sa.String(32), nullable=False),
    sa.Index("surrogate_aliases_surrogate_id", "surrogate_id"),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.String(32), primary_key=True),
    sa.Column("name", sa.Text),
    sa.Column("state", sa.String(16), nullable=False),
    sa.Column("progress", sa.Float, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("owner", sa.String(32)),
    # The heartbeat is a counter rather than a time, so that hosts need not agree on the clock.
    sa.Column("beats", sa.Integer, nullable=False),
    sa.Column("created_at", sa.String(32), nullable=False),
    sa.Column("surrogate_id", sa.String(32), nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("closed_at", sa.String(32)),
    sa.Index("jobs_state", "state"),
)

# Apart from `jobs`, so that a progress update does not rewrite the runs.
job_inputs = sa.Table(
    "job_inputs",
    metadata,
    sa.Column("job_id", sa.String(32), primary_key=True),
    sa.Column("spec", sa.Text, nullable=False),
    sa.Column("arrays", sa.LargeBinary, nullable=False),
)

idempotency_keys = sa.Table(
    "idempotency_keys",
    metadata,
    sa.Column("key", sa.String(64), primary_key=True),
    sa.Column("fingerprint", sa.String(64), nullable=False),
    sa.Column("surrogate_id", sa.String(32), nullable=False),
    sa.Column("job_id", sa.String(32)),
    sa.Column("created_at", sa.String(32)),
)


def timestamp(days_ago: float = 0) -> str:
    """A time, as the tables and the API write it. Such texts sort as the times do."""
    moment = datetime.now(UTC) - timedelta(days_ago)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def json_text(encoded: bytes) -> str:
    """Return JSON in ASCII, which a database in any encoding can hold."""
    return re.sub(r"[^\x00-\x7f]+", lambda match: json.dumps(match[0])[1:-1], encoded.decode())


def ours(name: str | None, kind: str, _parents: object) -> bool:
    """Tell Alembic to leave alone the job queue's tables, which share the database."""
    return kind != "table" or name in metadata.tables
