"""A report on a surrogate: one HTML file with no script, which asks for nothing else."""

import base64
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from conformal_pce.common.limits import Limits
from conformal_pce.export.report import text
from conformal_pce.export.report.contents import ReportContents
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

if TYPE_CHECKING:
    from jinja2 import Template


@dataclass(frozen=True)
class Stored:
    """What a registry knows of a surrogate, and its stored model does not. `file` says how it was read."""

    id: str
    version: int
    created_at: str
    parent_id: str | None
    file: dict[str, Any] | None


def write(
    trained: Trained, name: str | None, bounds: Bounds, limits: Limits, stored: Stored | None = None
) -> bytes:
    """Return the file. The same surrogate and bounds always give the same bytes."""
    contents = ReportContents(trained, bounds, limits)
    return _template().render(name=name, stored=stored, report=contents).encode()


@cache
def _template() -> "Template":
    # Imported here, so that a program which writes no report does not wait for it.
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        autoescape=True,
        finalize=text.visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= text.FILTERS
    style = (files(__name__) / "templates" / "report.css").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    return environment.get_template("report.html", globals={"style": style, "style_digest": digest})
