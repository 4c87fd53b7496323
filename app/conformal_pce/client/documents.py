"""What the server replies. Reports stay plain dictionaries, so that a newer server can add to them."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from conformal_pce.common.codes import severity_of
from conformal_pce.common.messages import Notice
from conformal_pce.errors import FACTS
from conformal_pce.results import Points

Description: TypeAlias = dict[str, Any]
"""A stored surrogate, as GET /surrogates/{id} gives it."""

JobStatus: TypeAlias = dict[str, Any]
"""A fit in the queue, as GET /jobs/{id} gives it."""

Validation: TypeAlias = dict[str, Any]
"""The fields of `results.Validation`, and `surrogate_id`."""

Propagation: TypeAlias = dict[str, Any]
"""The fields of `results.Propagation`, and `surrogate_id`."""

OptimumReply: TypeAlias = dict[str, Any]
"""The fields of `results.Optimum`, and `surrogate_id`."""

InferenceReply: TypeAlias = dict[str, Any]
"""The fields of `results.Inference`, and `surrogate_id`."""

StatisticsReply: TypeAlias = dict[str, Any]
"""The fields of `results.Statistics`, and `surrogate_id`."""


def read_points(reply: dict[str, Any]) -> Points:
    """Read the reply of /designs or /suggest."""
    inputs = tuple(reply["inputs"])
    units = tuple(reply.get("units", ()))
    return Points(inputs, read_rows(reply["x"]), reply["seed"], notices(reply["warnings"]), units)


def read_rows(rows: list[list[Any]]) -> NDArray[Any]:
    """Return rows as doubles or, if they hold levels, as objects."""
    has_levels = any(isinstance(value, str | bool) for row in rows for value in row)
    return np.array(rows, dtype=object if has_levels else np.float64)


def notices(warnings: Iterable[Mapping[str, Any]]) -> tuple[Notice, ...]:
    """Return a reply's warnings as the library has them. An older server's get the registry's severity."""
    return tuple(
        Notice(
            warning["code"],
            warning["message"],
            severity=warning.get("severity") or severity_of(warning["code"]),
            **read_facts(warning),
        )
        for warning in warnings
    )


def read_facts(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a warning, a problem or a job's error states as data. An older server states nothing."""
    return {name: document[name] for name in FACTS if name in document}
