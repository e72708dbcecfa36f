"""The way in: each request gets an id, a log line and its metrics."""

import itertools
import logging
import re
import secrets
import traceback
from collections.abc import Mapping

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix.runtime.budget import now
from ambifix_service.api.endpoint import refuse
from ambifix_service.errors import ServiceError
from ambifix_service.telemetry.logs import log
from ambifix_service.telemetry.metrics import Metrics

_PLAIN_ID = re.compile(rb"[\w.:=/+@-]{1,128}")
_CALLER_GONE = 499  # As nginx logs it.
_POLLED = frozenset({"/healthz", "/readyz", "/metrics"})


class Observer:
    """A POST to one of the `endpoints` goes straight there: routing costs as much as a solve."""

    def __init__(self, app: ASGIApp, metrics: Metrics, endpoints: Mapping[str, ASGIApp]) -> None:
        self._app, self._metrics, self._endpoints = app, metrics, endpoints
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
        state, path, method = scope.setdefault("state", {}), scope["path"], scope["method"]
        start, request_id = state.get("arrived") or now(), self._request_id(scope)
        entry = {"request_id": request_id.decode(), "method": method, "path": path[:100]}
        status = _CALLER_GONE

        async def tagged(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        endpoint = self._endpoints.get(path)
        try:
            await (endpoint if endpoint and method == "POST" else self._app)(scope, receive, tagged)
        except Exception:
            entry["exception"] = traceback.format_exc()
            detail = "The service has a fault. Please report it, with the X-Request-ID header."
            if status == _CALLER_GONE:
                await refuse(ServiceError("internal_error", None, detail), scope, tagged)

        seconds, outcomes, polled = now() - start, state.get("outcomes", ()), path in _POLLED
        self._metrics.record(path if endpoint or polled else "other", status, seconds, outcomes)
        entry["status"], entry["duration_ms"] = status, int(1e6 * seconds) / 1e3
        if len(outcomes) == 1:
            entry["dimension"], entry["accepted"], entry["reason"], entry["complete"] = outcomes[0]
        elif outcomes:
            entry["problems"] = len(outcomes)
        if "code" in state:
            entry["code"] = state["code"]
        level = logging.INFO if status < 400 else logging.WARNING
        log(
            logging.ERROR if status == 500 else logging.DEBUG if polled else level, "request", entry
        )
