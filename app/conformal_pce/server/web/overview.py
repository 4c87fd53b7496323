"""The registry at a glance. An entry's size does not grow with its inputs and outputs."""

from conformal_pce.server.registry.store import Description
from conformal_pce.server.service import catalog
from conformal_pce.server.service.context import Service

_PAGE = 100
_KEPT = ("id", "name", "version", "aliases", "created_at", "solver", "degree", "rows")


def entries(service: Service, name: str | None, cursor: str | None) -> catalog.Page:
    """List surrogates, newest first, each with the accuracy of its worst output."""
    page = catalog.page(service, name, cursor, _PAGE)
    return catalog.Page([_entry(description) for description in page.items], page.next_cursor)


def _entry(description: Description) -> Description:
    if "outputs" not in description:
        return description | {"damaged": True}
    outputs = description["outputs"]
    accuracy = description["accuracy"]
    worst = max(range(len(outputs)), key=lambda q: accuracy[outputs[q]]["relative_error"] or 0)
    return {field: description[field] for field in _KEPT} | {
        "inputs": len(description["inputs"]),
        "outputs": len(outputs),
        "cautions": sum(warning["severity"] == "caution" for warning in description["warnings"]),
        "worst": {"name": outputs[worst], "unit": description["output_units"][worst]}
        | accuracy[outputs[worst]],
    }
