"""Gives each request that reaches FastAPI an id, a log line and its metrics."""

import traceback
from collections.abc import Callable

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix_service.telemetry.journal import Journal
from ambifix_service.telemetry.visit import new_visit


class Observer:
    """ASGI middleware. `route_of` takes the proxy's prefix, `root`, off a path."""

    def __init__(
        self, app: ASGIApp, journal: Journal, root: str, route_of: Callable[[str], str]
    ) -> None:
        self._app, self._journal, self._root, self._route_of = app, journal, root, route_of

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        visit = new_visit(scope["method"], self._route_of(scope["path"]), dict(scope["headers"]))
        scope["root_path"], scope["path"] = self._root, self._root + visit.path

        async def tagged(message: Message) -> None:
            if message["type"] == "http.response.start":
                visit.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", visit.request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:  # FastAPI has answered already.
            visit.exception, visit.code = traceback.format_exc(), "internal_error"
        self._journal.add(visit)
