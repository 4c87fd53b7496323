"""What the server replies. Reports stay plain dictionaries, so that a newer server can add to them."""

from typing import Any, TypeAlias

import numpy as np

from conformal_pce.common.messages import Notice
from conformal_pce.results import Points

Description: TypeAlias = dict[str, Any]
"""A stored surrogate, as GET /surrogates/{id} gives it."""

JobStatus: TypeAlias = dict[str, Any]
"""A fit in the queue, as GET /jobs/{id} gives it."""

Validation: TypeAlias = dict[str, Any]
"""The fields of `results.Validation`, and `surrogate_id`."""

Propagation: TypeAlias = dict[str, Any]
"""The fields of `results.Propagation`, and `surrogate_id`."""

Statistics: TypeAlias = dict[str, Any]
"""The fields of `results.Statistics`, and `surrogate_id`."""


def read_points(reply: dict[str, Any]) -> Points:
    """Read the reply of /designs or /suggest."""
    x = np.array(reply["x"], dtype=np.float64)
    return Points(tuple(reply["inputs"]), x, reply["seed"], notices(reply["warnings"]))


def notices(warnings: list[dict[str, str]]) -> tuple[Notice, ...]:
    """Return a reply's warnings as the library has them."""
    return tuple(Notice(warning["code"], warning["message"]) for warning in warnings)
