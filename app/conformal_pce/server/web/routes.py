"""What only the pages need. These routes are no public contract, and may change in any release."""

from collections.abc import Callable

from fastapi import APIRouter, Request, Response

from conformal_pce.analysis.guarantee import guarantee
from conformal_pce.analysis.parity import parity
from conformal_pce.models.trained import Trained
from conformal_pce.server.http import fits, sessions
from conformal_pce.server.http.access import key_digest
from conformal_pce.server.http.bodies import receive
from conformal_pce.server.http.fields import DataFields
from conformal_pce.server.http.replies import CSV, json_reply
from conformal_pce.server.http.routing import prefix_of
from conformal_pce.server.http.runtime import runtime_of
from conformal_pce.server.http.schemas import TrainRequest
from conformal_pce.server.http.submissions import parse
from conformal_pce.server.registry.cache import Loaded
from conformal_pce.server.web import overview, plots
from conformal_pce.server.web.checks import CheckRequest, check_runs
from conformal_pce.server.web.example import train_example
from conformal_pce.server.web.preview import preview
from conformal_pce.server.web.sliders import sliders
from conformal_pce.server.web.sweeps import SweepRequest, first_points, points_file, sweep

router = APIRouter(prefix="/ui/api", include_in_schema=False)


@router.post("/session")
async def sign_in(request: Request) -> Response:
    """Swap the request's key for a cookie. A cookie alone yields none that works, so sessions do end."""
    headers = dict(request.scope["headers"])
    reply = Response(status_code=204)
    reply.set_cookie(
        sessions.cookie_name(headers),
        sessions.issue(key_digest(headers)),
        path=prefix_of(request.scope) or "/",
        secure=request.headers.get("origin", "").startswith("https:"),
        httponly=True,
        samesite="lax",
    )
    return reply


@router.post("/session/end")
async def sign_out(request: Request) -> Response:
    reply = Response(status_code=204)
    reply.delete_cookie(sessions.cookie_name(dict(request.scope["headers"])), prefix_of(request.scope) or "/")
    return reply


@router.get("/registry")
async def get_registry(request: Request, name: str | None = None, cursor: str | None = None) -> Response:
    runtime = runtime_of(request)
    return json_reply(await runtime.query(lambda: overview.entries(runtime.service, name, cursor)))


@router.get("/jobs")
async def get_open_jobs(request: Request) -> Response:
    runtime = runtime_of(request)
    return json_reply(await runtime.query(runtime.service.jobs.open_jobs))


@router.post("/example")
async def post_example(request: Request) -> Response:
    service = runtime_of(request).service
    return await fits.respond(request, lambda _, delivery: train_example(service, delivery))


@router.post("/preview")
async def post_preview(request: Request) -> Response:
    """Takes what POST /surrogates takes."""
    runtime = runtime_of(request)
    submission = await receive(request)

    def work() -> Response:
        given = parse(TrainRequest, submission)
        return json_reply(preview(given.x, given.y, given.roles, submission.limits))

    return await runtime.analyse(request, work)


@router.get("/surrogates/{reference}/sliders")
async def get_sliders(request: Request, reference: str) -> Response:
    return await _about(request, reference, sliders)


@router.get("/surrogates/{reference}/parity")
async def get_parity(request: Request, reference: str, output: int, significance: float) -> Response:
    return await _about(
        request, reference, lambda trained: parity(*plots.fit_of(trained, output), significance)
    )


@router.get("/surrogates/{reference}/widths")
async def get_widths(request: Request, reference: str, output: int) -> Response:
    return await _about(request, reference, lambda trained: plots.widths(trained, output))


@router.get("/surrogates/{reference}/sensitivity")
async def get_sensitivity(request: Request, reference: str, output: int) -> Response:
    return await _about(request, reference, lambda trained: plots.sensitivity(trained, output))


@router.get("/surrogates/{reference}/guarantee")
async def get_guarantee(request: Request, reference: str, significance: float) -> Response:
    return await _about(request, reference, lambda trained: guarantee(trained, significance))


@router.get("/surrogates/{reference}/curves")
async def get_curves(request: Request, reference: str) -> Response:
    return await _about(request, reference, plots.curves_of)


@router.get("/surrogates/{reference}/sensitivity-along")
async def get_sensitivity_along(request: Request, reference: str, curve: int) -> Response:
    return await _about(request, reference, lambda trained: plots.sensitivity_along(trained, curve))


@router.post("/surrogates/{reference}/sweep")
async def post_sweep(request: Request, reference: str) -> Response:
    def work(loaded: Loaded, given: SweepRequest) -> Response:
        return json_reply(sweep(loaded, given))

    return await runtime_of(request).answer(request, reference, SweepRequest, work)


@router.post("/surrogates/{reference}/points")
async def post_points(request: Request, reference: str) -> Response:
    """Takes points as /predict does. Replies all of them as CSV, or else the first as JSON."""

    def work(loaded: Loaded, given: DataFields) -> Response:
        if request.headers.get("accept") == CSV:
            return Response(points_file(given.x, loaded.trained.variables), media_type=CSV)
        return json_reply(first_points(given.x, loaded.trained.variables))

    return await runtime_of(request).answer(request, reference, DataFields, work)


@router.post("/surrogates/{reference}/checks")
async def post_checks(request: Request, reference: str) -> Response:
    runtime = runtime_of(request)

    def work(loaded: Loaded, given: CheckRequest) -> Response:
        return json_reply(check_runs(loaded.trained, given, runtime.service.limits))

    return await runtime.answer(request, reference, CheckRequest, work)


async def _about(request: Request, reference: str, work: Callable[[Trained], object]) -> Response:
    runtime = runtime_of(request)
    loaded = await runtime.model(reference)
    return await runtime.analyse(request, lambda: json_reply(work(loaded.trained)))
