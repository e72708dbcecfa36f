"""The middleware that gives each request an id, a log line and its metrics."""

import itertools
import logging
import re
import secrets
import traceback
from collections.abc import Collection

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix.budget import now
from ambifix_service.endpoint import refuse
from ambifix_service.errors import ServiceError
from ambifix_service.logs import log
from ambifix_service.metrics import Metrics

_PLAIN_ID = re.compile(rb"[\w.:=/+@-]{1,128}")
_CALLER_GONE = 499  # As nginx logs it.
_POLLED = ("/healthz", "/readyz", "/metrics")


class Observer:
    def __init__(self, app: ASGIApp, metrics: Metrics, routes: Collection[str]) -> None:
        self._app, self._metrics, self._routes = app, metrics, {*routes, *_POLLED}
        self._prefix, self._numbers = secrets.token_hex(6).encode(), itertools.count()

    def _request_id(self, scope: Scope) -> bytes:
        for name, value in scope["headers"]:
            if name == b"x-request-id" and _PLAIN_ID.fullmatch(value):
                return bytes(value)
        return b"%b-%x" % (self._prefix, next(self._numbers))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        state, request_id, status = (
            scope.setdefault("state", {}),
            self._request_id(scope),
            _CALLER_GONE,
        )
        start, details = state.get("arrived") or now(), dict[str, object]()

        async def tagged(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:
            details["exception"] = traceback.format_exc()
            detail = "The service has a fault. Please report it, with the X-Request-ID header."
            if status == _CALLER_GONE:
                await refuse(ServiceError("internal_error", None, detail), scope, tagged)

        seconds, outcomes = now() - start, state.get("outcomes", ())
        route = scope["path"] if scope["path"] in self._routes else "other"
        self._metrics.record(route, status, seconds, outcomes)
        if len(outcomes) == 1:
            details |= outcomes[0]._asdict()
        elif outcomes:
            details["problems"] = len(outcomes)
        if "code" in state:
            details["code"] = state["code"]
        level = logging.DEBUG if route in _POLLED else logging.INFO
        if status >= 400 and route not in _POLLED:
            level = logging.ERROR if status == 500 else logging.WARNING
        log(
            level,
            "request",
            request_id=request_id.decode(),
            method=scope["method"],
            path=scope["path"][:100],
            status=status,
            duration_ms=round(1e3 * seconds, 3),
            **details,
        )
