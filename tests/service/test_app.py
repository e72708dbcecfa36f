"""The app that `create_app` returns, under other servers, mounted, and inside middleware."""

import asyncio
import gc
import gzip
import logging
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.middleware.cors import CORSMiddleware
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.testclient import TestClient
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from ambifix import ProblemError
from ambifix_service.api.examples import EXAMPLES
from ambifix_service.api.routes import ROUTES
from ambifix_service.app import Settings, create_app
from ambifix_service.errors import ServiceError
from ambifix_service.work import jobs
from tests.support.problems import LECTURE, hopeless
from tests.support.raw_http import BODY
from tests.support.server import Process, eventually, free_port, metric

SETTINGS = Settings(api_keys="key", max_ambiguities=200, max_body_bytes=500_000)
KEY = {"Authorization": "Bearer key"}
FACTORY = "ambifix_service.app:create_app"
COMMANDS = {
    "uvicorn": f"--factory {FACTORY} --port {{}}",
    "gunicorn": f"{FACTORY}() --preload -k uvicorn.workers.UvicornWorker -b 127.0.0.1:{{}}",
    "hypercorn": f"{FACTORY}() -b 127.0.0.1:{{}}",
}


def mounted(app):
    outer = FastAPI()
    outer.mount("/gnss", app)
    return outer


def wrapped(app, exporter):
    @app.middleware("http")
    async def stamp(request, call_next):
        response = await call_next(request)
        response.headers["X-Stamp"] = "seen"
        return response

    app.add_middleware(GZipMiddleware, minimum_size=100)
    app.add_middleware(
        CORSMiddleware, allow_origins=["*"], allow_methods=["*"], allow_headers=["*"]
    )
    provider = TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    FastAPIInstrumentor.instrument_app(app, tracer_provider=provider)
    return app


@contextmanager
def hosted(how):
    if how in COMMANDS:
        port = free_port()
        command = [sys.executable, "-m", how, *COMMANDS[how].format(port).split()]
        with Process(command, port, env=SETTINGS.as_environment()) as process:
            with httpx.Client(base_url=process.url, timeout=60) as http:
                yield http
            assert "Traceback" not in process.output()
    elif how == "mounted":
        with TestClient(mounted(create_app(SETTINGS)), "http://testserver/gnss") as http:
            yield http
    elif how == "middleware":
        with TestClient(wrapped(create_app(SETTINGS), InMemorySpanExporter())) as http:
            yield http
    else:  # Outside a `with`, there is no lifespan, and each request has an event loop of its own.
        yield TestClient(create_app(SETTINGS))


@pytest.mark.parametrize("how", [*COMMANDS, "TestClient", "mounted", "middleware"])
def test_routes_keys_limits_and_errors_hold(how):
    with hosted(how) as http:
        for route in ROUTES:
            example = next(iter(EXAMPLES[route.path].values()))
            assert http.post(route.path, json=example).json()["code"] == "unauthorized"
            answer = http.post(route.path, json=example, headers=KEY)
            assert (answer.status_code, "X-Request-ID" in answer.headers) == (200, True)
            assert answer.json().keys() & {"complete", "results", "position"}

        def post(path="/fix", headers=(), **body):
            return http.post(path, headers=KEY | dict(headers), **body).json()

        packed = {"content": gzip.compress(BODY), "headers": {"Content-Encoding": "gzip"}}
        assert post("/fix/", **packed)["ambiguities"] == [2, 2]
        assert post(json=hopeless() | {"time_limit_ms": 100})["complete"] is False
        assert [
            post(content=b"{")["code"],
            post(json=LECTURE | {"covariance": [1, 2, 1]})["code"],
            post(json={"ambiguities": [0] * 201, "covariance": 1})["code"],
            post(content=b" " * 500_001)["code"],
            post("/nowhere")["code"],
            http.get("/fix").json()["code"],
        ] == [
            "invalid_json",
            "not_positive_definite",
            "too_large",
            "too_large",
            "not_found",
            "method_not_allowed",
        ]
        with ThreadPoolExecutor(4) as pool:
            assert all(
                each["complete"] for each in pool.map(lambda _: post(json=LECTURE), range(20))
            )
        eventually(lambda: http.get("/readyz").status_code == 200)
        assert "/par" in http.get("/openapi.json").json()["paths"]
        assert metric(http.get("/metrics").text, "ambifix_requests_total", route="/fix") == 29


def test_middleware_sees_the_routes_that_compute():
    spans = InMemorySpanExporter()
    with TestClient(wrapped(create_app(Settings()), spans)) as http:
        origin = {"Origin": "https://caster.example"}
        headers = http.post("/par", json=LECTURE, headers=origin).headers
        asked = http.options("/par", headers=origin | {"Access-Control-Request-Method": "POST"})
    assert (headers["Content-Encoding"], headers["X-Stamp"]) == ("gzip", "seen")
    assert headers["Access-Control-Allow-Origin"] == asked.headers["Access-Control-Allow-Origin"]
    assert "POST /par" in [span.name for span in spans.get_finished_spans()]


def deny():
    raise HTTPException(403, "Not your caster.", {"X-Realm": "fleet"})


@pytest.mark.parametrize("path", [route.path for route in ROUTES])
def test_an_embedders_dependency_guards_every_route_until_it_is_overridden(path):
    app = create_app(Settings(), dependencies=[Depends(deny)])
    example = next(iter(EXAMPLES[path].values()))
    refused = TestClient(app).post(path, json=example)
    assert (refused.status_code, refused.headers["X-Realm"]) == (403, "fleet")
    assert refused.json()["detail"] == "Not your caster."
    app.dependency_overrides[deny] = lambda: None
    assert TestClient(app).post(path, json=example).status_code == 200


def test_a_dependency_may_read_the_body_first():
    seen = []

    async def check_signature(request: Request):
        seen.append(await request.body())

    http = TestClient(create_app(Settings(), dependencies=[Depends(check_signature)]))
    assert http.post("/fix", content=BODY).json()["ambiguities"] == [2, 2]
    assert http.post("/fix", content=b"{").status_code == 400
    assert seen == [BODY, b"{"]


@pytest.mark.parametrize(("kind", "body"), [(ProblemError, b"{}"), (ServiceError, b"{")])
def test_an_embedders_exception_handlers_get_the_refusals(kind, body):
    def handler(_, error):
        return Response(error.code, 418)

    added = create_app(Settings())
    added.add_exception_handler(kind, handler)
    for app in (added, create_app(Settings(), exception_handlers={kind: handler})):
        assert TestClient(app).post("/fix", content=body).status_code == 418


def test_mounted_docs_know_their_prefix():
    http = TestClient(mounted(create_app(Settings())))
    assert "'/gnss/openapi.json'" in http.get("/gnss/").text
    assert http.get("/gnss/openapi.json").json()["servers"] == [{"url": "/gnss"}]


def test_a_fault_is_a_500_and_reaches_pythons_logging(monkeypatch, caplog):
    monkeypatch.setattr(jobs, "encode", lambda _: 1 / 0)
    http = TestClient(create_app(Settings()), raise_server_exceptions=False)
    with caplog.at_level(logging.ERROR, "ambifix"), http:
        answer = http.post("/fix", json=LECTURE)
    assert (answer.json()["code"], "X-Request-ID" in answer.headers) == ("internal_error", True)
    assert "ZeroDivisionError" in caplog.text


def test_a_burst_is_served_whole():
    async def burst():
        transport = httpx.ASGITransport(create_app(Settings(max_lag_ms=60_000)))
        async with httpx.AsyncClient(transport=transport, base_url="http://app") as http:
            await http.post("/par", json=LECTURE)
            return await asyncio.gather(*(http.post("/par", json=LECTURE) for _ in range(300)))

    assert {answer.status_code for answer in asyncio.run(burst())} == {200}


@pytest.mark.parametrize("path", ["/par", "/par/batch"])
@pytest.mark.parametrize("n", [2, 300], ids=["on the loop", "in a lane"])
@pytest.mark.parametrize("fields", [{}, {"candidates": "two"}, {"covariance": [1.0]}])
def test_a_refused_request_is_freed_without_the_collector(monkeypatch, path, n, fields):
    started, start = [], jobs.Job.__init__

    def watched(job, *arguments):
        started.append(weakref.ref(job))
        start(job, *arguments)

    monkeypatch.setattr(jobs.Job, "__init__", watched)
    problem = {"ambiguities": [0.1] * n, "covariance": [[-1.0] * n] * n} | fields
    with TestClient(create_app(Settings())) as client:
        gc.disable()
        try:
            body = {"problems": [problem]} if path.endswith("batch") else problem
            assert '"status":422' in client.post(path, json=body).text
            eventually(lambda: started[-1]() is None)
        finally:
            gc.enable()
