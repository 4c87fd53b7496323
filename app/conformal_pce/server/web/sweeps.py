"""Points that the pages move, show or save."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from conformal_pce.analysis.inheritance import about_failures
from conformal_pce.analysis.output_limits import read_limits
from conformal_pce.analysis.verdicts import in_words, verdicts_by_limit
from conformal_pce.common.arrays import FloatArray
from conformal_pce.common.messages import Notice
from conformal_pce.common.options import require
from conformal_pce.data.variables import Variables
from conformal_pce.results import Prediction
from conformal_pce.server.http.fields import DataFields
from conformal_pce.server.http.schemas import LimitsFields
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.tables.queries import as_query
from conformal_pce.tables.values import Values
from conformal_pce.tables.writing import heading, write_csv

_ROWS_SHOWN = 100


class SweepRequest(LimitsFields, DataFields):
    """The last row of `x` is the user's point. At the others, only these `outputs` are wanted."""

    outputs: list[int] = Field(max_length=10_000)
    significance: float


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """`here` is the whole answer at the point, with a verdict on each limit and any word on failed runs.

    The arrays are by output, and then by each other row. The `warnings` cover all the rows.
    """

    here: Prediction
    verdicts: list[tuple[str, str]]
    failures: list[Notice]
    prediction: FloatArray
    lower: FloatArray
    upper: FloatArray
    warnings: tuple[Notice, ...]


def sweep(loaded: Loaded, request: SweepRequest) -> Sweep:
    """The point is also predicted on its own, so that its warnings and its guarantee speak of it alone."""
    variables = loaded.trained.variables
    count = len(variables.outputs)
    require(all(0 <= q < count for q in request.outputs), f"The outputs count from 0 to {count - 1}.")
    query = as_query(request.x, variables)
    require(not query.omitted, "A sweep needs every input.")
    limits = read_limits(variables, request.stated_limits)
    here = loaded.surrogate.predict(variables.distribution.named(query.x[-1:]), request.significance)
    verdicts = in_words(verdicts_by_limit(here, limits)[0])
    swept = loaded.surrogate.predict(request.x, request.significance)
    parts = np.array([swept.prediction, swept.lower, swept.upper]).reshape(3, -1, count)
    prediction, lower, upper = parts[:, :-1, request.outputs].transpose(0, 2, 1)
    return Sweep(
        here=here,
        verdicts=[(variables.outputs[q], word) for q, word in zip(limits.outputs, verdicts, strict=True)],
        failures=about_failures(loaded.trained, query.x[-1:]),
        prediction=prediction,
        lower=lower,
        upper=upper,
        warnings=swept.warnings,
    )


def first_points(x: Values, variables: Variables) -> list[list[object]]:
    """Return the first rows as a prediction reads them, with None for an omitted level."""
    query = as_query(x, variables)
    rows = variables.distribution.named(query.x[:_ROWS_SHOWN]).tolist()
    return [[None if n in query.omitted else value for n, value in enumerate(row)] for row in rows]


def points_file(x: Values, variables: Variables) -> bytes:
    """Return points as CSV, under headings that training reads back."""
    points = variables.distribution.named(as_query(x, variables).x)
    return write_csv(list(map(heading, variables.inputs, variables.input_units)), list(points.T))
