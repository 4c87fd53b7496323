"""Surrogates in the database. Each is one row, written in one transaction and never changed."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import orjson
import sqlalchemy as sa

from conformal_pce.common.codes import severity_of
from conformal_pce.common.messages import Notice, quote, quote_all
from conformal_pce.common.npz import pack, unpack
from conformal_pce.errors import ConflictError, InputError, NotFoundError, StorageError
from conformal_pce.models import snapshot
from conformal_pce.models.base import State
from conformal_pce.models.trained import Trained
from conformal_pce.server.registry.database import Database
from conformal_pce.server.registry.references import Reference, is_name, not_found, require_alias
from conformal_pce.server.registry.schema import aliases, json_text, names, surrogates, timestamp
from conformal_pce.server.registry.summary import ADDED_FIELDS, summarise

Description = dict[str, Any]
"""A `StoredSurrogate` as JSON. A damaged one has its identity and a warning alone."""

_IDENTITY = (surrogates.c.id, surrogates.c.name, surrogates.c.version, surrogates.c.created_at)
_ALIASES = (
    sa.select(sa.func.aggregate_strings(aliases.c.alias, ","))
    .where(aliases.c.surrogate_id == surrogates.c.id)
    .scalar_subquery()
    .label("aliases")
)
# PostgreSQL cannot send a row of more than 1 GB, and its text protocol doubles a blob.
_LARGEST_BLOB = 500 * 10**6


@dataclass(frozen=True, kw_only=True)
class Record:
    """A surrogate encoded for storage, which is done before a transaction takes any lock."""

    id: str
    name: str | None
    parent_id: str | None
    summary: str
    spec: str
    arrays: bytes
    checksum: str

    @classmethod
    def encode(
        cls, identifier: str, name: str | None, trained: Trained, parent_id: str | None = None
    ) -> "Record":
        """Encode in the current format."""
        state = snapshot.capture(trained)
        summary = _dumps(summarise(trained, parent_id))
        spec = _dumps(state.spec)
        arrays = pack(state.arrays)
        if len(arrays) > _LARGEST_BLOB:
            message = f"The model needs {len(arrays) // 10**6} MB, and a stored one can have 500 MB."
            raise InputError("model_too_large", f"{message} Use fewer rows or outputs.")
        return cls(
            id=identifier,
            name=name,
            parent_id=parent_id,
            summary=summary,
            spec=spec,
            arrays=arrays,
            checksum=_checksum(summary, spec, arrays),
        )

    def warned(self, notice: Notice) -> "Record":
        """Return the record with this warning in its summary, in place of any with the same code."""
        fields = orjson.loads(self.summary)
        others = [warning for warning in fields["warnings"] if warning["code"] != notice.code]
        summary = _dumps(fields | {"warnings": [*others, notice]})
        return replace(self, summary=summary, checksum=_checksum(summary, self.spec, self.arrays))


class Store:
    """The queries on surrogates."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def insert(self, connection: sa.Connection, record: Record) -> Description:
        """Add a surrogate within the caller's transaction, as the next version of its name."""
        version = 1
        if record.name is not None:
            counter = self._database.upsert(names).values(name=record.name, last_version=1)
            step = {"last_version": names.c.last_version + 1}
            counter = counter.on_conflict_do_update(index_elements=["name"], set_=step)
            version = connection.execute(counter.returning(names.c.last_version)).scalar_one()
            record = _with_branch_warning(connection, record)
        identity = {"id": record.id, "name": record.name, "version": version, "created_at": timestamp()}
        content = {name: getattr(record, name) for name in ("summary", "spec", "arrays", "checksum")}
        content["format_version"] = snapshot.FORMAT_VERSION
        connection.execute(surrogates.insert(), identity | content)
        return _describe(identity, record.summary)

    def resolve(self, reference: str) -> str:
        """Return the id that a reference means now."""
        return str(self._find(reference, surrogates.c.id).id)

    def describe(self, reference: str) -> Description:
        """Return one surrogate's description, without loading its model."""
        row = self._find(reference, *_IDENTITY, _ALIASES, surrogates.c.summary)
        return _describe(row._asdict(), row.summary)

    def load(self, identifier: str, at_hand: Trained | None = None) -> Trained:
        """Return a model, once its row is found good. One that is `at_hand` is not rebuilt."""
        content: list[sa.ColumnElement[Any]] = [surrogates.c.summary, surrogates.c.spec, surrogates.c.arrays]
        if self._database.is_sqlite:
            content = [sa.cast(column, sa.LargeBinary) for column in content]
        row = self._find(identifier, surrogates.c.format_version, surrogates.c.checksum, *content)
        format_version, checksum, summary, spec, arrays = row
        if format_version not in range(1, snapshot.FORMAT_VERSION + 1):
            raise StorageError(
                "format_too_new",
                f"Surrogate {identifier} was stored by a newer release. Upgrade conformal-pce to use it.",
            )
        if _checksum(summary, spec, arrays) != checksum:
            raise StorageError("model_corrupted", _damage(identifier))
        return at_hand or snapshot.restore(State(orjson.loads(spec), unpack(arrays)))

    def page(self, name: str | None, before: int | None, limit: int) -> tuple[list[Description], int | None]:
        """Return descriptions, newest first, and the position from which to go on, if there are more."""
        if name is not None and not is_name(name):
            return [], None
        query = sa.select(surrogates.c.position, *_IDENTITY, _ALIASES, surrogates.c.summary)
        if name is not None:
            query = query.where(surrogates.c.name == name)
        if before is not None:
            query = query.where(surrogates.c.position < before)
        query = query.order_by(surrogates.c.position.desc()).limit(limit + 1)
        with self._database.read() as connection:
            rows = connection.execute(query).all()
        items = [_describe(row._asdict(), row.summary) for row in rows[:limit]]
        last_position = rows[limit - 1].position if len(rows) > limit else None
        return items, last_position

    def handles(self) -> list[str]:
        """Return every name and `name@alias` in use, then the id of every surrogate that has none."""
        handle = sa.func.coalesce(surrogates.c.name, surrogates.c.id)
        plain = sa.select(surrogates.c.name.is_(None), handle)
        aliased = sa.select(sa.false(), aliases.c.name + "@" + aliases.c.alias)
        with self._database.read() as connection:
            rows = [tuple(row) for row in connection.execute(plain.union(aliased))]
        return [str(text) for _is_nameless, text in sorted(rows)]

    def delete(self, reference: str) -> str:
        """Remove one surrogate and return its id. One with an alias is in use, and is refused."""
        with self._database.write() as connection:
            row = _row(connection, reference, *_IDENTITY, lock=True)
            held_aliases = _row(connection, row.id, _ALIASES).aliases
            if held_aliases:
                raise ConflictError(
                    "surrogate_has_alias",
                    f"Version {row.version} of {quote(row.name)} was not deleted, since it is in use as "
                    f"{quote_all(sorted(held_aliases.split(',')))}. Move or remove each alias first.",
                )
            connection.execute(surrogates.delete().where(surrogates.c.id == row.id))
        return str(row.id)

    def set_alias(self, reference: str, alias: str) -> Description:
        """Point an alias at a surrogate, and so away from any other version of its name."""
        require_alias(alias)
        with self._database.write() as connection:
            row = _row(connection, reference, *_IDENTITY, surrogates.c.summary, lock=True)
            if row.name is None:
                message = f"Surrogate {row.id} has no name for an alias to follow."
                raise InputError("no_name", f"{message} Export it, and import it with a `name`.")
            target = {"surrogate_id": row.id}
            insert = self._database.upsert(aliases).values(name=row.name, alias=alias, **target)
            connection.execute(insert.on_conflict_do_update(index_elements=["name", "alias"], set_=target))
            held_aliases = _row(connection, row.id, _ALIASES).aliases
            return _describe(row._asdict() | {"aliases": held_aliases}, row.summary)

    def remove_alias(self, reference: str, alias: str) -> str:
        """Take an alias from one surrogate or, given a bare name, from any version. Return the name."""
        require_alias(alias)
        with self._database.write() as connection:
            row = _row(connection, reference, *_IDENTITY)
            holder = aliases.c.name == row.name if reference == row.name else aliases.c.surrogate_id == row.id
            removal = aliases.delete().where(holder, aliases.c.alias == alias)
            if not connection.execute(removal).rowcount:
                message = f"Surrogate {quote(reference)} has no alias {quote(alias)}."
                raise NotFoundError("alias_not_found", f"{message} GET /surrogates lists the aliases.")
        return str(row.name)

    def _find(self, reference: str, *columns: sa.ColumnElement[Any]) -> sa.Row[*tuple[Any, ...]]:
        with self._database.read() as connection:
            return _row(connection, reference, *columns)


def _row(
    connection: sa.Connection, reference: str, *columns: sa.ColumnElement[Any], lock: bool = False
) -> sa.Row[*tuple[Any, ...]]:
    """Read the surrogate that a reference means. `lock` makes a deletion and a new alias take turns."""
    query = sa.select(*columns).where(_meant_by(Reference.parse(reference)))
    query = query.order_by(surrogates.c.version.desc()).limit(1)
    if lock:
        query = query.with_for_update()
    row = connection.execute(query).first()
    if row is None:
        raise not_found(reference)
    return row


def _meant_by(reference: Reference) -> sa.ColumnElement[bool]:
    """The condition on a surrogate's row. A bare name matches all its versions."""
    if reference.id is not None:
        return surrogates.c.id == reference.id
    if reference.alias is not None:
        target = sa.select(aliases.c.surrogate_id).filter_by(name=reference.name, alias=reference.alias)
        return surrogates.c.id == target.scalar_subquery()
    has_name = surrogates.c.name == reference.name
    if reference.version is None:
        return has_name
    return has_name & (surrogates.c.version == reference.version)


def _with_branch_warning(connection: sa.Connection, record: Record) -> Record:
    """Decided under the name's lock, since another version may have been stored during the fit."""
    if record.parent_id is None:
        return record
    versions = sa.select(surrogates.c.id, surrogates.c.version).where(surrogates.c.name == record.name)
    newest = connection.execute(versions.order_by(surrogates.c.version.desc()).limit(1)).first()
    if newest is None or newest.id == record.parent_id:
        return record
    message = (
        f"This does not extend version {newest.version}, which was the newest when it was stored, so it "
        "lacks any runs that only that version has. To keep both, add the new runs to that version."
    )
    return record.warned(Notice("parent_not_newest", message))


def _dumps(value: object) -> str:
    return json_text(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY))


def _checksum(*parts: str | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        content = part.encode() if isinstance(part, str) else part
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()


def _damage(identifier: str) -> str:
    return f"The stored model {identifier} is corrupted. Restore a backup, or delete it and train again."


def _describe(row: dict[str, Any], summary: str) -> Description:
    identity = {str(column.name): row[column.name] for column in _IDENTITY}
    identity["aliases"] = sorted(row["aliases"].split(",")) if row.get("aliases") else []
    try:
        fields = dict(orjson.loads(summary))
        fields["warnings"] = list(map(_with_severity, fields["warnings"]))
    except (ValueError, TypeError, KeyError):
        # One damaged row must not take the whole listing down.
        damaged = {"code": "model_corrupted", "message": _damage(row["id"])}
        return identity | {"warnings": [_with_severity(damaged)]}
    added_since = {name: default for name, default in ADDED_FIELDS.items() if name not in fields}
    return identity | fields | added_since


def _with_severity(warning: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases stored a code and a message alone."""
    if "severity" in warning:
        return warning
    return warning | {"severity": severity_of(warning["code"])}
