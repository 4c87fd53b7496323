"""Idempotency keys. One is claimed in the same transaction that stores a surrogate or accepts a job."""

import hashlib
from dataclasses import dataclass

import sqlalchemy as sa

from conformal_pce.errors import ConflictError
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.schema import idempotency_keys, timestamp


@dataclass(frozen=True)
class Outcome:
    """What the first request with a key made."""

    surrogate_id: str
    job_id: str | None = None


@dataclass(frozen=True)
class Key:
    """A caller's key, with a digest of the request that it came with."""

    text: str
    fingerprint: str

    def earlier(self, connection: sa.Connection) -> Outcome | None:
        """Return the outcome of an earlier request with this key."""
        query = idempotency_keys.select().where(idempotency_keys.c.key == self._stored)
        row = connection.execute(query).first()
        if row is None:
            return None
        if row.fingerprint != self.fingerprint:
            raise ConflictError(
                "idempotency_key_reused",
                "This Idempotency-Key came with a different request before. Use a new key.",
            )
        return Outcome(row.surrogate_id, row.job_id)

    def claim(self, database: Database, connection: sa.Connection, outcome: Outcome) -> Outcome | None:
        """Record an outcome. If another request won the race, return its outcome instead."""
        insert = database.upsert(idempotency_keys).values(key=self._stored, fingerprint=self.fingerprint)
        insert = insert.values(**vars(outcome), created_at=timestamp()).on_conflict_do_nothing()
        won = connection.execute(insert.returning(idempotency_keys.c.key)).first()
        return None if won else self.earlier(connection)

    @property
    def _stored(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()
