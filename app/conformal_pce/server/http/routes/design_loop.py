"""The design loop: points to simulate, and adding their results."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import ArrayLike, NDArray

from conformal_pce.analysis import designs
from conformal_pce.analysis.questions import SuggestQuestion
from conformal_pce.common.labels import as_labels
from conformal_pce.data.variables import declared_marginal
from conformal_pce.distributions.categorical import Categorical
from conformal_pce.distributions.marginal import Marginal
from conformal_pce.results import Points
from conformal_pce.server.http import fits
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.fields import Fields
from conformal_pce.server.http.openapi import BINARY, Reference, answer_of, takes
from conformal_pce.server.http.replies import CSV, JSON, NPY, bare_headers, json_reply, negotiate
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import DesignRequest, PointsFields, RunsRequest, request_of
from conformal_pce.server.http.submissions import Submission, parse
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.service import training
from conformal_pce.server.service.training import Delivery, Started
from conformal_pce.tables.datasets import as_new_runs
from conformal_pce.tables.writing import heading, write_csv, write_npy

router = APIRouter(tags=["design loop"])

_TYPES = (JSON, CSV, NPY)
_TABLES = dict.fromkeys(_TYPES[1:], BINARY)
_MASS = {"name": "mass", "distribution": {"type": "uniform", "lower": 30, "upper": 60}}
_DESIGN_BODY = takes(DesignRequest, {"inputs": [_MASS], "count": 40})
_SUGGEST = request_of(SuggestQuestion, PointsFields)


@router.post(
    "/designs",
    responses={200: {"model": Points, "content": _TABLES}},
    openapi_extra=_DESIGN_BODY,
)
async def draw_design(request: Request) -> Response:
    """Draw points to simulate first. Nothing is stored. `Accept` chooses the reply's type."""
    runtime = runtime_of(request)
    media_type = negotiate(request.headers.get("accept"), _TYPES)
    submission = await receive(request)

    def work() -> Response:
        sent = parse(DesignRequest, submission)
        inputs = [item.build() for item in sent.inputs]
        design = designs.design(inputs, sent.count, sent.method, sent.seed, submission.limits)
        return _reply(design, list(map(declared_marginal, inputs)), media_type, sent.units)

    return await runtime.analyse(request, work)


@router.post(
    "/surrogates/{id}/suggest",
    responses={200: {"model": answer_of(Points), "content": _TABLES}},
    description=SuggestQuestion.summary,
    openapi_extra=takes(_SUGGEST, SuggestQuestion.example),
)
async def suggest_runs(request: Request, reference: Reference) -> Response:
    media_type = negotiate(request.headers.get("accept"), _TYPES)

    def work(loaded: Loaded, fields: Fields) -> Response:
        question = fields.model_dump()
        units = question.pop("units")
        runs = loaded.surrogate.suggest(**question)
        return _reply(runs, loaded.trained.variables.marginals, media_type, units, surrogate_id=loaded.id)

    return await runtime_of(request).answer(request, reference, _SUGGEST, work)


@router.post(
    "/surrogates/{id}/runs",
    status_code=201,
    responses=fits.RESPONSES,
    openapi_extra=takes(RunsRequest, {"x": [[33.0], [58.0]], "y": [0.3906, 0.5179]}),
)
async def add_runs(request: Request, reference: Reference) -> Response:
    """Fit the next version, with these runs added. Takes `Prefer: respond-async` and `Idempotency-Key`."""
    service = runtime_of(request).service

    def start(submission: Submission, delivery: Delivery) -> Started:
        sent = parse(RunsRequest, submission)
        read = partial(as_new_runs, sent.x, sent.y, groups=sent.groups)
        return training.add_runs(service, reference, read, sent.exchangeable, delivery)

    return await fits.respond(request, start)


def _reply(
    design: Points, marginals: Sequence[Marginal | None], media_type: str, units: bool, **facts: object
) -> Response:
    if media_type == JSON:
        return json_reply(facts | vars(design))
    if media_type == NPY:
        columns = list(map(_as_numbers, marginals, design.x.T))
        body = write_npy(np.array(columns, dtype=np.float64).T)
    else:
        headings = list(map(heading, design.inputs, design.units)) if units else design.inputs
        body = write_csv(headings, list(design.x.T))
    return Response(body, 200, bare_headers(design.warnings, **facts, seed=design.seed), media_type)


def _as_numbers(marginal: Marginal | None, column: NDArray[Any]) -> ArrayLike:
    """An array has no room for a level, so it holds the level's position."""
    if isinstance(marginal, Categorical):
        return np.array(list(map(marginal.position, as_labels(column))))
    return column
