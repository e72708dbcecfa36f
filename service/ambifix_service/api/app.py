"""The FastAPI application."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.routing import Route

from ambifix_service.api.endpoint import Endpoint, Worker
from ambifix_service.api.openapi import document
from ambifix_service.api.probes import probe_routes
from ambifix_service.api.routes import ROUTES
from ambifix_service.errors import ServiceError, document_of, headers_of
from ambifix_service.hosting.door import Door
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.metrics import Metrics
from ambifix_service.telemetry.observer import Observer
from ambifix_service.wire.encode import encode


def create_app(settings: Settings) -> FastAPI:
    worker, metrics = Worker(settings), Metrics()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        gc.freeze()  # Else each full collection would walk all of Numba's objects, for 100 ms.
        gc.set_threshold(20_000)  # A request makes many lists, and no cycles.
        yield {"door": Door(settings.read_timeout_s, worker.turnstile.is_full, metrics.count_shed)}
        worker.scheduler.close()

    app: FastAPI = FastAPIOffline(
        title="ambifix",
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    app.openapi = document  # type: ignore[method-assign]
    # Plain ASGI, with no validation element by element and no thread pool.
    endpoints = {route.path: Endpoint(route, worker) for route in ROUTES}
    for path, endpoint in endpoints.items():
        app.router.routes.append(Route(path, endpoint, methods=["POST"]))
        metrics.declare(path)
    app.include_router(probe_routes(metrics))
    docs = f"{settings.root_path.rstrip('/')}/docs" if settings.root_path else "docs"
    app.add_route("/", lambda _: RedirectResponse(docs))
    app.add_middleware(Observer, metrics=metrics, endpoints=endpoints, root_path=settings.root_path)
    app.add_exception_handler(HTTPException, _as_problem)
    app.add_exception_handler(ServiceError, _as_problem)
    return app


async def _as_problem(request: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, HTTPException) and error.status_code == 405:
        headers |= error.headers or {}
        detail = f"Use {headers.get('Allow', 'GET')} for this path."
        error = ServiceError("method_not_allowed", None, detail)
    elif not isinstance(error, ServiceError):
        error = ServiceError("not_found", None, "There is no such path. /docs lists them all.")
    headers |= {name.decode(): value.decode() for name, value in headers_of(error)}
    return Response(encode(document_of(error)), error.status, headers)
