"""Gradients, validation, propagation, optimisation and inference."""

from typing import get_type_hints

from fastapi import APIRouter, Request, Response

from conformal_pce.analysis.questions import QUESTIONS, SuggestQuestion
from conformal_pce.analysis.questions.declarations import Question
from conformal_pce.results import Gradient, Validation
from conformal_pce.server.http.fields import Fields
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
from conformal_pce.server.http.schemas import GradientRequest, ValidateRequest, request_of
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.surrogate import Surrogate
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

    def work(loaded: Loaded, sent: ValidateRequest) -> Response:
        result = loaded.surrogate.validate(sent.x, sent.y, groups=sent.groups, **sent.bounds)
        return json_reply(answer(loaded.id, result))

    return await runtime.answer(request, reference, ValidateRequest, work)


def _add_route(question: type[Question]) -> None:
    """Serve a question with the method of `Surrogate` that has its name."""
    method = getattr(Surrogate, question.name)
    schema = request_of(question)

    def work(loaded: Loaded, fields: Fields) -> Response:
        result = method(loaded.surrogate, **fields.model_dump())
        return json_reply(answer(loaded.id, result))

    @router.post(
        f"/surrogates/{{id}}/{question.name}",
        name=question.name,
        description=question.summary,
        response_model=answer_of(get_type_hints(method)["return"]),
        openapi_extra=takes(schema, question.example),
    )
    async def ask(request: Request, reference: Reference) -> Response:
        return await runtime_of(request).answer(request, reference, schema, work)


for _question in QUESTIONS:
    # Suggested runs also come as tables, so they are served with the rest of the design loop.
    if _question is not SuggestQuestion:
        _add_route(_question)


@router.post(
    "/surrogates/{id}/gradient",
    responses={200: {"model": answer_of(Gradient), "content": dict.fromkeys(_GRADIENT_TYPES[1:], BINARY)}},
    openapi_extra=takes(GradientRequest, {"x": [[45.0]]}),
)
async def gradient(request: Request, reference: Reference) -> Response:
    """Differentiate the prediction at each row, in the inputs' units. `Accept` chooses the reply's type."""
    runtime = runtime_of(request)
    media_type = negotiate(request.headers.get("accept"), _GRADIENT_TYPES)

    def work(loaded: Loaded, sent: GradientRequest) -> Response:
        result = loaded.surrogate.gradient(sent.x)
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
