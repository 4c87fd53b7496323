"""Points that the pages move, show or save."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from conformal_pce.common.arrays import FloatArray, IntArray
from conformal_pce.common.options import require
from conformal_pce.data.variables import Variables
from conformal_pce.results import Prediction
from conformal_pce.server.http.fields import DataFields
from conformal_pce.surrogate import Surrogate
from conformal_pce.tables.queries import as_query
from conformal_pce.tables.values import Values
from conformal_pce.tables.writing import heading, write_csv

_ROWS_SHOWN = 100


class SweepRequest(DataFields):
    """A `point`, and rows `x` around it at which only these `outputs` are wanted."""

    point: list[float | str | bool]
    outputs: list[int] = Field(max_length=10_000)
    significance: float


@dataclass(frozen=True)
class Sweep:
    """`here` is the whole answer at the point. The arrays are indexed by output, and then by row.

    If `untested`, some rows have values or combinations that a grid of runs lacks.
    """

    here: Prediction
    prediction: FloatArray
    lower: FloatArray
    upper: FloatArray
    extrapolated: IntArray
    untested: bool


def sweep(surrogate: Surrogate, given: SweepRequest) -> Sweep:
    """The point is predicted on its own, so that its warnings and its guarantee speak of it alone."""
    count = len(surrogate.outputs)
    require(all(0 <= q < count for q in given.outputs), f"The outputs count from 0 to {count - 1}.")
    here, at = (surrogate.predict(x, given.significance) for x in ([given.point], given.x))
    parts = np.array([at.prediction, at.lower, at.upper]).reshape(3, -1, count)[:, :, given.outputs]
    prediction, lower, upper = parts.transpose(0, 2, 1)
    untested = any(notice.code in ("between_levels", "untested_combination") for notice in at.warnings)
    return Sweep(here, prediction, lower, upper, at.extrapolated, untested)


def first_points(x: Values, variables: Variables) -> list[list[object]]:
    """Return the first rows as a prediction reads them. A level that they omit is None."""
    query = as_query(x, variables)
    rows = variables.distribution.named(query.x[:_ROWS_SHOWN]).tolist()
    return [[None if n in query.omitted else value for n, value in enumerate(row)] for row in rows]


def points_file(x: Values, variables: Variables) -> bytes:
    """Return points as CSV, under headings that training reads back."""
    points = variables.distribution.named(as_query(x, variables).x)
    return write_csv(list(map(heading, variables.inputs, variables.input_units)), list(points.T))
