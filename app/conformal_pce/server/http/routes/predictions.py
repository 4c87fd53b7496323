"""Predictions, as JSON, CSV or NumPy arrays."""

import time
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from conformal_pce.common.messages import BY_INDEX
from conformal_pce.results import Prediction
from conformal_pce.server.http import single_points
from conformal_pce.server.http.bodies import header, read_body
from conformal_pce.server.http.headers import bare_headers
from conformal_pce.server.http.openapi import BINARY, Reference, takes
from conformal_pce.server.http.replies import CSV, JSON, NPY, NPZ, dumps, negotiate, write_npz
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import PredictRequest
from conformal_pce.server.http.shapes import PredictionReply
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.service import prediction
from conformal_pce.tables import prediction_columns, write_csv, write_npy

router = APIRouter(tags=["predictions"])

PATH = "/surrogates/{id}/predict"
_TYPES = (JSON, CSV, NPY, NPZ)
_IN_HEADERS = ("surrogate_id", "significance", "method", "score", "calibration", "guaranteed_coverage")


@router.post(
    PATH,
    responses={200: {"model": PredictionReply, "content": dict.fromkeys(_TYPES[1:], BINARY)}},
    openapi_extra=takes(
        PredictRequest, {"x": [[45.0], [70.0]], "significance": 0.05, "method": "jackknife+"}
    ),
)
async def predict(request: Request, reference: Reference) -> Response:
    """Predict each row with bounds. `Accept` chooses the reply's type."""
    runtime, scope = runtime_of(request), request.scope
    limits, media_type = runtime.service.limits, negotiate(header(scope, b"accept"), _TYPES)
    body, loaded = await read_body(request), await runtime.model(reference)
    repeat = None if scope["query_string"] else single_points.recognise(body, loaded.surrogate.x.shape[1])
    if repeat and (predictor := loaded.quick.get(repeat[0])):
        return _reply(loaded.id, predictor(repeat[1], BY_INDEX), media_type)

    def answer() -> Response:
        given, start = parse(PredictRequest, request, body, limits), time.thread_time()
        result = prediction.predict(loaded.surrogate, given.x, given.bounds, limits)
        quick = time.thread_time() - start < single_points.QUICK_SECONDS
        if repeat and quick and len(loaded.quick) < single_points.MOST_CHOICES:
            loaded.quick[repeat[0]] = loaded.surrogate.predictor(given.bounds)
        return _reply(loaded.id, result, media_type)

    return await runtime.predict(answer)


def _reply(surrogate_id: str, result: Prediction, media_type: str) -> Response:
    fields: dict[str, Any] = {"surrogate_id": surrogate_id, **vars(result)}
    if media_type == JSON:
        return Response(dumps(fields), media_type=JSON)
    if media_type == NPZ:
        body = write_npz(fields)
    elif media_type == NPY:
        parts = [part for part in (result.prediction, result.lower, result.upper) if part is not None]
        body = write_npy(np.stack(parts, axis=-1) if len(parts) > 1 else result.prediction)
    else:
        named = prediction_columns(result)
        body = write_csv(list(named), list(named.values()))
    facts = {name: fields[name] for name in _IN_HEADERS}
    headers = bare_headers(result.warnings, **facts, extrapolated_rows=len(result.extrapolated))
    return Response(body, media_type=media_type, headers=headers)
