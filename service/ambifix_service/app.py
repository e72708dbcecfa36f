"""The FastAPI application. `create_app` and `Settings` are public."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from ambifix_service.api.endpoint import make_endpoint
from ambifix_service.api.openapi import document
from ambifix_service.api.probes import probe_routes
from ambifix_service.api.refusals import DrainRefused, exception_handlers
from ambifix_service.api.routes import ROUTES
from ambifix_service.hosting.settings import Settings
from ambifix_service.telemetry.access_log import AccessLog
from ambifix_service.telemetry.metrics import Metrics
from ambifix_service.telemetry.observer import Observer
from ambifix_service.work.kernels import KERNELS
from ambifix_service.work.worker import Worker

__all__ = ["Settings", "create_app"]


def create_app(settings: Settings | None = None, **options: Any) -> FastAPI:
    """The service, for any ASGI server on asyncio.

    The settings default to those of the environment. `options` go to `FastAPI`.
    """
    settings = settings or Settings.from_environment()
    metrics, worker = Metrics(), Worker(settings)
    access_log = AccessLog(metrics)

    # A mounted app has no lifespan, so nothing depends on it: a request starts the kernels too.
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        KERNELS.start()
        yield
        access_log.flush()

    handlers = exception_handlers(worker) | (options.pop("exception_handlers", None) or {})
    app: FastAPI = FastAPIOffline(
        title="ambifix",
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        exception_handlers=handlers,
        **options,
    )
    app.openapi = document  # type: ignore[method-assign]
    app.state.draining = False
    pages = app.router.routes.copy()
    app.router.routes.clear()  # Routes are tried in order, so those that compute go first.
    for route in ROUTES:
        endpoint = make_endpoint(route, worker)
        app.add_api_route(route.path, endpoint, methods=["POST"], name=route.path[1:])
        metrics.declare(route.path)
    app.router.routes.extend(pages)
    app.include_router(probe_routes(metrics, access_log))
    app.add_route("/", _to_the_docs)
    app.add_middleware(DrainRefused, timeout_s=settings.read_timeout_s)
    app.add_middleware(Observer, access_log=access_log, prefix=settings.root_path.rstrip("/"))
    return app


async def _to_the_docs(request: Request) -> Response:
    root = request.scope["root_path"]
    return RedirectResponse(f"{root}/docs" if root else "docs")
