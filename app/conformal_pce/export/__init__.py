"""Portable models: a JSON document that any release can load, and source files that need no package."""

from conformal_pce.common.limits import Limits
from conformal_pce.common.options import require_choice
from conformal_pce.export import document
from conformal_pce.export.sources import Source
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

FORMATS = ("json", "python", "c")


def export(
    trained: Trained, name: str | None, file_format: str, bounds: Bounds, prefix: str, limits: Limits
) -> bytes:
    """Return the content of one file. A JSON document serves every choice of bounds."""
    require_choice("format", file_format, FORMATS)
    if file_format == "json":
        return document.write(trained, name)
    source = Source(trained, bounds, limits)
    return (source.python() if file_format == "python" else source.c(prefix)).encode()
