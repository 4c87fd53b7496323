"""Listing, aliasing and deleting surrogates, and checking that the registry answers."""

from dataclasses import dataclass

from conformal_pce.errors import InputError
from conformal_pce.server.registry.store import Description
from conformal_pce.server.service.context import Service

_LAST_POSITION = 2**31 - 1


@dataclass(frozen=True)
class Page:
    """Surrogates, newest first. `next_cursor` is None on the last page."""

    items: list[Description]
    next_cursor: str | None


def page(service: Service, name: str | None, cursor: str | None, limit: int) -> Page:
    """List surrogates, or the versions of one name."""
    before = _position(cursor) if cursor else None
    items, last_position = service.store.page(name, before, limit)
    return Page(items, None if last_position is None else str(last_position))


def delete(service: Service, reference: str) -> None:
    """Delete one surrogate. A name means its newest version."""
    service.models.forget(service.store.delete(reference))


def set_alias(service: Service, reference: str, alias: str) -> Description:
    """Make `name@alias` mean this version. This process follows at once."""
    description = service.store.set_alias(reference, alias)
    service.models.changed(f"{description['name']}@{alias}")
    return description


def remove_alias(service: Service, reference: str, alias: str) -> None:
    """Make `name@alias` mean nothing."""
    name = service.store.remove_alias(reference, alias)
    service.models.changed(f"{name}@{alias}")


def check_ready(service: Service) -> None:
    """Raise unless the registry's tables can be read."""
    service.store.page(None, 0, 1)


def _position(cursor: str) -> int:
    if not (cursor.isdecimal() and len(cursor) <= 10 and int(cursor) <= _LAST_POSITION):
        raise InputError("invalid_cursor", "`cursor` must be the `next_cursor` of an earlier reply.")
    return int(cursor)
