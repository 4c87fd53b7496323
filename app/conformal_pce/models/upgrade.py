"""Brings the specification of a model in formats 1 to 3 up to format 4. Its arrays stay as they are.

Nothing else knows how those formats stored a model. What this returns is checked like any other
specification, so it looks only at the fields that it changes.
"""

from typing import Annotated, Any

import msgspec

from conformal_pce.data.dataset import Dataset
from conformal_pce.data.stored import invalid_model
from conformal_pce.models.cross_validated.storage import inferred_specs

# What the releases that wrote those formats had in their code. These values must never change.
_CONSTANTS = {
    "fence_doubt": 10.0,
    "fence_give": 2.0,
    "fence_flare": 5.0,
    "fence_reach": 1e6,
    "sparse_share": 0.75,
    "fewest_in_a_field": 7,
}

_Json = dict[str, Any]


def upgraded(spec: _Json, dataset: Dataset) -> _Json:
    """Return the specification of a model of these runs in format 4."""
    spec = spec | {"constants": _CONSTANTS}
    if spec.get("kind") != "cross-validated":
        return spec
    members = _members(spec, len(dataset))
    spec["members"] = [list(map(_upgraded_header, headers)) for headers in members]
    spec.setdefault("fenced", False)
    if spec.get("marginals") is None:
        # In format 1, every fold had the distributions that were inferred from all the rows.
        of_all_rows = inferred_specs(dataset.variables.marginals, dataset.variables)
        spec["marginals"] = [of_all_rows] * (len(members) - 1)
    return spec


def _members(spec: _Json, rows: int) -> list[list[_Json]]:
    try:
        members: list[list[_Json]] = msgspec.convert(
            spec.get("members"), Annotated[list[list[_Json]], msgspec.Meta(max_length=rows + 1)]
        )
    except msgspec.ValidationError as error:
        raise invalid_model(f"its `members` are amiss: {str(error)[:200]}") from None
    return members


def _upgraded_header(old: _Json) -> _Json:
    """An expansion had no tag, and was known by which of its sizes were missing."""
    header = dict(old)
    degree = header.pop("degree", None)
    modes = header.pop("modes", None)
    if modes is not None:
        header["expansion"] = {"kind": "modes", "degree": degree, "modes": modes}
    elif degree is not None:
        header["expansion"] = {"kind": "sections", "degree": degree}
    else:
        header["expansion"] = {"kind": "terms"}
    if header.get("directions") is None:
        # Before format 3, every whitener was square.
        header["directions"] = header.get("anchors")
    return header
