"""How an exception becomes an answer, and how that answer reaches a caller who is still sending."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import Request, Response
from fastapi.utils import is_body_allowed_for_status_code
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ambifix import ProblemError
from ambifix_service.errors import (
    PROBLEM_JSON,
    Refusal,
    ServiceError,
    document_of,
    headers_of,
    internal_error,
    without_frames,
)
from ambifix_service.telemetry.record import CALLER_GONE, RECORD
from ambifix_service.wire.encode import encode
from ambifix_service.work.worker import Worker

Handler = Callable[[Request, Any], Awaitable[Response]]
_CODE_OF_STATUS = {401: "unauthorized", 404: "not_found", 405: "method_not_allowed"}
_TIMED_OUT = 408


def exception_handlers(worker: Worker) -> dict[Any, Handler]:
    async def refuse(request: Request, error: Refusal) -> Response:
        headers = headers_of(without_frames(error))
        if worker.closes_after(error):
            headers["connection"] = "close"
        return _problem(request, document_of(error), headers)

    return {
        ProblemError: refuse,
        ServiceError: refuse,
        HTTPException: _pass_on,
        ClientDisconnect: _give_up,
        Exception: _admit_fault,
    }


def _problem(request: Request, document: dict[str, Any], headers: dict[str, str]) -> Response:
    if RECORD in request.scope:
        request.scope[RECORD].code = document["code"]
    return Response(encode(document), document["status"], headers, PROBLEM_JSON)


async def _pass_on(request: Request, error: HTTPException) -> Response:
    """It comes from the router or from an embedder, and keeps its status, detail and headers."""
    status = error.status_code
    headers = dict(error.headers or {})
    if not is_body_allowed_for_status_code(status):
        return Response(status_code=status, headers=headers)
    detail = error.detail
    if detail == "Not Found":
        detail = "There is no such path. /docs lists them all."
    elif detail == "Method Not Allowed":
        detail = f"Use {headers.get('Allow', 'GET')} for this path."
    refusal = ServiceError(_CODE_OF_STATUS.get(status, "http_error"), None, detail, status)
    return _problem(request, document_of(refusal), headers)


async def _give_up(request: Request, error: ClientDisconnect) -> Response:
    return Response(status_code=CALLER_GONE)


async def _admit_fault(request: Request, error: Exception) -> Response:
    """This handler runs outside all middleware, so it adds the request's id itself."""
    headers = {"connection": "close"}
    if RECORD in request.scope:
        headers["x-request-id"] = request.scope[RECORD].request_id.decode()
    return _problem(request, document_of(internal_error()), headers)


class DrainRefused:
    """ASGI middleware that reads the rest of a refused request's body before the answer ends.

    Most clients send all of a body before they read. Were the connection closed on them at once,
    they would see a broken pipe in place of the refusal.
    """

    def __init__(self, app: ASGIApp, timeout_s: float) -> None:
        self._app = app
        self._timeout_s = timeout_s

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "POST":
            await self._app(scope, receive, send)
            return
        is_sending = b"expect" not in scope[RECORD].headers  # Such a caller waits to be asked.
        is_refused = False

        async def watch_body() -> Message:
            nonlocal is_sending
            message = await receive()
            is_sending = message.get("more_body", False)
            return message

        async def end_late(message: Message) -> None:
            nonlocal is_refused
            if message["type"] == "http.response.start":
                is_refused = message["status"] >= 300 and message["status"] != _TIMED_OUT
            elif is_refused and is_sending and not message.get("more_body"):
                await send({**message, "more_body": True})
                await self._drain(receive)
                message = {"type": "http.response.body"}
            await send(message)

        await self._app(scope, watch_body, end_late)

    async def _drain(self, receive: Receive) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout_s):
                while (await receive()).get("more_body"):
                    pass
