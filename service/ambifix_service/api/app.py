"""The FastAPI application. It serves all but the POSTs that compute, which are `Call`s."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from ambifix_service.api.call import Worker
from ambifix_service.api.openapi import document
from ambifix_service.api.probes import probe_routes
from ambifix_service.api.router import Router
from ambifix_service.api.routes import ROUTES
from ambifix_service.errors import CLOSING, ServiceError, document_of, headers_of, internal_error
from ambifix_service.hosting.door import Door
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.journal import Journal
from ambifix_service.telemetry.metrics import Metrics
from ambifix_service.telemetry.observer import Observer
from ambifix_service.wire.encode import encode


def create_app(settings: Settings) -> Observer:
    metrics = Metrics()
    journal = Journal(metrics)
    worker = Worker(settings, journal)
    router = Router(worker)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        gc.freeze()  # Else each full collection would walk all of Numba's objects, for 100 ms.
        door = Door(settings.read_timeout_s, worker.turnstile.is_full, metrics.count_shed)
        yield {"door": door, "router": router}
        journal.flush()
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
    for route in ROUTES:  # A POST never gets this far. Any other method gets a 405.
        app.add_route(route.path, lambda _: Response(), methods=["POST"])
        metrics.declare(route.path)
    app.include_router(probe_routes(metrics, journal))
    docs = f"{router.root}/docs" if settings.root_path else "docs"
    app.add_route("/", lambda _: RedirectResponse(docs))
    for kind in (HTTPException, ServiceError, Exception):
        app.add_exception_handler(kind, _as_problem)
    return Observer(app, journal, router.root, router.plain_path)


async def _as_problem(request: Request, error: Exception) -> Response:
    headers: dict[str, str] = {}
    if isinstance(error, HTTPException) and error.status_code == 405:
        headers |= error.headers or {}
        detail = f"Use {headers.get('Allow', 'GET')} for this path."
        error = ServiceError("method_not_allowed", None, detail)
    elif isinstance(error, HTTPException):
        error = ServiceError("not_found", None, "There is no such path. /docs lists them all.")
    elif not isinstance(error, ServiceError):
        error = internal_error()
    headers |= headers_of(error) | ({"connection": "close"} if error.code in CLOSING else {})
    return Response(encode(document_of(error)), error.status, headers)
