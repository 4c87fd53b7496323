"""The design loop: points to simulate, and adding their results."""

import secrets

from fastapi import APIRouter, Request, Response

from conformal_pce.analysis.designs import Design
from conformal_pce.server.http import fits
from conformal_pce.server.http.analysis_schemas import DesignRequest, RunsRequest, SuggestRequest
from conformal_pce.server.http.analysis_shapes import DesignReply, SuggestionReply
from conformal_pce.server.http.bodies import read_body
from conformal_pce.server.http.headers import bare_headers
from conformal_pce.server.http.openapi import BINARY, Reference, takes
from conformal_pce.server.http.replies import CSV, JSON, NPY, json_reply, negotiate
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.service import design_loop
from conformal_pce.server.service.training import Delivery, Started
from conformal_pce.tables import write_csv, write_npy

router = APIRouter(tags=["design loop"])

_TYPES = (JSON, CSV, NPY)
_TABLES = dict.fromkeys(_TYPES[1:], BINARY)
_MASS = {"name": "mass", "distribution": {"type": "uniform", "lower": 30, "upper": 60}}
_DESIGN_BODY = takes(DesignRequest, {"inputs": [_MASS], "count": 40})


@router.post(
    "/designs",
    responses={200: {"model": DesignReply, "content": _TABLES}},
    openapi_extra=_DESIGN_BODY,
)
async def draw_design(request: Request) -> Response:
    """Draw points to simulate first. Nothing is stored. `Accept` chooses the reply's type."""
    runtime, media_type = runtime_of(request), negotiate(request.headers.get("accept"), _TYPES)
    limits, body = runtime.service.limits, await read_body(request)

    def work() -> Response:
        given = parse(DesignRequest, request, body, limits)
        # Not a fixed default: a validation set drawn with the training set's seed would repeat it.
        seed = secrets.randbits(31) if given.seed is None else given.seed
        inputs = [item.build() for item in given.inputs]
        return _reply(
            design_loop.design(inputs, given.count, given.method, seed, limits), media_type, seed=seed
        )

    return await runtime.analyse(work)


@router.post(
    "/surrogates/{id}/suggest",
    responses={200: {"model": SuggestionReply, "content": _TABLES}},
    openapi_extra=takes(SuggestRequest, {"count": 5}),
)
async def suggest_runs(request: Request, reference: Reference) -> Response:
    """Choose a spread-out batch of the most informative next runs. `Accept` chooses the reply's type."""
    runtime, media_type = runtime_of(request), negotiate(request.headers.get("accept"), _TYPES)

    def work(loaded: Loaded, given: SuggestRequest) -> Response:
        design = design_loop.suggest(loaded.surrogate, given.count, given.seed, runtime.service.limits)
        return _reply(design, media_type, surrogate_id=loaded.id, seed=given.seed)

    return await runtime.answer(request, reference, SuggestRequest, work)


@router.post(
    "/surrogates/{id}/runs",
    status_code=201,
    responses=fits.RESPONSES,
    openapi_extra=takes(RunsRequest, {"x": [[33.0], [58.0]], "y": [0.3906, 0.5179]}),
)
async def add_runs(request: Request, reference: Reference) -> Response:
    """Fit the next version, with these runs added. Takes `Prefer: respond-async` and `Idempotency-Key`."""
    service = runtime_of(request).service

    def start(body: bytes, delivery: Delivery) -> Started:
        given = parse(RunsRequest, request, body, service.limits)
        return design_loop.add_runs(service, reference, given.data, given.exchangeable, delivery)

    return await fits.respond(request, start)


def _reply(design: Design, media_type: str, **facts: object) -> Response:
    if media_type == JSON:
        return json_reply(facts | vars(design))
    body = write_npy(design.x) if media_type == NPY else write_csv(design.inputs, list(design.x.T))
    return Response(body, 200, bare_headers(design.warnings, **facts), media_type)
