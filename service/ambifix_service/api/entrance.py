"""The way in: each request gets an id, a log line and its metrics."""

import asyncio
import itertools
import re
import secrets
import time
import traceback
from collections.abc import Mapping

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix.runtime.budget import now
from ambifix_service.api.endpoint import Endpoint
from ambifix_service.errors import internal_error
from ambifix_service.telemetry.journal import Journal
from ambifix_service.telemetry.visit import Visit
from ambifix_service.wire.reply import refusal

_PLAIN_ID = re.compile(rb"[\w.:=/+@-]{1,128}")
# W3C Trace Context. Later versions may add fields, and an id of zeros is invalid.
_TRACEPARENT = re.compile(
    rb"(?!ff)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}(-.*)?"
)


class Entrance:
    """The ASGI application. A POST to one of the `endpoints` goes straight there.

    All else goes to FastAPI's `app`, whose middleware and routing would cost as much as a solve.
    """

    def __init__(
        self, app: ASGIApp, endpoints: Mapping[str, Endpoint], journal: Journal, root_path: str
    ) -> None:
        self._root = root_path.rstrip("/")
        self._app, self._endpoints, self._journal = app, endpoints, journal
        self._new_id, self._numbers = secrets.token_hex(6).encode() + b"-%x", itertools.count()

    def _route_of(self, scope: Scope) -> str:
        """The path without the proxy's prefix, which the proxy may or may not have taken off.

        A trailing slash is dropped here. A redirect would have to guess the caller's scheme.
        """
        path: str = scope["path"]
        if f"{path}/".startswith(f"{self._root}/") and path not in self._endpoints:
            path = path[len(self._root) :]
        path = path.rstrip("/") or "/"
        scope["root_path"], scope["path"] = self._root, self._root + path
        return path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        path, headers, state = scope["path"], dict(scope["headers"]), scope["state"]
        send_whole = state.pop("send_whole")  # Left there, it would close a cycle of references.
        if self._root or path not in self._endpoints:
            path = self._route_of(scope)
        request_id, trace = headers.get(b"x-request-id"), headers.get(b"traceparent")
        if request_id is None or not _PLAIN_ID.fullmatch(request_id):
            request_id = self._new_id % next(self._numbers)
        parts = None if trace is None else _TRACEPARENT.fullmatch(trace)
        trace_id = None if parts is None else parts[1]
        visit = Visit(request_id, trace_id, scope["method"], path, state["arrived"])

        if visit.method == "POST" and (endpoint := self._endpoints.get(path)):
            try:
                reply = await endpoint.answer(visit, headers, state, receive)
            except Exception:
                visit.exception, visit.code = traceback.format_exc(), "internal_error"
                reply = refusal(internal_error())
            if reply is not None:
                visit.status = reply.status
                reply.headers += b"x-request-id: %b\r\n" % request_id
                # Requests that came together are all solved first, and then answered together.
                # Waking the reader of each answer anew would cost as much as a solve.
                await asyncio.sleep(0)
                await send_whole(reply)
        else:
            await self._pass_on(visit, scope, receive, send)
        visit.seconds, visit.ended = now() - visit.arrived, time.time()
        self._journal.add(visit)

    async def _pass_on(self, visit: Visit, scope: Scope, receive: Receive, send: Send) -> None:
        async def tagged(message: Message) -> None:
            if message["type"] == "http.response.start":
                visit.status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", visit.request_id)]
            await send(message)

        try:
            await self._app(scope, receive, tagged)
        except Exception:  # FastAPI has answered already.
            visit.exception, visit.code = traceback.format_exc(), "internal_error"
