"""The gateway's page, its data, /metrics and /healthz. Nothing here changes anything."""

import contextlib
import socket
from collections.abc import Awaitable, Callable, Iterator
from importlib.resources import files
from typing import Any

import orjson
import uvicorn
from fastapi import FastAPI, HTTPException, Request, Response
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)

from ambifix_cli.live.board import Board
from ambifix_service.wire.exchange import is_loopback

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_MOST_CONNECTIONS = 200


def _as_json(document: Any) -> Response:
    return Response(
        orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY), 200, None, "application/json"
    )


def create_app(board: Board, is_local: bool) -> FastAPI:
    app = FastAPI(openapi_url=None)
    registry = CollectorRegistry()
    registry.register(board)
    ProcessCollector(registry=registry)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        # Another site could otherwise read the positions, by giving its name a loopback address.
        if is_local and not is_loopback(request.url.hostname or ""):
            return Response("This page is served to localhost only. See --host.", 421)
        response = await answer(request)
        response.headers.update(_HEADERS)
        return response

    def add_file(path: str, name: str, media_type: str) -> None:
        content = (files("ambifix_cli.live") / "page" / name).read_bytes()

        @app.get(path)
        async def serve() -> Response:
            return Response(content, media_type=media_type)

    for path, (name, media_type) in _FILES.items():
        add_file(path, name, media_type)

    @app.get("/fleet")
    async def fleet() -> Response:
        return _as_json(board.summarise())

    @app.get("/rover")
    async def rover(name: str) -> Response:
        if name not in board.records:
            raise HTTPException(404, "There is no rover of this name.")
        return _as_json(board.records[name].describe())

    @app.get("/healthz")
    async def healthz() -> Response:
        """A restart would not mend the service, so its outage is told but is no failure."""
        return _as_json({"status": "ok", "service": "down" if board.solver.outage else "up"})

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


class PageServer(uvicorn.Server):
    def __init__(self, board: Board, listener: socket.socket) -> None:
        app = create_app(board, is_loopback(listener.getsockname()[0]))
        options: dict[str, Any] = {"log_config": None, "log_level": "error", "access_log": False}
        options |= {"limit_concurrency": _MOST_CONNECTIONS, "timeout_graceful_shutdown": 1}
        super().__init__(uvicorn.Config(app, lifespan="off", ws="none", **options))

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The gateway has the signals."""
        yield
