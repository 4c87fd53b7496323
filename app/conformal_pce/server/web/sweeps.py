"""Points that the pages move, show or save."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.options import require
from conformal_pce.data.variables import Variables
from conformal_pce.models.trained import Trained
from conformal_pce.results import Prediction
from conformal_pce.server.http.fields import DataFields
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.web.doubts import Doubt, doubts
from conformal_pce.tables.queries import as_query
from conformal_pce.tables.values import Values
from conformal_pce.tables.writing import heading, write_csv

_ROWS_SHOWN = 100


class SweepRequest(DataFields):
    """The last row of `x` is the user's point. At the others, only these `outputs` are wanted."""

    outputs: list[int] = Field(max_length=10_000)
    significance: float


@dataclass(frozen=True)
class Sweep:
    """`here` is the whole answer at the point. The arrays are by output, and then by each other row."""

    here: Prediction
    prediction: FloatArray
    lower: FloatArray
    upper: FloatArray
    doubts: list[Doubt]


@dataclass(frozen=True)
class ReadPoints:
    """The `first` rows as a prediction reads them, with None for an omitted level. The doubts cover all."""

    first: list[list[object]]
    doubts: list[Doubt]


def sweep(loaded: Loaded, given: SweepRequest) -> Sweep:
    """The point is also predicted on its own, so that its warnings and its guarantee speak of it alone."""
    variables, count = loaded.trained.variables, len(loaded.trained.by_output)
    require(all(0 <= q < count for q in given.outputs), f"The outputs count from 0 to {count - 1}.")
    query = as_query(given.x, variables)
    require(not query.omitted, "A sweep needs every input.")
    here = loaded.surrogate.predict(variables.distribution.named(query.x[-1:]), given.significance)
    at = loaded.surrogate.predict(given.x, given.significance)
    parts = np.array([at.prediction, at.lower, at.upper]).reshape(3, -1, count)[:, :-1, given.outputs]
    prediction, lower, upper = parts.transpose(0, 2, 1)
    return Sweep(here, prediction, lower, upper, doubts(loaded.trained, query))


def read_points(x: Values, trained: Trained) -> ReadPoints:
    """Read points without predicting them."""
    query = as_query(x, trained.variables)
    rows = trained.variables.distribution.named(query.x[:_ROWS_SHOWN]).tolist()
    first = [[None if n in query.omitted else value for n, value in enumerate(row)] for row in rows]
    return ReadPoints(first, doubts(trained, query))


def points_file(x: Values, variables: Variables) -> bytes:
    """Return points as CSV, under headings that training reads back."""
    points = variables.distribution.named(as_query(x, variables).x)
    return write_csv(list(map(heading, variables.inputs, variables.input_units)), list(points.T))
