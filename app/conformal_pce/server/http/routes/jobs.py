"""Fits in the queue."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from conformal_pce.server.http.replies import json_reply
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.submissions import only_query
from conformal_pce.server.jobs.store import Job
from conformal_pce.server.service import training

router = APIRouter(tags=["jobs"], dependencies=only_query())
JobId = Annotated[str, Path(alias="id")]


@router.get("/jobs/{id}", response_model=Job)
async def get_job(request: Request, job_id: JobId) -> Response:
    """Return a job's state and progress, and its surrogate's id once it has succeeded."""
    runtime = runtime_of(request)
    return json_reply(await runtime.query(lambda: training.look_up(runtime.service, job_id)))


@router.delete("/jobs/{id}", response_model=Job)
async def cancel_job(request: Request, job_id: JobId) -> Response:
    """Cancel a job that is queued or running. It will store nothing."""
    runtime = runtime_of(request)
    return json_reply(await runtime.query(lambda: training.cancel(runtime.service, job_id)))
