"""Predictions, as JSON, CSV or NumPy arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

from conformal_pce.common.options import require
from conformal_pce.results import Prediction
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.openapi import BINARY, Reference, answer_of, takes
from conformal_pce.server.http.replies import (
    CSV,
    JSON,
    NPY,
    NPZ,
    answer,
    bare_headers,
    json_reply,
    negotiate,
    write_npz,
)
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import PredictRequest
from conformal_pce.server.http.submissions import parse
from conformal_pce.tables.writing import (
    detail_columns,
    prediction_columns,
    query_columns,
    write_csv,
    write_npy,
)

router = APIRouter(tags=["predictions"])

PATH = "/surrogates/{id}/predict"
TYPES = (JSON, CSV, NPY, NPZ)
_Columns = Sequence[tuple[str, NDArray[Any]]]
_IN_HEADERS = ("surrogate_id", "significance", "method", "score", "calibration", "guaranteed_coverage")


@router.post(
    PATH,
    responses={200: {"model": answer_of(Prediction), "content": dict.fromkeys(TYPES[1:], BINARY)}},
    openapi_extra=takes(
        PredictRequest, {"x": [[45.0], [70.0]], "significance": 0.05, "method": "jackknife+"}
    ),
)
async def predict(request: Request, reference: Reference) -> Response:
    """Predict each row with bounds. `Accept` chooses the reply's type."""
    runtime = runtime_of(request)
    media_type = negotiate(request.headers.get("accept"), TYPES)
    submission = await receive(request)
    loaded = await runtime.model(reference)

    def work() -> Response:
        asked = parse(PredictRequest, submission)
        for field in ("with_query", "details"):
            is_possible = media_type == CSV or not getattr(asked, field)
            require(is_possible, f"`{field}` is for CSV. Send Accept: text/csv.")
        result = loaded.surrogate.predict(asked.x, limits=asked.stated_limits, **asked.bounds)
        inputs = loaded.trained.variables.inputs
        before = query_columns(asked.x, inputs, len(result.prediction)) if asked.with_query else []
        after = detail_columns(result) if asked.details else []
        return reply(loaded.id, result, media_type, before, after)

    return await runtime.predict_batch(request, work)


def reply(
    surrogate_id: str, result: Prediction, media_type: str, before: _Columns = (), after: _Columns = ()
) -> Response:
    """Write a prediction in one of the `TYPES`. CSV has further columns `before` and `after` its own."""
    fields = answer(surrogate_id, result)
    if media_type == JSON:
        return json_reply(fields)
    if media_type == NPZ:
        body = write_npz(fields)
    elif media_type == NPY:
        parts = [part for part in (result.prediction, result.lower, result.upper) if part is not None]
        body = write_npy(np.stack(parts, axis=-1) if len(parts) > 1 else result.prediction)
    else:
        body = write_csv(*zip(*before, *prediction_columns(result).items(), *after, strict=True))
    facts = {name: fields[name] for name in _IN_HEADERS}
    headers = bare_headers(result.warnings, **facts, extrapolated_rows=len(result.extrapolated))
    return Response(body, media_type=media_type, headers=headers)
