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
        self._app, self._prefix, self._decoded = app, prefix, unquote(prefix)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def relocated(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] != 200:
                headers = MutableHeaders(scope=message)
                if "location" in headers:
                    headers["location"] = self._prefix + headers["location"]
            await send(message)

        scope[_PREFIX] = self._prefix
        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self._decoded}/"):
            scope = _at(scope, scope["path"].removeprefix(self._decoded))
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
        scope = _at(scope, scope["path"].rstrip("/"))
    return {**scope, "method": "GET"} if scope["method"] == "HEAD" else scope


def allowed_methods(scope: Scope) -> str:
    """Return the `Allow` header for a request's path. Starlette's has only the first route's methods."""
    routes = [route for route in scope["app"].routes if not isinstance(route, Mount)]
    asked = {"type": "http", "path": scope["path"], "headers": []}
    methods = {
        method.value
        for method in HTTPMethod
        if any(route.matches(asked | {"method": method.value})[0] == Match.FULL for route in routes)
    } or {"GET"}  # A mounted folder of files.
    return ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))


def _at(scope: Scope, path: str) -> Scope:
    return {**scope, "path": path or "/", "raw_path": quote(path or "/", safe="/@").encode()}
