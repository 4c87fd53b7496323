"""Serves the pages and their assets. A page holds no user's text: its script fetches that and sets it."""

from dataclasses import fields
from functools import cache
from html import escape
from importlib.resources import files
from string import Template
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from conformal_pce.distributions import FAMILIES
from conformal_pce.errors import NotFoundError
from conformal_pce.server.http.access import DOCS_ASSETS, OPEN
from conformal_pce.server.http.problems import problem
from conformal_pce.server.http.replies import dumps
from conformal_pce.server.http.routing import prefix_of
from conformal_pce.server.http.runtime import runtime_of

router = APIRouter(include_in_schema=False)

_HEADERS = {
    # Swagger UI draws its icons from data: addresses.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_FAMILIES = dumps({family.type: [field.name for field in fields(family)] for family in FAMILIES}).decode()


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        """Browsers must ask again each time, or an upgrade would mix old scripts with new ones."""
        response = await super().get_response(path, scope)
        response.headers["Cache-Control"] = "no-cache"
        if path.endswith(".js"):
            # Windows can map .js to text/plain, which browsers refuse to run.
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


def assets() -> dict[str, StaticFiles]:
    """Return the folders to mount. The first needs no key, since the API docs and the sign-in form use it."""
    return {
        DOCS_ASSETS: _Assets(
            packages=[("conformal_pce.server.web", "public"), ("fastapi_swagger", "resources")]
        ),
        "/ui/static": _Assets(packages=[("conformal_pce.server.web", "static")]),
    }


def refusal(scope: Scope, cause: BaseException) -> Response:
    """Return the reply to a failed request. A browser that asks for a page with no key gets a form."""
    path = scope["path"]
    reply = problem(path, cause)
    wants_page = scope["method"] == "GET" and b"text/html" in dict(scope["headers"]).get(b"accept", b"")
    if reply.status_code == 401 and wants_page and (path in ("/", "/ui") or path.startswith("/ui/")):
        reply = _page("sign-in", "Sign in", scope, 401)
        reply.headers["WWW-Authenticate"] = "Bearer"
    return reply


@router.get("/")
@router.get("/ui")
async def registry_page(request: Request) -> Response:
    return _page("registry", "Surrogates", request.scope)


@router.get("/ui/train")
async def training_page(request: Request) -> Response:
    return _page("train", "Train", request.scope)


@router.get("/ui/surrogates/{reference}")
async def surrogate_page(request: Request, reference: str) -> Response:
    runtime = runtime_of(request)
    try:
        found = await runtime.query(lambda: runtime.service.store.resolve(reference))
    except NotFoundError:
        return _page("missing", "Not found", request.scope, 404)
    return _page("surrogate", "Surrogate", request.scope, id=found)


@router.get("/docs")
async def api_docs(request: Request) -> Response:
    return HTMLResponse(Template(_text("docs")).substitute(root=prefix_of(request.scope)), headers=_HEADERS)


def _page(name: str, title: str, scope: Scope, status: int = 200, **values: str) -> Response:
    root = prefix_of(scope)
    access = scope.get("access", OPEN)
    texts = values | {"families": _FAMILIES}
    known = {key: escape(text) for key, text in texts.items()} | {"root": root}
    training = Template(_text("train")).substitute(known)
    content = Template(_text(name)).substitute(known, training=training)
    frame = {"title": title, "access": access, "root": root, "icon": _icon(), "content": content}
    document = Template(_text("frame")).substitute(frame)
    return HTMLResponse(document, status, _HEADERS)


@cache
def _text(name: str) -> str:
    return (files("conformal_pce.server.web") / "pages" / f"{name}.html").read_text(encoding="utf-8")


@cache
def _icon() -> str:
    """Inline, since a browser asks for the icon again whenever a slider changes the address."""
    return "data:image/svg+xml," + quote(
        (files("conformal_pce.server.web") / "public" / "icon.svg").read_bytes()
    )
