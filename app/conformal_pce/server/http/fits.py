"""The HTTP side of starting a fit: Prefer, Idempotency-Key, and waiting for a job."""

import asyncio
import hashlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from conformal_pce.errors import InputError, UnavailableError
from conformal_pce.server.http.bodies import read_body, split_form
from conformal_pce.server.http.replies import json_reply
from conformal_pce.server.http.runtime import Runtime, runtime_of
from conformal_pce.server.http.shapes import JobReply, SurrogateReply
from conformal_pce.server.jobs.store import Job
from conformal_pce.server.registry.idempotency import Key
from conformal_pce.server.service import training
from conformal_pce.server.service.training import Delivery, Started

RESPONSES: dict[int | str, dict[str, Any]] = {
    201: {"model": SurrogateReply, "description": "The new surrogate."},
    202: {"model": JobReply, "description": "With `Prefer: respond-async`, the job that will make it."},
}
_LONGEST_KEY = 255
_LONGEST_OUTAGE_SECONDS = 30


async def respond(request: Request, start: Callable[[bytes, Delivery], Started]) -> Response:
    """Read the body, `start` a fit with it, and answer 201 or, if the caller prefers, 202."""
    runtime, body = runtime_of(request), await read_body(request)
    queued = "respond-async" in ",".join(request.headers.getlist("prefer")).lower()
    started = await runtime.analyse(lambda: start(body, Delivery(queued, _key(request, body))))
    if isinstance(started, Job):
        if queued:
            headers = {"Location": f"/jobs/{started.id}", "Preference-Applied": "respond-async"}
            return json_reply(describe(started), 202, headers)
        job = await _wait(runtime, started)
        started = await runtime.query(lambda: training.conclude(runtime.service, job))
    return json_reply(started, 201, {"Location": f"/surrogates/{started['id']}"})


def describe(job: Job) -> dict[str, Any]:
    """Return a job as the API shows it."""
    return vars(job) | {"error": job.error and {"code": job.error.code, "detail": job.error.message}}


def _key(request: Request, body: bytes) -> Key | None:
    if (text := request.headers.get("idempotency-key")) is None:
        return None
    if not 0 < len(text) <= _LONGEST_KEY:
        raise InputError("invalid_field", f"An Idempotency-Key has 1 to {_LONGEST_KEY} characters.")
    # A retried form has a new boundary, so it is its parts that identify it.
    content_type = request.headers.get("content-type", "")
    parts = split_form(body, content_type) if content_type.lower().startswith("multipart/") else [("", body)]
    digest = hashlib.sha256(request.scope["raw_path"] + b"?" + request.scope["query_string"])
    for name, content in parts:
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return Key(text, digest.hexdigest())


async def _wait(runtime: Runtime, job: Job) -> Job:
    start = answered = time.monotonic()
    while job.is_open:
        await asyncio.sleep(min(0.5, 0.02 + (time.monotonic() - start) / 20))
        try:
            job = await runtime.query(partial(training.look_up, runtime.service, job.id))
            answered = time.monotonic()
        except UnavailableError as error:
            if time.monotonic() - answered > _LONGEST_OUTAGE_SECONDS:
                raise UnavailableError(error.code, f"{error} The fit goes on as /jobs/{job.id}.") from None
    return job
