"""Assembles the HTTP application."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from conformal_pce.errors import Error
from conformal_pce.server.http import openapi
from conformal_pce.server.http.gate import Gate
from conformal_pce.server.http.metrics import Metrics
from conformal_pce.server.http.problems import problem
from conformal_pce.server.http.routes import (
    analysis,
    design_loop,
    health,
    jobs,
    portability,
    predictions,
    surrogates,
    umbridge,
)
from conformal_pce.server.http.routing import Prefixed, allowed_methods
from conformal_pce.server.http.runtime import Runtime
from conformal_pce.server.settings import Settings
from conformal_pce.server.web import documents, routes


def create_app(settings: Settings, on_shutdown: Callable[[], None] = lambda: None) -> ASGIApp:
    """Return the ASGI application for a database that has been migrated."""
    runtime = Runtime(settings)
    metrics = Metrics()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        on_shutdown()
        runtime.close()

    async def on_error(request: Request, error: Exception) -> Response:
        reply = problem(request.scope["path"], error)
        if reply.status_code == 405:
            reply.headers["Allow"] = allowed_methods(request.scope)
        return reply

    app = FastAPI(
        title="conformal-pce",
        version=version("conformal-pce"),
        description="Polynomial chaos surrogates with conformal prediction bounds.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        exception_handlers=dict.fromkeys((Exception, Error, HTTPException, RequestValidationError), on_error),
    )
    app.state.runtime = runtime
    app.state.metrics = metrics
    api = (surrogates, predictions, analysis, design_loop, portability, jobs, umbridge, health)
    for module in (*api, documents, routes):
        app.include_router(module.router)
    for path, folder in documents.assets().items():
        app.mount(path, folder)
    app.openapi = partial(openapi.document, app)  # type: ignore[method-assign]
    gate = Gate(app, runtime, metrics, documents.refusal)
    return Prefixed(gate, settings.root_path) if settings.root_path else gate
