"""Files that stand alone: a JSON document for any later release, source files, FMUs and a report."""

from conformal_pce.common.limits import Limits
from conformal_pce.common.options import require_choice
from conformal_pce.export import document, fmu, report
from conformal_pce.export.sources import Source
from conformal_pce.models.bounds import Bounds
from conformal_pce.models.trained import Trained

FORMATS = ("json", "python", "c", "fmu", "html")


def export(
    trained: Trained, name: str | None, file_format: str, bounds: Bounds, prefix: str, limits: Limits
) -> bytes:
    """Return the content of one file. A JSON document serves every choice of bounds."""
    require_choice("format", file_format, FORMATS)
    if file_format == "json":
        return document.write(trained, name)
    if file_format == "html":
        return report.write(trained, name, bounds, limits)
    source = Source(trained, bounds, limits)
    if file_format == "fmu":
        # It must run with its start values, so a significance that a prediction would refuse is refused now.
        trained.predictor(bounds)
        return fmu.write(trained, name, source, prefix)
    text = source.python() if file_format == "python" else source.c(prefix)
    return text.encode()
