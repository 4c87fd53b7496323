"""Routes for whoever operates the service."""

import asyncio
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from conformal_pce.errors import Error, UnavailableError
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.service import catalog

router = APIRouter(tags=["operation"])
_PATIENCE_SECONDS = 4


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """Answer while the process is up."""
    return {"status": "ok"}


@router.get("/readyz")
async def ready(request: Request) -> dict[str, str]:
    """Answer 200 while the database does, else 503."""
    runtime = runtime_of(request)
    try:
        check = runtime.query(lambda: catalog.check_ready(runtime.service))
        await asyncio.wait_for(check, _PATIENCE_SECONDS)
    except TimeoutError:
        raise UnavailableError("database_unavailable", "The registry's database is not answering.") from None
    except Error as error:
        raise UnavailableError(error.code, error.message) from None
    return {"status": "ready"}


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Return Prometheus metrics for all the processes of this server."""
    runtime = runtime_of(request)
    counts = {}
    # The request counts matter most when the database is away.
    with suppress(Error, TimeoutError):
        counts = await asyncio.wait_for(runtime.query(runtime.service.jobs.counts), _PATIENCE_SECONDS)
    return Response(request.app.state.metrics.render(counts), media_type=CONTENT_TYPE_LATEST)
