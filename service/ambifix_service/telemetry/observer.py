"""Gives each request its plain path, an id, a log line and its metrics."""

import traceback

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix_service.api.routes import ROUTES
from ambifix_service.telemetry.journal import Journal
from ambifix_service.telemetry.visit import VISIT, new_visit

_PATHS = frozenset(route.path for route in ROUTES)


class Observer:
    """ASGI middleware. `prefix` is that under which a proxy serves the app."""

    def __init__(self, app: ASGIApp, journal: Journal, prefix: str) -> None:
        self._app, self._journal, self._prefix = app, journal, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        root = scope.get("root_path", "")  # Where the app is mounted.
        path = _plain(_plain(scope["path"], root), self._prefix)
        root = root if root.startswith(self._prefix) else self._prefix + root
        scope["root_path"], scope["path"] = root, root + path
        visit = scope[VISIT] = new_visit(scope["method"], path, dict(scope["headers"]))

        async def tagged(message: Message) -> None:
            if message["type"] == "http.response.start":
                visit.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", visit.request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:  # FastAPI answers it, further out.
            visit.status, visit.code = 500, "internal_error"
            visit.exception = traceback.format_exc()
            raise
        finally:
            self._journal.add(visit)


def _plain(path: str, prefix: str) -> str:
    """The path without a prefix that may or may not have been taken off.

    A trailing slash is dropped too. A redirect would have to guess the caller's scheme.
    """
    if path in _PATHS:
        return path
    return (path[len(prefix) :] if f"{path}/".startswith(f"{prefix}/") else path).rstrip("/") or "/"
