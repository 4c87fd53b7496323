"""Gradients, validation, propagation, optimisation and inference."""

from fastapi import APIRouter, Request, Response

from conformal_pce.results import Gradient, Inference, Optimum, Propagation, Validation
from conformal_pce.server.http.openapi import BINARY, Reference, answer_of, takes
from conformal_pce.server.http.replies import (
    CSV,
    JSON,
    NPY,
    NPZ,
    answer,
    bare_headers,
    dumps,
    json_reply,
    negotiate,
    write_npz,
)
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import (
    GradientRequest,
    InferRequest,
    OptimizeRequest,
    PropagateRequest,
    ValidateRequest,
)
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.tables.writing import gradient_columns, write_csv, write_npy

router = APIRouter(tags=["analysis"])

_GRADIENT_TYPES = (JSON, CSV, NPY, NPZ)


@router.post(
    "/surrogates/{id}/validate",
    response_model=answer_of(Validation),
    openapi_extra=takes(ValidateRequest, {"x": [[33.0], [47.0], [58.0]], "y": [0.3906, 0.4662, 0.5179]}),
)
async def validate(request: Request, reference: Reference) -> Response:
    """Measure the error, the coverage and the width on new runs, and give a verdict."""
    runtime = runtime_of(request)

    def work(loaded: Loaded, given: ValidateRequest) -> Response:
        return json_reply(
            answer(
                loaded.id, loaded.surrogate.validate(given.x, given.y, groups=given.groups, **given.bounds)
            )
        )

    return await runtime.answer(request, reference, ValidateRequest, work)


@router.post(
    "/surrogates/{id}/propagate",
    response_model=answer_of(Propagation),
    openapi_extra=takes(PropagateRequest, {"threshold": 0.5, "quantiles": [0.05, 0.5, 0.95]}),
)
async def propagate(request: Request, reference: Reference) -> Response:
    """Estimate each output's quantiles, histogram and chance of failure, as trained or in a scenario."""
    runtime = runtime_of(request)

    def work(loaded: Loaded, given: PropagateRequest) -> Response:
        return json_reply(answer(loaded.id, loaded.surrogate.propagate(**given.model_dump())))

    return await runtime.answer(request, reference, PropagateRequest, work)


@router.post(
    "/surrogates/{id}/optimize",
    response_model=answer_of(Optimum),
    openapi_extra=takes(
        OptimizeRequest, {"maximize": "cycle_time", "limits": {"cycle_time": {"upper": 0.5}}}
    ),
)
async def optimize(request: Request, reference: Reference) -> Response:
    """Search the region of the runs for the best design whose bounds keep within the limits."""

    def work(loaded: Loaded, given: OptimizeRequest) -> Response:
        return json_reply(answer(loaded.id, loaded.surrogate.optimize(**given.model_dump())))

    return await runtime_of(request).answer(request, reference, OptimizeRequest, work)


@router.post(
    "/surrogates/{id}/infer",
    response_model=answer_of(Inference),
    openapi_extra=takes(InferRequest, {"observations": {"cycle_time": {"value": 0.46, "std": 0.01}}}),
)
async def infer(request: Request, reference: Reference) -> Response:
    """Find the inputs that explain measurements, as a posterior that includes the surrogate's error."""

    def work(loaded: Loaded, given: InferRequest) -> Response:
        return json_reply(answer(loaded.id, loaded.surrogate.infer(**given.model_dump())))

    return await runtime_of(request).answer(request, reference, InferRequest, work)


@router.post(
    "/surrogates/{id}/gradient",
    responses={200: {"model": answer_of(Gradient), "content": dict.fromkeys(_GRADIENT_TYPES[1:], BINARY)}},
    openapi_extra=takes(GradientRequest, {"x": [[45.0]]}),
)
async def gradient(request: Request, reference: Reference) -> Response:
    """Differentiate the prediction at each row, in the inputs' units. `Accept` chooses the reply's type."""
    runtime, media_type = runtime_of(request), negotiate(request.headers.get("accept"), _GRADIENT_TYPES)

    def work(loaded: Loaded, given: GradientRequest) -> Response:
        result = loaded.surrogate.gradient(given.x)
        headers = bare_headers(
            result.warnings, surrogate_id=loaded.id, extrapolated_rows=len(result.extrapolated)
        )
        return Response(_gradient_body(loaded.id, result, media_type), 200, headers, media_type)

    return await runtime.answer(request, reference, GradientRequest, work)


def _gradient_body(surrogate_id: str, result: Gradient, media_type: str) -> bytes:
    fields = answer(surrogate_id, result)
    if media_type == JSON:
        return dumps(fields)
    if media_type == NPY:
        return write_npy(result.gradient)
    if media_type == NPZ:
        return write_npz(fields)
    return write_csv(*zip(*gradient_columns(result), strict=True))
