"""What holds for every route: a proxy's path prefix, trailing slashes, HEAD and `Allow`."""

from http import HTTPMethod
from urllib.parse import quote, unquote

from starlette.datastructures import MutableHeaders
from starlette.routing import Match, Mount
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PREFIX = "cpce.prefix"


class Prefixed:
    """Serves an app under a path prefix, whether the proxy passes the prefix on or strips it."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix
        self._decoded = unquote(prefix)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def relocated(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] != 200:
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    headers["location"] = self._prefix + headers["location"]
            await send(message)

        scope[_PREFIX] = self._prefix
        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self._decoded}/"):
            scope = _with_path(scope, scope["path"].removeprefix(self._decoded))
        await self._app(scope, receive, relocated)


def prefix_of(scope: Scope) -> str:
    """Return what a browser must put before a route's path. It is percent-encoded, and may be empty."""
    return str(scope.get(_PREFIX, ""))


def as_routed(scope: Scope) -> Scope:
    """Return the request as the routes know it: HEAD as GET, and with no trailing slash.

    uvicorn leaves out the body of a reply to HEAD. A redirect for the slash would need the proxy's scheme and
    host, and many clients do not follow one with a POST.
    """
    if scope["raw_path"].endswith(b"/"):
        scope = _with_path(scope, scope["path"].rstrip("/"))
    return {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope


def allowed_methods(scope: Scope) -> str:
    """Return the `Allow` header for a request's path. Starlette's has only the first route's methods."""
    routes = [route for route in scope["app"].routes if not isinstance(route, Mount)]

    def is_routed(method: str) -> bool:
        request = {"type": "http", "path": scope["path"], "headers": [], "method": method}
        return any(route.matches(request)[0] == Match.FULL for route in routes)

    methods = {method.value for method in HTTPMethod if is_routed(method.value)}
    # With no route at all, the path is in a mounted folder of files.
    if not methods or "GET" in methods:
        methods |= {"GET", "HEAD"}
    return ", ".join(sorted(methods))


def _with_path(scope: Scope, path: str) -> Scope:
    path = path or "/"
    return {**scope, "path": path, "raw_path": quote(path, safe="/@").encode()}
