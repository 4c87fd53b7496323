"""Gradients, validation and propagation."""

import numpy as np
from fastapi import APIRouter, Request, Response

from conformal_pce.results import Gradient
from conformal_pce.server.http.analysis_schemas import GradientRequest, PropagateRequest, ValidateRequest
from conformal_pce.server.http.analysis_shapes import GradientReply, PropagationReply, ValidationReply
from conformal_pce.server.http.headers import bare_headers
from conformal_pce.server.http.openapi import BINARY, Reference, takes
from conformal_pce.server.http.replies import CSV, JSON, NPY, NPZ, dumps, json_reply, negotiate, write_npz
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.service import analysis
from conformal_pce.tables import write_csv, write_npy

router = APIRouter(tags=["analysis"])

_GRADIENT_TYPES = (JSON, CSV, NPY, NPZ)


@router.post(
    "/surrogates/{id}/validate",
    response_model=ValidationReply,
    openapi_extra=takes(ValidateRequest, {"x": [[33.0], [47.0], [58.0]], "y": [0.3906, 0.4662, 0.5179]}),
)
async def validate(request: Request, reference: Reference) -> Response:
    """Measure the error, the coverage and the width on new runs, and give a verdict."""
    runtime = runtime_of(request)

    def work(loaded: Loaded, given: ValidateRequest) -> Response:
        result = analysis.validate(loaded.surrogate, given.data, given.bounds, runtime.service.limits)
        return json_reply({"surrogate_id": loaded.id, **vars(result)})

    return await runtime.answer(request, reference, ValidateRequest, work)


@router.post(
    "/surrogates/{id}/propagate",
    response_model=PropagationReply,
    openapi_extra=takes(PropagateRequest, {"threshold": 0.5, "quantiles": [0.05, 0.5, 0.95]}),
)
async def propagate(request: Request, reference: Reference) -> Response:
    """Estimate each output's quantiles, histogram and chance of passing a threshold, under the input distributions."""
    runtime = runtime_of(request)

    def work(loaded: Loaded, given: PropagateRequest) -> Response:
        limits = runtime.service.limits
        result = analysis.propagate(loaded.surrogate, given.question, given.bounds, given.seed, limits)
        return json_reply({"surrogate_id": loaded.id, "seed": given.seed, **vars(result)})

    return await runtime.answer(request, reference, PropagateRequest, work)


@router.post(
    "/surrogates/{id}/gradient",
    responses={200: {"model": GradientReply, "content": dict.fromkeys(_GRADIENT_TYPES[1:], BINARY)}},
    openapi_extra=takes(GradientRequest, {"x": [[45.0]]}),
)
async def gradient(request: Request, reference: Reference) -> Response:
    """Differentiate the prediction at each row, in the inputs' units. `Accept` chooses the reply's type."""
    runtime, media_type = runtime_of(request), negotiate(request.headers.get("accept"), _GRADIENT_TYPES)

    def work(loaded: Loaded, given: GradientRequest) -> Response:
        result = analysis.gradient(loaded.surrogate, given.x, runtime.service.limits)
        headers = bare_headers(
            result.warnings, surrogate_id=loaded.id, extrapolated_rows=len(result.extrapolated)
        )
        return Response(_gradient_body(loaded.id, result, media_type), 200, headers, media_type)

    return await runtime.answer(request, reference, GradientRequest, work)


def _gradient_body(surrogate_id: str, result: Gradient, media_type: str) -> bytes:
    fields = {"surrogate_id": surrogate_id, **vars(result)}
    if media_type == JSON:
        return dumps(fields)
    if media_type == NPY:
        return write_npy(result.gradient)
    if media_type == NPZ:
        return write_npz(fields)
    rows = len(result.gradient)
    names = [f"d({output})/d({name})" for output in result.outputs for name in result.inputs]
    flags = np.isin(np.arange(rows), result.extrapolated)
    return write_csv([*names, "extrapolated"], [*result.gradient.reshape(rows, -1).T, flags])
