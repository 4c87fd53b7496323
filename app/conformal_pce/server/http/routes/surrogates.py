"""Training, and the registry's contents."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from conformal_pce.server.http import fits
from conformal_pce.server.http.openapi import Reference, takes
from conformal_pce.server.http.queries import only_query
from conformal_pce.server.http.replies import json_reply
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import TrainRequest
from conformal_pce.server.http.shapes import DataReply, PageReply, StatisticsReply, SurrogateReply
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.service import catalog
from conformal_pce.server.service.training import Delivery, Started, train

router = APIRouter(tags=["surrogates"])

_MASSES = [30 + 1.25 * step for step in range(25)]
_EXAMPLE = {
    "name": "example",
    "inputs": [{"name": "mass", "unit": "kg", "distribution": {"type": "uniform", "lower": 30, "upper": 60}}],
    "outputs": ["cycle_time"],
    "x": [[mass] for mass in _MASSES],
    "y": [round(0.068 * mass**0.5, 4) for mass in _MASSES],
    "degree": 2,
}


@router.post(
    "/surrogates", status_code=201, responses=fits.RESPONSES, openapi_extra=takes(TrainRequest, _EXAMPLE)
)
async def train_surrogate(request: Request) -> Response:
    """Fit runs and store the surrogate. Takes `Prefer: respond-async` and `Idempotency-Key`."""
    service = runtime_of(request).service

    def start(body: bytes, delivery: Delivery) -> Started:
        given = parse(TrainRequest, request, body, service.limits)
        ignore = given.ignore or ()
        return train(
            service,
            given.data,
            given.name,
            given.built_inputs,
            given.outputs,
            ignore,
            given.options,
            delivery,
        )

    return await fits.respond(request, start)


@router.get("/surrogates", response_model=PageReply, dependencies=only_query("name", "cursor", "limit"))
async def list_surrogates(
    request: Request,
    name: str | None = None,
    cursor: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """List surrogates, newest first, or the versions of one name."""
    runtime = runtime_of(request)
    return await runtime.query(lambda: json_reply(catalog.page(runtime.service, name, cursor, limit)))


@router.get("/surrogates/{id}", response_model=SurrogateReply, dependencies=only_query())
async def get_surrogate(request: Request, reference: Reference) -> Response:
    """Describe one surrogate."""
    runtime = runtime_of(request)
    return json_reply(await runtime.query(lambda: runtime.service.store.describe(reference)))


@router.delete("/surrogates/{id}", status_code=204, dependencies=only_query())
async def delete_surrogate(request: Request, reference: Reference) -> Response:
    """Delete one surrogate. A name means its newest version only."""
    runtime = runtime_of(request)
    await runtime.query(lambda: catalog.delete(runtime.service, reference))
    return Response(status_code=204)


@router.get("/surrogates/{id}/data", response_model=DataReply, dependencies=only_query())
async def get_training_data(request: Request, reference: Reference) -> Response:
    """Return the rows that were fitted."""
    runtime = runtime_of(request)
    surrogate = (await runtime.model(reference)).surrogate
    y = surrogate.y[:, 0] if surrogate.y.shape[1] == 1 else surrogate.y
    return await runtime.analyse(lambda: json_reply({"x": surrogate.x, "y": y}))


@router.get("/surrogates/{id}/statistics", response_model=StatisticsReply, dependencies=only_query())
async def get_statistics(request: Request, reference: Reference) -> Response:
    """Return each output's mean, variance and Sobol indices under the input distributions."""
    runtime = runtime_of(request)
    loaded = await runtime.model(reference)
    runtime.service.limits.check(
        "reply_cells", loaded.surrogate.x.shape[1] ** 2 * loaded.surrogate.y.shape[1], "second-order indices"
    )
    return await runtime.analyse(
        lambda: json_reply({"surrogate_id": loaded.id} | vars(loaded.surrogate.statistics()))
    )
