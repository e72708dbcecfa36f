"""Gives each request its plain path, an id, a log line and its metrics."""

import traceback

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix_service.api.routes import ROUTES
from ambifix_service.telemetry.access_log import AccessLog
from ambifix_service.telemetry.record import RECORD, new_record

_PATHS = frozenset(route.path for route in ROUTES)


class Observer:
    """ASGI middleware. `prefix` is that under which a proxy serves the app."""

    def __init__(self, app: ASGIApp, access_log: AccessLog, prefix: str) -> None:
        self._app, self._access_log, self._prefix = app, access_log, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        root = scope.get("root_path", "")  # Where the app is mounted.
        path = _plain(_plain(scope["path"], root), self._prefix)
        root = root if root.startswith(self._prefix) else self._prefix + root
        scope["root_path"], scope["path"] = root, root + path
        record = scope[RECORD] = new_record(scope["method"], path, dict(scope["headers"]))

        async def tagged(message: Message) -> None:
            if message["type"] == "http.response.start":
                record.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", record.request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:  # FastAPI answers it, further out.
            record.status, record.code = 500, "internal_error"
            record.exception = traceback.format_exc()
            raise
        finally:
            self._access_log.add(record)


def _plain(path: str, prefix: str) -> str:
    """The path without a prefix that may or may not have been taken off.

    A trailing slash is dropped too. A redirect would have to guess the caller's scheme.
    """
    if path in _PATHS:
        return path
    return (path[len(prefix) :] if f"{path}/".startswith(f"{prefix}/") else path).rstrip("/") or "/"
