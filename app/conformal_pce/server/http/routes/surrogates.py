"""Training, and the registry's contents."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from conformal_pce.errors import InputError
from conformal_pce.models.predictor import flat
from conformal_pce.results import Data, Statistics
from conformal_pce.server.http import fits
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.openapi import BINARY, Reference, answer_of, takes
from conformal_pce.server.http.replies import CSV, JSON, answer, json_reply, negotiate
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import TrainRequest
from conformal_pce.server.http.submissions import Submission, only_query, parse
from conformal_pce.server.registry.summary import StoredSurrogate
from conformal_pce.server.service import catalog
from conformal_pce.server.service.training import Delivery, Started, train
from conformal_pce.tables.datasets import as_runs
from conformal_pce.tables.writing import heading, write_csv

router = APIRouter(tags=["surrogates"])

_Alias = Annotated[str, Path(openapi_examples={"alias": {"value": "production"}})]
_MASSES = [30 + 1.25 * step for step in range(25)]
_EXAMPLE = {
    "name": "example",
    "inputs": [{"name": "mass", "unit": "kg", "distribution": {"type": "uniform", "lower": 30, "upper": 60}}],
    "outputs": ["cycle_time"],
    "x": [[mass] for mass in _MASSES],
    "y": [round(0.068 * mass**0.5, 4) for mass in _MASSES],
    "degree": 2,
}


@dataclass(frozen=True)
class SurrogatePage(catalog.Page):
    """Surrogates, newest first. `next_cursor` is null on the last page."""

    items: list[StoredSurrogate]  # type: ignore[assignment]


@router.post(
    "/surrogates", status_code=201, responses=fits.RESPONSES, openapi_extra=takes(TrainRequest, _EXAMPLE)
)
async def train_surrogate(request: Request) -> Response:
    """Fit runs and store the surrogate. Takes `Prefer: respond-async` and `Idempotency-Key`."""
    service = runtime_of(request).service

    def start(submission: Submission, delivery: Delivery) -> Started:
        fields = parse(TrainRequest, submission)
        runs = as_runs(fields.x, fields.y, fields.roles)
        return train(service, runs, fields.exchangeable, fields.options, fields.name, delivery)

    return await fits.respond(request, start)


@router.get(
    "/surrogates",
    response_model=SurrogatePage,
    dependencies=only_query("name", "cursor", "limit"),
)
async def list_surrogates(
    request: Request,
    name: str | None = None,
    cursor: str | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """List surrogates, newest first, or the versions of one name."""
    runtime = runtime_of(request)
    return await runtime.query(lambda: json_reply(catalog.page(runtime.service, name, cursor, limit)))


@router.get("/surrogates/{id}", response_model=StoredSurrogate, dependencies=only_query())
async def get_surrogate(request: Request, reference: Reference) -> Response:
    """Describe one surrogate. With `Cache-Control: max-stale`, a stalled database does not stop that."""
    runtime = runtime_of(request)
    # Never by default: a caller who goes on to delete the id that it is told must get the present one.
    if "max-stale" in request.headers.get("cache-control", "").lower():
        loaded = await runtime.newest_known(reference)
        return json_reply(loaded.description)
    return json_reply(await runtime.query(lambda: runtime.service.store.describe(reference)))


@router.delete("/surrogates/{id}", status_code=204, dependencies=only_query())
async def delete_surrogate(request: Request, reference: Reference) -> Response:
    """Delete one surrogate. A name means its newest version only. One that has an alias gets 409."""
    runtime = runtime_of(request)
    await runtime.query(lambda: catalog.delete(runtime.service, reference))
    return Response(status_code=204)


@router.put("/surrogates/{id}/aliases/{alias}", response_model=StoredSurrogate, dependencies=only_query())
async def set_alias(request: Request, reference: Reference, alias: _Alias) -> Response:
    """Make `name@alias` mean this version, in place of any other."""
    runtime = runtime_of(request)
    submission = await receive(request)
    if submission.body.strip() not in (b"", b"{}"):
        message = "This route takes no body. Give the version in the path: /surrogates/name@3/aliases/..."
        raise InputError("unknown_field", message)
    return json_reply(await runtime.query(lambda: catalog.set_alias(runtime.service, reference, alias)))


@router.delete("/surrogates/{id}/aliases/{alias}", status_code=204, dependencies=only_query())
async def remove_alias(request: Request, reference: Reference, alias: _Alias) -> Response:
    """Remove an alias from this version or, given a bare name, from whichever version has it."""
    runtime = runtime_of(request)
    await runtime.query(lambda: catalog.remove_alias(runtime.service, reference, alias))
    return Response(status_code=204)


@router.get(
    "/surrogates/{id}/data",
    responses={200: {"model": Data, "content": {CSV: BINARY}}},
    dependencies=only_query(),
)
async def get_training_data(request: Request, reference: Reference) -> Response:
    """Return the rows that were fitted. With `Accept: text/csv`, they come with names and units."""
    runtime = runtime_of(request)
    loaded = await runtime.model(reference)
    dataset = loaded.trained.dataset

    def work() -> Response:
        variables = dataset.variables
        x = variables.distribution.named(dataset.x)
        if not _prefers_csv(request.headers.get("accept", "")):
            return json_reply(Data(x, flat(dataset.y)))
        names = variables.inputs + variables.outputs
        units = variables.input_units + variables.output_units
        headings = list(map(heading, names, units))
        columns = [*x.T, *dataset.y.T.astype(object)]
        return Response(write_csv(headings, columns), media_type=CSV)

    return await runtime.analyse(request, work)


def _prefers_csv(accept: str) -> bool:
    """Any other type gets JSON rather than a refusal, which programs may rely on."""
    return CSV in accept.lower() and negotiate(f"{accept},*/*;q=0.001", (JSON, CSV)) == CSV


@router.get("/surrogates/{id}/statistics", response_model=answer_of(Statistics), dependencies=only_query())
async def get_statistics(request: Request, reference: Reference) -> Response:
    """Return each output's mean, variance and Sobol indices under the input distributions."""
    runtime = runtime_of(request)
    loaded = await runtime.model(reference)
    return await runtime.analyse(
        request, lambda: json_reply(answer(loaded.id, loaded.surrogate.statistics()))
    )
