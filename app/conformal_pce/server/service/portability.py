"""Exports and imports."""

from conformal_pce.export import document
from conformal_pce.export.sources import Source
from conformal_pce.models.bounds import Bounds
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.registry.idempotency import Key
from conformal_pce.server.registry.references import new_id, require_name
from conformal_pce.server.registry.store import Record
from conformal_pce.server.registry.summary import Origin
from conformal_pce.server.service.context import Service
from conformal_pce.server.service.training import Started, publish
from conformal_pce.tables import check_nesting, decode_text


def export(service: Service, loaded: Loaded, file_format: str, bounds: Bounds, prefix: str) -> bytes:
    """Return a surrogate as json, python or c. A JSON document serves every choice of bounds."""
    if file_format == "json":
        return document.write(loaded.surrogate, service.store.describe(loaded.id)["name"])
    source = Source(loaded.surrogate, bounds, service.limits)
    return (source.python() if file_format == "python" else source.c(prefix)).encode()


def import_document(service: Service, text: bytes, name: str | None, key: Key | None) -> Started:
    """Store an exported surrogate as the next version of `name`, or else of the name that it had."""
    text = text if text.isascii() and b"\0" not in text[:4] else decode_text(text, None).encode()
    check_nesting(text, service.limits)
    surrogate, own_name = document.read(text, service.limits)
    name = name or own_name
    require_name(name)
    # What cannot give bounds on its own runs must not get as far as the registry.
    surrogate.predict(surrogate.x[:2], 0.5)
    return publish(service, Record.encode(new_id(), name, surrogate, Origin()), key)
