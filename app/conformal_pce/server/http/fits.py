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
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.lanes import caller_left
from conformal_pce.server.http.replies import json_reply
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.submissions import Submission
from conformal_pce.server.jobs.store import Job
from conformal_pce.server.registry.idempotency import Key
from conformal_pce.server.registry.summary import StoredSurrogate
from conformal_pce.server.service import training
from conformal_pce.server.service.training import Delivery, Started

RESPONSES: dict[int | str, dict[str, Any]] = {
    201: {"model": StoredSurrogate, "description": "The new surrogate."},
    202: {"model": Job, "description": "With `Prefer: respond-async`, the job that will make it."},
}
_LONGEST_KEY = 255
_LONGEST_OUTAGE_SECONDS = 30


async def respond(request: Request, start: Callable[[Submission, Delivery], Started]) -> Response:
    """Read the body, `start` a fit with it, and answer 201 or, if the caller prefers, 202."""
    runtime = runtime_of(request)
    submission = await receive(request)
    preferences = ",".join(request.headers.getlist("prefer"))
    queued = "respond-async" in preferences.lower()

    def work() -> Started:
        key = _key(submission)
        return training.repeated(runtime.service, key) or start(submission, Delivery(queued, key))

    started = await runtime.store(request, work)
    if isinstance(started, Job):
        if queued:
            headers = {"Location": f"/jobs/{started.id}", "Preference-Applied": "respond-async"}
            return json_reply(started, 202, headers)
        job = await _wait(request, started)
        started = await runtime.query(lambda: training.conclude(runtime.service, job))
    return json_reply(started, 201, {"Location": f"/surrogates/{started['id']}"})


def _key(submission: Submission) -> Key | None:
    request = submission.request
    text = request.headers.get("idempotency-key")
    if text is None:
        return None
    if not 0 < len(text) <= _LONGEST_KEY:
        raise InputError("invalid_field", f"An Idempotency-Key has 1 to {_LONGEST_KEY} characters.")
    # A retried form has a new boundary, so it is its parts that identify it.
    parts = [("", submission.body)] if submission.form is None else submission.form
    digest = hashlib.sha256(request.scope["raw_path"] + b"?" + request.scope["query_string"])
    for name, content in parts:
        digest.update(name.encode() + hashlib.sha256(content).digest())
    return Key(text, digest.hexdigest())


async def _wait(request: Request, job: Job) -> Job:
    """An accepted job goes on without its caller, who can find it again by its key."""
    runtime = runtime_of(request)
    start = time.monotonic()
    last_answered = start
    while job.is_open:
        if await request.is_disconnected():
            raise caller_left()
        waited = time.monotonic() - start
        await asyncio.sleep(min(0.5, 0.02 + waited / 20))
        try:
            job = await runtime.query(partial(training.look_up, runtime.service, job.id))
            last_answered = time.monotonic()
        except UnavailableError as error:
            if time.monotonic() - last_answered > _LONGEST_OUTAGE_SECONDS:
                raise UnavailableError(error.code, f"{error} The fit goes on as /jobs/{job.id}.") from None
    return job
