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
# W3C Trace Context. Later versions may add fields, and an id of zeros is invalid.
_TRACEPARENT = re.compile(
    rb"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}(-.*)?"
)
_CALLER_GONE = 499  # As nginx logs it.
_POLLED = frozenset({"/healthz", "/readyz", "/metrics"})


class Observer:
    """A POST to one of the `endpoints` goes straight there: routing costs as much as a solve."""

    def __init__(
        self, app: ASGIApp, metrics: Metrics, endpoints: Mapping[str, ASGIApp], root_path: str
    ) -> None:
        self._root = root_path.rstrip("/")
        self._app, self._metrics, self._endpoints = app, metrics, endpoints
        self._prefix, self._numbers = secrets.token_hex(6).encode(), itertools.count()

    def _ids(self, scope: Scope) -> tuple[bytes, bytes | None]:
        """The request's id, and its trace's if it has one."""
        request_id = trace_id = None
        for name, value in scope["headers"]:
            if name == b"x-request-id" and _PLAIN_ID.fullmatch(value):
                request_id = bytes(value)
            elif name == b"traceparent" and (parts := _TRACEPARENT.fullmatch(value)):
                trace_id = parts[1]
        return request_id or b"%b-%x" % (self._prefix, next(self._numbers)), trace_id

    def _route_of(self, scope: Scope) -> str:
        """The path without the proxy's prefix, which the proxy may or may not have taken off.

        A trailing slash is dropped here. A redirect would have to guess the caller's scheme.
        """
        path: str = scope["path"]
        if path in self._endpoints and not self._root:
            return path
        if f"{path}/".startswith(f"{self._root}/") and path not in self._endpoints:
            path = path[len(self._root) :]
        path = path.rstrip("/") or "/"
        scope["root_path"], scope["path"] = self._root, self._root + path
        return path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        state, path, method = scope.setdefault("state", {}), self._route_of(scope), scope["method"]
        start, (request_id, trace_id) = state.get("arrived") or now(), self._ids(scope)
        entry = {"request_id": request_id.decode(), "method": method, "path": path[:100]}
        if trace_id is not None:
            entry["trace_id"] = trace_id.decode()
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
            (outcome,) = outcomes
            entry["dimension"], entry["accepted"] = outcome.dimension, outcome.accepted
            entry["reason"], entry["complete"] = outcome.reason, outcome.complete
        elif outcomes:
            entry["problems"] = len(outcomes)
        if "code" in state:
            entry["code"] = state["code"]
        level = logging.INFO if status < 400 else logging.WARNING
        log(
            logging.ERROR if status == 500 else logging.DEBUG if polled else level, "request", entry
        )
