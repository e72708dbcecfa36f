"""Liveness, readiness and metrics."""

import asyncio
import os

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from ambifix_service.errors import overloaded
from ambifix_service.telemetry.access_log import DELAY_S, AccessLog
from ambifix_service.telemetry.metrics import SHARED_FOLDER, Metrics
from ambifix_service.work.kernels import KERNELS


def probe_routes(metrics: Metrics, access_log: AccessLog) -> APIRouter:
    router = APIRouter()

    @router.api_route("/healthz", methods=["GET", "HEAD"])
    async def healthz() -> Response:
        return JSONResponse({"status": "ok"})

    @router.api_route("/readyz", methods=["GET", "HEAD"])
    async def readyz(request: Request) -> Response:
        # Overload leaves a worker ready: were it to step out, the others would get its load too.
        if request.app.state.draining:
            raise overloaded("This replica is shutting down.")
        if not KERNELS.are_ready:
            KERNELS.start()
            raise overloaded("The kernels are not ready yet.")
        return JSONResponse({"status": "ready"})

    @router.get("/metrics")
    async def exposition(request: Request) -> Response:
        # A proxy that keeps this path private may not know its other spellings.
        if not (request.scope.get("raw_path") or b"/metrics").endswith(b"/metrics"):
            raise HTTPException(404)
        if SHARED_FOLDER in os.environ:  # Let the other workers count what they have answered.
            await asyncio.sleep(2 * DELAY_S)
        access_log.flush()
        return Response(metrics.exposition(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router
