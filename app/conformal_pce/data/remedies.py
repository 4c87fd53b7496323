"""Fields of a training request that would mend a trouble, written so that they can be sent as they are.

A field replaces the one that the user sent, so each remedy repeats what that said.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from conformal_pce.data.variables import Output, name_outputs

Remedy = dict[str, Any]
Source = Mapping[str, Any] | None

_NAMED_FORMATS = ("json", "parquet")


def declaring_ranges(
    outputs: Sequence[Output], ends: Mapping[str, Mapping[str, float]], source: Source = None
) -> Remedy:
    """Return `outputs` with these further `ends`, by the outputs' names."""
    entries = [
        _entry(output, reference) | dict(ends.get(output.name, {}))
        for output, reference in zip(outputs, _references(outputs, source), strict=True)
    ]
    return {"outputs": list(map(_shortened, entries))}


def dropping_outputs(outputs: Sequence[Output], dropped: Collection[str], source: Source) -> Remedy | None:
    """Return the fields that leave some outputs of a file out. A `y` of its own has to lose its columns."""
    if source is None or len(dropped) == len(outputs):
        return None
    kept = []
    ignored = _ignored(source)
    for output, reference in zip(outputs, _references(outputs, source), strict=True):
        if output.name in dropped:
            # It would otherwise be taken for an input.
            ignored.append(reference)
        else:
            kept.append(_shortened(_entry(output, reference)))
    return {"outputs": kept, "ignore": ignored}


def ignoring(column: str, source: Source) -> Remedy | None:
    """Return `ignore` with one more column. Only a whole file takes that field."""
    return None if source is None else {"ignore": [*_ignored(source), column]}


def _entry(output: Output, reference: str) -> dict[str, Any]:
    stated = {field: value for field, value in asdict(output).items() if value is not None}
    return stated | {"name": reference}


def _shortened(entry: dict[str, Any]) -> dict[str, Any] | str:
    return entry if len(entry) > 1 else str(entry["name"])


def _references(outputs: Sequence[Output], source: Source) -> list[str]:
    """The columns of a file with no headings are chosen by position, and not by the names that they got."""
    names = [output.name for output in outputs]
    if source is None or source["header_line"] or source["format"] in _NAMED_FORMATS:
        return names
    if tuple(names) != name_outputs(None, len(names)):
        return names
    positions = {column["name"]: position for position, column in enumerate(source["columns"], 1)}
    return [str(positions[name]) for name in names]


def _ignored(source: Mapping[str, Any]) -> list[str]:
    return [column["name"] for column in source["columns"] if column["reason"] == "ignored"]
